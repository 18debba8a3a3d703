"""The alerts as phones see them. Each is worked out once, and shared by every phone that it is meant for."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar, cast

import msgspec
from msgspec import structs

from consensus._alert_state import AlertState
from consensus._bodies import Choice
from node._alerts import view as alert_view
from node._base.errors import NotFound
from node._core import names
from node._core.alert_agent import ALERTS, AlertRecord
from node._core.core import Core
from node._hub import limits
from node._hub.phone_state import Called, Card, Me, NodeFacts, OwnZone, PhoneAlert, Progress, StreamTypes
from node._hub.sessions import Caller
from node._runtime.feature import HubExtension
from node._runtime.route import Access

T = TypeVar("T")
# The fields that a card takes as they are from the alert's summary.
_FOR_EVERYONE = [name for name in Card.__struct_fields__ if name in alert_view.AlertSummary.__struct_fields__]


def readers(core: Core, alert_state: AlertState, among: list[bytes] | None = None) -> set[bytes]:
    """Those here whom it is meant for, and its raisers. The node's `is_recipient` is for anyone here."""
    keys = {member.key for member in core.alerts.reached_here(alert_state, among)}
    if record := core.alerts.record(alert_state.id):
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


def _encoded(view: T) -> T:
    """Stands in for a view inside another, and is encoded once and not for every phone."""
    return cast(T, msgspec.Raw(msgspec.json.encode(view)))


@dataclass(frozen=True, slots=True)
class _CachedAlert:
    stamp: object
    """All that the rest was worked out from."""
    events: int
    record: AlertRecord
    readers: set[bytes]
    raisers: set[bytes]
    confirmed: set[bytes]
    answers: dict[bytes, alert_view.Answered]
    ballots: dict[str, Choice]
    card: Card
    encoded_card: Card
    encoded_progress: Progress
    sections: dict[str, Callable[[bytes], object] | None]

    def is_behind(self, core: Core, alert: bytes) -> bool:
        """A section can change after the close, as feedback does."""
        return any(self.sections.values()) and self.events != len(
            core.state.ledger.alert_events(alert).events
        )

    def card_for(self, key: bytes) -> Card:
        """A call rings the phones of those called, and leaves the crowd's alone."""
        if key not in self.record.called:
            return self.encoded_card
        seq, reason, whom = self.record.called[key]
        called = Called(reason=reason, whom=whom)
        return structs.replace(
            self.card, alarm=max(seq, self.card.alarm), called=called, needs_confirmation=True
        )


