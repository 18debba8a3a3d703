"""The alert agent: sounds each alert once, asks for confirmation, and keeps the audit trail of it."""

from collections.abc import Iterable
from typing import TypeVar

from msgspec import Struct, field, structs

from consensus._alert_state import AlertState
from consensus._bodies import Ballot, Confirm
from consensus._chain import Member
from consensus._envelope import Event, short_hash
from consensus._lives import is_of_this_life
from gossip import _hops
from gossip._pruned import is_old_news
from gossip._router import Router
from gossip._state import NodeState
from gossip._tables import AfterLoss, Table
from node._base.text import counted
from node._core import names
from node._core.journal import (
    ALARM,
    ASK,
    CANCEL,
    CONFIRM,
    FORWARD,
    MUTE,
    POKE,
    REPLY,
    START,
    STOP,
    UPDATE,
    Journal,
)
from node._core.signing import Signer

CONFIRM_FROM_SEVERITY = 2
MAX_HEARD = 8

T = TypeVar("T")

SET_BY = {"raise": "report", "revise": "raiser", "decision": "vote", "order": "order"}
_ANSWERS = {None: "confirmed", "safe": "confirmed, and is safe", "help": "confirmed, and NEEDS HELP"}
_CLOSINGS = {"cancelled": CANCEL, "resolved": STOP}


class AlertRecord(Struct, frozen=True):
    """What this node has done about one alert. It commits with the events, so a restart repeats nothing."""

    seq: int
    """Where it first appears in the journal, which orders alerts without any clock."""
    status: str = ""
    level: int = 0
    wording: bytes = b""
    is_recipient: bool = field(default=False, name="meant")
    """Whether the alert is meant for anyone on this node."""
    sounded: int | None = None
    """The level last announced to the people here; 0 once it has closed."""
    muted: bool = False
    relayed: tuple[bytes, ...] = ()
    alarmed: int = 0
    """Where its latest alarm is in the journal. A phone rings once for each value."""
    changed: int = 0
    """The same for its latest change."""
    called: dict[bytes, tuple[int, str, str]] = {}
    """For each entity here that was called to it: the latest call's place in the journal, reason and name."""
    heard: tuple[bytes, ...] = ()
    """The last few reports in whose words it has sounded. They say to which life all the above belongs."""


ALERTS = Table("alert", AlertRecord, AfterLoss.REBUILD)
ENDED = Table("ended", int, AfterLoss.REBUILD)
"""For each closed or muted alert, the place in the journal from which retention counts its age."""


