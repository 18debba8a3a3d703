"""The alerts as phones see them. Each is worked out once, and shared by every phone that it is meant for."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import msgspec

from consensus._alert_state import Verdict
from node._alerts import view as alert_view
from node._base.errors import NotFound
from node._core import names
from node._core.alert_agent import Mark
from node._core.core import Core
from node._hub import limits
from node._hub.sessions import Access, Caller
from node._response import view as response_view
from node._sos import ops as sos

_FOR_EVERYONE = (
    *("id", "type", "severity", "status", "active", "zone", "message", "time", "position", "drill"),
    *("restored", "raiser", "verified", "standing", "provisional", "needs_confirmation", "muted"),
)


def readers(core: Core, verdict: Verdict, among: list[bytes] | None = None) -> set[bytes]:
    """Those here whom it is meant for, and its raisers. The node's `meant` is for anyone here at all."""
    keys = {member.key for member in core.alerts.reached_here(verdict, among)}
    if mark := core.alerts.mark(verdict.report.event.alert):
        keys |= mark.called.keys()
    if verdict.report.event.sealed:
        return keys & verdict.registry.roster.members_of(verdict.report.body.zone).keys()
    return keys | {report.raiser.key for report in verdict.live}


def readable(core: Core, caller: Caller, alert: str) -> Verdict:
    """One answer for an alert that is not there and one that is not theirs, so that neither is told."""
    name = bytes.fromhex(alert)
    verdict = core.station.ledger.verdict(name) if core.alerts.mark(name) else None
    if verdict is None or caller.key not in readers(core, verdict, [caller.key]):
        raise NotFound("There is no such alert for you.")
    return verdict


@dataclass(frozen=True, slots=True)
class _Card:
    stamp: object
    mark: Mark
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
        return self.response is not None and self.events != len(core.station.ledger.case(alert).events)

    def shown_to(self, key: bytes) -> object:
        """A call rings the phones of those called, and leaves the crowd's alone."""
        if key not in self.mark.called:
            return self.shared
        seq, reason, whom = self.mark.called[key]
        own = {"alarm": max(seq, self.mark.alarmed), "called": {"reason": reason, "as": whom}}
        return msgspec.json.decode(self.shared) | own | {"needs_confirmation": True}


def _response(core: Core, verdict: Verdict) -> tuple[dict[str, Any] | None, set[bytes]]:
    # A fault here must not keep the alarm off the phones. The response agent meets it too, and tells.
    with suppress(Exception):
        if core.response.concerns(verdict):
            response = core.response.fold(verdict)
            messages = response_view.texts(core, response, "say")[-limits.MAX_MESSAGES :]
            brief = {"in_charge": response_view.in_charge(core, verdict), "messages": messages}
            return brief, core.response.owing_feedback(response)
    return None, set()


def _card(core: Core, verdict: Verdict, mark: Mark, stamp: object) -> _Card:
    whole, roll = alert_view.summary(core, verdict), alert_view.roll(core, verdict)
    ballots = whole["vote"]["ballots"] if whole["vote"] else {}
    shared = {name: whole[name] for name in _FOR_EVERYONE} | {"alarm": mark.alarmed, "changed": mark.changed}
    shared["sos"] = whole["details"].get("sos") is True
    progress = {
        "confirmed": len(roll.confirmed),
        "unconfirmed": len(roll.silent),
        "need_help": len(roll.said("help")),
        "elsewhere": len(roll.holders - {core.station.key}),
        "votes": Counter(map(str, ballots.values())),
        "outside": whole["outside"],
    }
    return _Card(
        stamp,
        mark,
        readers(core, verdict),
        {report.raiser.key for report in verdict.live},
        set(roll.confirmed),
        roll.answers,
        ballots,
        msgspec.Raw(msgspec.json.encode(shared)),
        msgspec.Raw(msgspec.json.encode(progress)),
        len(core.station.ledger.case(verdict.report.event.alert).events),
        *_response(core, verdict),
    )


class Board:
    def __init__(self, core: Core) -> None:
        self._cards: dict[bytes, _Card] = {}
        self._people: dict[bytes, dict[str, Any]] = {}
        self._trust: object = None
        self._node: dict[str, Any] = {}
        self.refresh(core, core.station.records.scan("alert", Mark))

    def refresh(self, core: Core, touched: Iterable[bytes]) -> None:
        """`touched` finds those that were raised and closed between two refreshes."""
        station = core.station
        if self._trust != (trust := (station, station.ledger.version)):
            self._trust, self._people = trust, {}
        found = {alert: core.alerts.mark(alert) for alert in {*self._cards, *station.active, *touched}}
        marks = {alert: mark for alert, mark in found.items() if mark and mark.meant}
        ranked = sorted(marks, key=lambda one: (marks[one].level, marks[one].alarmed), reverse=True)
        closed = sorted((one for one in ranked if not marks[one].level), key=lambda one: -marks[one].changed)
        shown = [one for one in ranked if marks[one].level] + closed[: limits.MAX_CLOSED]
        self._cards = {alert: card for alert in shown if (card := self._current(core, alert, marks[alert]))}
        self._node = {
            "name": station.name,
            "cut_off": bool(station.peopled()) and not any(link.shared for link in station.links.values()),
            "sos": sos.settings_of(core).enabled,
            "disk_full": "store" in core.monitor.problems,
        }

    def _current(self, core: Core, alert: bytes, mark: Mark) -> _Card | None:
        ledger, card = core.station.ledger, self._cards.get(alert)
        # Or every guest who joins would have all the closed alerts judged again.
        if card is not None and not mark.level and card.mark == mark and not card.is_behind(core, alert):
            return card
        if (verdict := ledger.verdict(alert)) is None:
            return None
        holders = core.router.receipts.holders(alert, {report.event.id for report in verdict.live})
        # Someone may have taken charge of another report of the same incident.
        charge = response_view.in_charge(core, verdict)
        stamp = (self._trust, len(ledger.case(alert).events), mark, len(holders), charge)
        return card if card is not None and card.stamp == stamp else _card(core, verdict, mark, stamp)

    def _person(self, core: Core, caller: Caller) -> dict[str, Any]:
        if caller.key not in self._people:
            member, places = caller.member, core.author.places().values()
            self._people[caller.key] = {
                "name": names.label(core.station, member),
                "key": member.key.hex(),
                "status": member.terms.status,
                "voter": member.is_voter,
                "authority": member.has_authority,
                "zones": [
                    {"id": place.zone.id.hex(), "name": place.zone.terms.name}
                    for place in places
                    if member.key in place.members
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
            if key in card.readers and (card.mark.level or card.mark.changed > after)
        ]
        whole = {"me": me, "access": caller.access, "secure": caller.secure, "node": self._node}
        return msgspec.json.encode(whole | {"alerts": alerts})