class ViewCache:
    """The view cache holds each alert that phones show, and makes each phone's state from those."""

    def __init__(self, core: Core, extensions: Sequence[HubExtension]) -> None:
        self._extensions = extensions
        self._types = StreamTypes(extensions)
        self._alerts: dict[bytes, _CachedAlert] = {}
        self._people: dict[bytes, Me] = {}
        self._trust: object = None
        self._node: NodeFacts
        self.refresh(core, core.state.records.scan(ALERTS))

    def refresh(self, core: Core, touched: Iterable[bytes]) -> None:
        """`touched` finds those that were raised and closed between two refreshes."""
        state = core.state
        trust = (state, state.ledger.version)
        if self._trust != trust:
            self._trust = trust
            self._people = {}
        found = {alert: core.alerts.record(alert) for alert in {*self._alerts, *state.active, *touched}}
        records = {alert: record for alert, record in found.items() if record and record.is_recipient}
        ranked = sorted(records, key=lambda one: (records[one].level, records[one].alarmed), reverse=True)
        active = [one for one in ranked if records[one].level]
        closed = sorted(
            (one for one in ranked if not records[one].level), key=lambda one: -records[one].changed
        )
        shown = active + closed[: limits.MAX_CLOSED]
        self._alerts = {
            alert: cached for alert in shown if (cached := self._current(core, alert, records[alert]))
        }
        linked = any(link.shared for link in state.links.values())
        self._node = self._types.node(
            name=state.name,
            cut_off=bool(state.multi_node_federations()) and not linked,
            disk_full="store" in core.monitor.problems,
            **{name: flag(core) for one in self._extensions for name, flag in one.node_flags.items()},
        )

    def _current(self, core: Core, alert: bytes, record: AlertRecord) -> _CachedAlert | None:
        ledger = core.state.ledger
        cached = self._alerts.get(alert)
        # Or every guest who joins would have all the closed alerts judged again.
        if cached and not record.level and cached.record == record and not cached.is_behind(core, alert):
            return cached
        if (alert_state := ledger.alert_state(alert)) is None:
            return None
        holders = core.router.receipts.holders(alert, alert_state.gravest)
        # Someone may have taken charge of another report of the same incident.
        in_charge = alert_view.in_charge(core, alert_state)
        stamp = (self._trust, len(ledger.alert_events(alert).events), record, len(holders), in_charge)
        if cached and cached.stamp == stamp:
            return cached
        return self._work_out(core, alert_state, record, stamp)

    def _sections(self, core: Core, alert_state: AlertState) -> dict[str, Callable[[bytes], object] | None]:
        sections: dict[str, Callable[[bytes], object] | None] = {}
        for section in (section for one in self._extensions for section in one.sections):
            sections[section.key] = None
            # A fault here must not keep the alarm off the phones. The feature's agent reports it.
            with suppress(Exception):
                sections[section.key] = section.prepare(core, alert_state)
        return sections

    def _work_out(
        self, core: Core, alert_state: AlertState, record: AlertRecord, stamp: object
    ) -> _CachedAlert:
        summary = alert_view.summary(core, alert_state)
        delivery = alert_view.delivery_status(core, alert_state)
        ballots = summary.vote.ballots if summary.vote else {}
        fields = {name: getattr(summary, name) for name in _FOR_EVERYONE}
        fields |= {
            name: flag(alert_state) for one in self._extensions for name, flag in one.alert_flags.items()
        }
        card = self._types.card(**fields, alarm=record.alarmed, changed=record.changed)
        progress = Progress(
            confirmed=len(delivery.confirmed),
            unconfirmed=len(delivery.silent),
            need_help=len(delivery.said("help")),
            elsewhere=len(delivery.holders - {core.state.key}),
            votes=Counter(map(str, ballots.values())),
            outside=summary.outside,
        )
        return _CachedAlert(
            stamp=stamp,
            events=len(core.state.ledger.alert_events(alert_state.id).events),
            record=record,
            readers=readers(core, alert_state),
            raisers={report.raiser.key for report in alert_state.live},
            confirmed=set(delivery.confirmed),
            answers=delivery.answers,
            ballots=ballots,
            card=card,
            encoded_card=_encoded(card),
            encoded_progress=_encoded(progress),
            sections=self._sections(core, alert_state),
        )

    def _me(self, core: Core, caller: Caller) -> Me:
        if caller.key not in self._people:
            member = caller.member
            zones = (one.zone for one in core.signer.zone_refs().values() if member.key in one.members)
            self._people[caller.key] = Me(
                name=names.label(core.state, member),
                key=member.key.hex(),
                status=member.terms.status,
                voter=member.is_voter,
                authority=member.has_authority,
                zones=[OwnZone(id=zone.id.hex(), name=zone.terms.name) for zone in zones],
            )
        return self._people[caller.key]

    def _phone_alert(self, cached: _CachedAlert, caller: Caller, me: Me) -> PhoneAlert:
        key = caller.key
        own = key in cached.raisers
        sees_more = own or caller.access > Access.GUEST
        sections = {name: make(key) if make and sees_more else None for name, make in cached.sections.items()}
        return self._types.alert(
            alert=cached.card_for(key),
            own=own,
            confirmed=key in cached.confirmed,
            answer=cached.answers[key].answer if key in cached.answers else None,
            ballot=cached.ballots.get(me.name),
            progress=cached.encoded_progress if sees_more else None,
            **sections,
        )

    def state(self, core: Core, caller: Caller, after: int) -> bytes:
        """One phone's state as JSON. Alerts that had closed by the journal entry `after` are left out."""
        me = self._me(core, caller)
        key = caller.key
        after = max(after, caller.session.since)
        alerts = [
            self._phone_alert(cached, caller, me)
            for cached in self._alerts.values()
            if key in cached.readers and (cached.record.level or cached.record.changed > after)
        ]
        state = self._types.state(
            me=me, access=caller.access, secure=caller.secure, node=self._node, alerts=alerts
        )
        return msgspec.json.encode(state)