class AlertAgent:
    def __init__(self, state: NodeState, router: Router, signer: Signer, journal: Journal) -> None:
        self._state, self._router, self._signer, self._journal = state, router, signer, journal
        self.last_call = 0
        """Where the latest call to someone here is in the journal."""

    def record(self, alert: bytes) -> AlertRecord | None:
        return self._state.records.get(ALERTS, alert)

    def save(self, alert: bytes, record: AlertRecord) -> None:
        records = self._state.records
        records.put(ALERTS, alert, record)
        if not record.level or record.muted:
            records.put(ENDED, alert, self._journal.last)

    def reached_here(self, alert_state: AlertState, among: Iterable[bytes] | None = None) -> list[Member]:
        """The entities on this node, or those of them `among` some, whom the alert is meant for."""
        state, body = self._state, alert_state.report.body
        feds = tuple(_hops.reach(state, alert_state).circles)

        def find(local: Iterable[bytes] = self._signer.keys) -> list[Member]:
            audiences = [state.ledger.trust_log(fed).membership.audience(body) for fed in feds]
            everyone = feds and body.scope in ("federated", "open")
            keys = (key for key in local if everyone or any(key in one for one in audiences))
            return [member for key in keys if (member := state.find_member(key))]

        if among is not None:
            return find(among)
        return state.cached(("reached", feds, body.scope, body.zone, body.home), find)

    def status(self, alert_state: AlertState) -> str:
        if alert_state.winning_claim.status != "triggered":
            return alert_state.winning_claim.status
        raisers = {(report.raiser.principal or report.raiser).key for report in alert_state.live}
        heard = any(member.key not in raisers for _, member in self._state.ledger.confirmers(alert_state))
        return "ongoing" if heard else "triggered"

    def _carried_over(self, record: AlertRecord, alert_state: AlertState) -> AlertRecord:
        """A node that was away may get a close with the next report, and never see the alert closed."""
        if not alert_state.active:
            return record
        if not record.heard:
            return structs.replace(record, heard=(alert_state.report.event.id,))
        if any(is_of_this_life(alert_state, report) for report in record.heard):
            return record
        return structs.replace(
            record,
            sounded=None if record.sounded is None else 0,
            muted=False,
            relayed=(),
            called={},
            heard=(alert_state.report.event.id,),
        )

    def _is_muted(self, record: AlertRecord, alert_state: AlertState) -> bool:
        fed = alert_state.trust_log.fed
        if fed in self._state.federations():
            return False
        # Whoever has left will never hear of the close.
        return record.muted or self._state.has_left(fed)

    def review(self, alert: bytes, alert_state: AlertState) -> None:
        state = self._state
        before = self.record(alert)
        record = self._carried_over(before or AlertRecord(self._journal.last + 1), alert_state)
        report, level = alert_state.report, alert_state.level
        here = self.reached_here(alert_state)
        concerns_us = bool(here or record.called) or _hops.began_here(state, alert_state)
        left_behind = alert_state.active and state.has_left(alert_state.trust_log.fed)
        # An order belongs in the audit trail even if it leaves the severity as it was.
        orders = sum(claim.kind == "order" for claim in alert_state.claims)
        record = structs.replace(
            record,
            status=self.status(alert_state),
            level=level,
            wording=short_hash(
                report.body.message, report.body.details, report.restored, len(alert_state.reports), orders
            ),
            is_recipient=(concerns_us and not left_behind) or (record.is_recipient and not level),
            muted=self._is_muted(record, alert_state),
        )
        last = self._journal.last
        self._record_change(alert, alert_state, before, record)
        if left_behind and before is not None and before.is_recipient:
            self._journal.write(MUTE, state.name, "dropped, since this node has left its federation", alert)
        if self._journal.last != last:
            record = structs.replace(record, changed=self._journal.last)
        if record.is_recipient:
            has_risen = level > (record.sounded or 0)
            if has_risen and not record.muted and not is_old_news(state.records, alert_state):
                heard = tuple(dict.fromkeys((*record.heard, report.event.id)))[-MAX_HEARD:]
                record = structs.replace(record, alarmed=self._journal.last + 1, heard=heard)
                self._sound(alert, alert_state, record, here)
            record = structs.replace(record, sounded=level if level or record.sounded is not None else None)
        if record != before:
            self.save(alert, record)

    def _record_change(
        self, alert: bytes, alert_state: AlertState, before: AlertRecord | None, record: AlertRecord
    ) -> None:
        report, cause, write = alert_state.report, alert_state.winning_claim, self._journal.write
        body = report.body
        if before is None:
            text = f"{body.type} in {body.zone_name}, severity {body.severity}: {body.message}"
            write(
                START,
                self._label(report.raiser),
                text,
                alert,
                event=report.event.id.hex(),
                type=body.type,
            )
            for event in self._state.ledger.alert_events(alert).confirms:
                self.heard(event, alert_state)
            if cause.kind == "raise":
                return
        elif (before.status, before.level, before.wording) == (record.status, record.level, record.wording):
            return
        text = f"{record.status}, severity {cause.severity}" + (", restored" if report.restored else "")
        name = _CLOSINGS.get(record.status, UPDATE) if not before or before.level else UPDATE
        facts = {"status": record.status, "severity": cause.severity, "event": cause.step.event.id.hex()}
        write(name, self._label(cause.signer), f"{text}, as set by {SET_BY[cause.kind]}", alert, **facts)

    def alarm(self, alert_state: AlertState, reason: str, why: str) -> None:
        report = alert_state.report
        body, raiser = report.body, self._label(report.raiser)
        what = f"{body.type} in {body.zone_name}, severity {alert_state.level}: {body.message}"
        self._journal.write(
            ALARM,
            raiser,
            f"{'DRILL: ' * body.drill}{why}: {what}",
            report.event.alert,
            reason=reason,
            severity=alert_state.level,
            type=body.type,
            zone=body.zone_name,
            message=body.message,
            drill=body.drill,
            verified=names.is_verified(names.standing_of(self._state, alert_state, report)),
        )

    def _sound(self, alert: bytes, alert_state: AlertState, record: AlertRecord, here: list[Member]) -> None:
        reason = "raised" if record.sounded is None else "escalated" if record.sounded else "reopened"
        self.alarm(alert_state, reason, reason)
        confirmers = self._state.ledger.confirmers(alert_state)
        done = {member.key for event, member in confirmers if alert_state.is_confirmed_by(event)}
        done.update(one.raiser.key for one in alert_state.gravest.values())
        asked = [self._label(member) for member in here if member.is_person and member.key not in done]
        if asked and record.level >= CONFIRM_FROM_SEVERITY:
            self._journal.write(ASK, self._state.name, f"asked {', '.join(asked)}", alert, people=asked)

    def heard(self, event: Event, alert_state: AlertState) -> None:
        """Notes a confirmation or a ballot. Costs the same however many have come before it."""
        state = self._state
        if event.kind == "confirm" and (member := state.ledger.confirmer(event, alert_state)):
            answer = event.body.answer if isinstance(event.body, Confirm) else None
            facts = {"event": event.id.hex()} | ({"answer": answer} if answer else {})
            self._journal.write(CONFIRM, self._label(member), _ANSWERS[answer], event.alert, **facts)
        elif (step := alert_state.steps.get(event.id)) and isinstance(step.body, Ballot):
            for cast in alert_state.casts[step.round]:
                if cast.event is event:
                    text = f"voted {cast.choice} in round {step.round}"
                    ballot = {"event": event.id.hex(), "choice": cast.choice}
                    self._journal.write("tocsin.ballot", self._label(cast.voter), text, event.alert, **ballot)

    def note_traffic(self) -> None:
        state, router, write = self._state, self._router, self._journal.write
        for alert, link in _drain(router.relayed):
            record = self.record(alert)
            if record is not None and link.peer not in record.relayed:
                self.save(alert, structs.replace(record, relayed=(*record.relayed[-255:], link.peer)))
                name = names.node_label(state, link.peer)
                write(FORWARD, state.name, f"relayed to {name}", alert, to=name)
        for alert, asked in _drain(router.receipts.poked):
            write(POKE, state.name, f"poked {counted(asked, 'neighbour')}", alert)
        for alert, node in _drain(router.receipts.answered):
            write(REPLY, names.node_label(state, node), "is present and has stored it", alert)

    def _label(self, member: Member) -> str:
        return names.label(self._state, member)


def _drain(items: list[T]) -> Iterable[T]:
    taken = items.copy()
    items.clear()
    return taken
