"""The alerts as phones see them. Each is worked out once, and shared by every phone that it is meant for."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import msgspec

from consensus._alert_state import AlertState
from node._alerts import view as alert_view
from node._base.errors import NotFound
from node._core import names
from node._core.alert_agent import AlertRecord
from node._core.core import Core
from node._hub import limits
from node._hub.sessions import Access, Caller
from node._response import view as response_view
from node._sos import ops as sos

_FOR_EVERYONE = (
    *("id", "type", "severity", "status", "active", "zone", "message", "time", "position", "drill"),
    *("restored", "raiser", "verified", "standing", "provisional", "needs_confirmation", "muted"),
)


def readers(core: Core, alert_state: AlertState, among: list[bytes] | None = None) -> set[bytes]:
    """Those here whom it is meant for, and its raisers. The node's `meant` is for anyone here at all."""
    keys = {member.key for member in core.alerts.reached_here(alert_state, among)}
    if record := core.alerts.record(alert_state.report.event.alert):
        keys |= record.called.keys()
    if alert_state.report.event.sealed:
        return keys & alert_state.trust_log.membership.members_of(alert_state.report.body.zone).keys()
    return keys | {report.raiser.key for report in alert_state.live}


def readable(core: Core, caller: Caller, alert: str) -> AlertState:
    """One answer for an alert that is not there and one that is not theirs, so that neither is told."""
    name = bytes.fromhex(alert)
    alert_state = core.state.ledger.alert_state(name) if core.alerts.record(name) else None
    if alert_state is None or caller.key not in readers(core, alert_state, [caller.key]):
        raise NotFound("There is no such alert for you.")
    return alert_state


@dataclass(frozen=True, slots=True)
class _Card:
    stamp: object
    record: AlertRecord
    readers: set[bytes]
    raisers: set[bytes]
    confirmed: set[bytes]
    answers: dict[bytes, alert_view.Answered]
    ballots: dict[str, Any]
    shared: msgspec.Raw
    progress: msgspec.Raw
    """Changes with every confirmation, so the crowd is not sent it."""
    events: int
    response: dict[str, Any] | None
    owing_feedback: set[bytes]

    def is_behind(self, core: Core, alert: bytes) -> bool:
        """Feedback comes after the close."""
        return self.response is not None and self.events != len(core.state.ledger.alert_events(alert).events)

    def shown_to(self, key: bytes) -> object:
        """A call rings the phones of those called, and leaves the crowd's alone."""
        if key not in self.record.called:
            return self.shared
        seq, reason, whom = self.record.called[key]
        own = {"alarm": max(seq, self.record.alarmed), "called": {"reason": reason, "as": whom}}
        return msgspec.json.decode(self.shared) | own | {"needs_confirmation": True}


def _response(core: Core, alert_state: AlertState) -> tuple[dict[str, Any] | None, set[bytes]]:
    # A fault here must not keep the alarm off the phones. The response agent meets it too, and tells.
    with suppress(Exception):
        if core.response.concerns(alert_state):
            response = core.response.fold(alert_state)
            messages = response_view.texts(core, response, "say")[-limits.MAX_MESSAGES :]
            brief = {"in_charge": response_view.in_charge(core, alert_state), "messages": messages}
            return brief, core.response.owing_feedback(response)
    return None, set()


def _card(core: Core, alert_state: AlertState, record: AlertRecord, stamp: object) -> _Card:
    whole, delivery_status = (
        alert_view.summary(core, alert_state),
        alert_view.delivery_status(core, alert_state),
    )
    ballots = whole["vote"]["ballots"] if whole["vote"] else {}
    shared = {name: whole[name] for name in _FOR_EVERYONE} | {
        "alarm": record.alarmed,
        "changed": record.changed,
    }
    shared["sos"] = whole["details"].get("sos") is True
    progress = {
        "confirmed": len(delivery_status.confirmed),
        "unconfirmed": len(delivery_status.silent),
        "need_help": len(delivery_status.said("help")),
        "elsewhere": len(delivery_status.holders - {core.state.key}),
        "votes": Counter(map(str, ballots.values())),
        "outside": whole["outside"],
    }
    return _Card(
        stamp,
        record,
        readers(core, alert_state),
        {report.raiser.key for report in alert_state.live},
        set(delivery_status.confirmed),
        delivery_status.answers,
        ballots,
        msgspec.Raw(msgspec.json.encode(shared)),
        msgspec.Raw(msgspec.json.encode(progress)),
        len(core.state.ledger.alert_events(alert_state.report.event.alert).events),
        *_response(core, alert_state),
    )


class ViewCache:
    def __init__(self, core: Core) -> None:
        self._cards: dict[bytes, _Card] = {}
        self._people: dict[bytes, dict[str, Any]] = {}
        self._trust: object = None
        self._node: dict[str, Any] = {}
        self.refresh(core, core.state.records.scan("alert", AlertRecord))

    def refresh(self, core: Core, touched: Iterable[bytes]) -> None:
        """`touched` finds those that were raised and closed between two refreshes."""
        state = core.state
        if self._trust != (trust := (state, state.ledger.version)):
            self._trust, self._people = trust, {}
        found = {alert: core.alerts.record(alert) for alert in {*self._cards, *state.active, *touched}}
        alert_records = {alert: record for alert, record in found.items() if record and record.is_recipient}
        ranked = sorted(
            alert_records,
            key=lambda one: (alert_records[one].level, alert_records[one].alarmed),
            reverse=True,
        )
        closed = sorted(
            (one for one in ranked if not alert_records[one].level),
            key=lambda one: -alert_records[one].changed,
        )
        shown = [one for one in ranked if alert_records[one].level] + closed[: limits.MAX_CLOSED]
        self._cards = {
            alert: card for alert in shown if (card := self._current(core, alert, alert_records[alert]))
        }
        self._node = {
            "name": state.name,
            "cut_off": bool(state.multi_node_federations())
            and not any(link.shared for link in state.links.values()),
            "sos": sos.settings_of(core).enabled,
            "disk_full": "store" in core.monitor.problems,
        }

    def _current(self, core: Core, alert: bytes, record: AlertRecord) -> _Card | None:
        ledger, card = core.state.ledger, self._cards.get(alert)
        # Or every guest who joins would have all the closed alerts judged again.
        if (
            card is not None
            and not record.level
            and card.record == record
            and not card.is_behind(core, alert)
        ):
            return card
        if (alert_state := ledger.alert_state(alert)) is None:
            return None
        holders = core.router.receipts.holders(alert, {report.event.id for report in alert_state.live})
        # Someone may have taken charge of another report of the same incident.
        charge = response_view.in_charge(core, alert_state)
        stamp = (self._trust, len(ledger.alert_events(alert).events), record, len(holders), charge)
        return card if card is not None and card.stamp == stamp else _card(core, alert_state, record, stamp)

    def _person(self, core: Core, caller: Caller) -> dict[str, Any]:
        if caller.key not in self._people:
            member, zone_refs = caller.member, core.signer.zone_refs().values()
            self._people[caller.key] = {
                "name": names.label(core.state, member),
                "key": member.key.hex(),
                "status": member.terms.status,
                "voter": member.is_voter,
                "authority": member.has_authority,
                "zones": [
                    {"id": zone_ref.zone.id.hex(), "name": zone_ref.zone.terms.name}
                    for zone_ref in zone_refs
                    if member.key in zone_ref.members
                ],
            }
        return self._people[caller.key]

    def state(self, core: Core, caller: Caller, after: int) -> bytes:
        """All that one phone shows. Being whole, the latest is all that a phone needs to catch up."""
        key, me, after = caller.key, self._person(core, caller), max(after, caller.session.since)
        alerts = [
            {
                "alert": card.shown_to(key),
                "own": key in card.raisers,
                "confirmed": key in card.confirmed,
                "answer": card.answers[key].answer if key in card.answers else None,
                "ballot": card.ballots.get(me["name"]),
                "progress": card.progress if caller.access > Access.GUEST or key in card.raisers else None,
                "response": card.response | {"feedback": key in card.owing_feedback}
                if card.response and (caller.access > Access.GUEST or key in card.raisers)
                else None,
            }
            for card in self._cards.values()
            if key in card.readers and (card.record.level or card.record.changed > after)
        ]
        whole = {"me": me, "access": caller.access, "secure": caller.secure, "node": self._node}
        return msgspec.json.encode(whole | {"alerts": alerts})
