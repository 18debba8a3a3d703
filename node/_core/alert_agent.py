"""The alert agent: sounds each alert once, asks for confirmation, and keeps the audit trail of it."""

from collections.abc import Iterable
from typing import TypeVar

from msgspec import Struct, structs

from consensus._alert_state import Verdict
from consensus._bodies import Ballot, Confirm
from consensus._chain import Member
from consensus._envelope import Event, short_hash
from gossip import _hops
from gossip._router import Router
from gossip._state import Station
from node._base.text import counted
from node._core import journal, names
from node._core.journal import Journal
from node._core.signing import Author

CONFIRM_FROM_SEVERITY = 2

T = TypeVar("T")

SET_BY = {"raise": "report", "revise": "raiser", "decision": "vote", "order": "order"}
_ANSWERS = {None: "confirmed", "safe": "confirmed, and is safe", "help": "confirmed, and NEEDS HELP"}
_CLOSINGS = {"cancelled": journal.CANCEL, "resolved": journal.STOP}


class Mark(Struct, frozen=True):
    """What this node has done about one alert. Committed with the events, so a restart repeats nothing."""

    seq: int
    """Where it first appears in the journal, which orders alerts without any clock."""
    status: str = ""
    level: int = 0
    wording: bytes = b""
    meant: bool = False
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


class AlertAgent:
    def __init__(self, station: Station, router: Router, author: Author, journal: Journal) -> None:
        self._station, self._router, self._author, self._journal = station, router, author, journal

    def mark(self, alert: bytes) -> Mark | None:
        return self._station.records.get("alert", alert, Mark)

    def save(self, alert: bytes, mark: Mark) -> None:
        records = self._station.records
        records.put("alert", alert, mark)
        # From when its age is counted for pruning.
        if not mark.level or mark.muted:
            records.put("ended", alert, self._journal.last)

    def reached_here(self, verdict: Verdict, among: Iterable[bytes] | None = None) -> list[Member]:
        """The entities on this node, or those of them `among` some, whom the alert is meant for."""
        station, body = self._station, verdict.report.body
        feds = tuple(_hops.reach(station, verdict).circles)

        def find(local: Iterable[bytes] = self._author.signers) -> list[Member]:
            audiences = [station.ledger.registry(fed).roster.audience(body) for fed in feds]
            everyone = feds and body.scope in ("federated", "open")
            keys = (key for key in local if everyone or any(key in one for one in audiences))
            return [member for key in keys if (member := station.fellow(key))]

        if among is not None:
            return find(among)
        return station.remembered(("reached", feds, body.scope, body.zone, body.home), find)

    def status(self, verdict: Verdict) -> str:
        if verdict.cause.status != "triggered":
            return verdict.cause.status
        raisers = {(report.raiser.principal or report.raiser).key for report in verdict.live}
        heard = any(member.key not in raisers for _, member in self._station.ledger.confirmers(verdict))
        return "ongoing" if heard else "triggered"

    def review(self, alert: bytes, verdict: Verdict) -> None:
        before = self.mark(alert)
        mark = before or Mark(self._journal.last + 1)
        report, level = verdict.report, verdict.cause.level
        here = self.reached_here(verdict)
        # An order belongs in the audit trail even if it leaves the severity as it was.
        orders = sum(claim.kind == "order" for claim in verdict.claims)
        mark = structs.replace(
            mark,
            status=self.status(verdict),
            level=level,
            wording=short_hash(
                report.body.message, report.body.details, report.restored, len(verdict.reports), orders
            ),
            meant=bool(here or mark.called)
            or _hops.began_here(self._station, verdict)
            or (mark.meant and not level),
        )
        last = self._journal.last
        self._record_change(alert, verdict, before, mark)
        if self._journal.last != last:
            mark = structs.replace(mark, changed=self._journal.last)
        if mark.meant:
            if level > (mark.sounded or 0) and not mark.muted:
                mark = structs.replace(mark, alarmed=self._journal.last + 1)
                self._sound(alert, verdict, mark, here)
            mark = structs.replace(mark, sounded=level if level or mark.sounded is not None else None)
        if mark != before:
            self.save(alert, mark)

    def _record_change(self, alert: bytes, verdict: Verdict, before: Mark | None, mark: Mark) -> None:
        report, cause, write = verdict.report, verdict.cause, self._journal.write
        body = report.body
        if before is None:
            text = f"{body.type} in {body.zone_name}, severity {body.severity}: {body.message}"
            write(journal.START, self._label(report.raiser), text, alert, event=report.event.id.hex())
            for event in self._station.ledger.case(alert).confirms:
                self.heard(event, verdict)
            if cause.kind == "raise":
                return
        elif (before.status, before.level, before.wording) == (mark.status, mark.level, mark.wording):
            return
        text = f"{mark.status}, severity {cause.severity}" + (", restored" if report.restored else "")
        name = _CLOSINGS.get(mark.status, journal.UPDATE) if not before or before.level else journal.UPDATE
        facts = {"status": mark.status, "severity": cause.severity, "event": cause.step.event.id.hex()}
        write(name, self._label(cause.signer), f"{text}, as set by {SET_BY[cause.kind]}", alert, **facts)

    def alarm(self, verdict: Verdict, reason: str, why: str) -> None:
        report = verdict.report
        body, raiser = report.body, self._label(report.raiser)
        what = f"{body.type} in {body.zone_name}, severity {verdict.cause.level}: {body.message}"
        self._journal.write(
            journal.ALARM,
            raiser,
            f"{'DRILL: ' * body.drill}{why}: {what}",
            report.event.alert,
            reason=reason,
            severity=verdict.cause.level,
            type=body.type,
            zone=body.zone_name,
            message=body.message,
            drill=body.drill,
            verified=names.is_verified(names.standing_of(self._station, verdict, report)),
        )

    def _sound(self, alert: bytes, verdict: Verdict, mark: Mark, here: list[Member]) -> None:
        reason = "raised" if mark.sounded is None else "escalated" if mark.sounded else "reopened"
        self.alarm(verdict, reason, reason)
        done = {member.key for _, member in self._station.ledger.confirmers(verdict)}
        done.update(one.raiser.key for one in verdict.live)
        asked = [self._label(member) for member in here if member.is_person and member.key not in done]
        if asked and mark.level >= CONFIRM_FROM_SEVERITY:
            self._journal.write(
                journal.ASK, self._station.name, f"asked {', '.join(asked)}", alert, people=asked
            )

    def heard(self, event: Event, verdict: Verdict) -> None:
        """Notes a confirmation or a ballot. Costs the same however many have come before it."""
        station = self._station
        if event.kind == "confirm" and (member := station.ledger.confirmer(event, verdict)):
            answer = event.body.answer if isinstance(event.body, Confirm) else None
            facts = {"event": event.id.hex()} | ({"answer": answer} if answer else {})
            self._journal.write(journal.CONFIRM, self._label(member), _ANSWERS[answer], event.alert, **facts)
        elif (step := verdict.steps.get(event.id)) and isinstance(step.body, Ballot):
            for cast in verdict.casts[step.round]:
                if cast.event is event:
                    text = f"voted {cast.choice} in round {step.round}"
                    ballot = {"event": event.id.hex(), "choice": cast.choice}
                    self._journal.write("tocsin.ballot", self._label(cast.voter), text, event.alert, **ballot)

    def note_traffic(self) -> None:
        station, router, write = self._station, self._router, self._journal.write
        for alert, link in _drain(router.relayed):
            mark = self.mark(alert)
            if mark is not None and link.peer not in mark.relayed:
                self.save(alert, structs.replace(mark, relayed=(*mark.relayed[-255:], link.peer)))
                name = names.node_label(station, link.peer)
                write(journal.FORWARD, station.name, f"relayed to {name}", alert, to=name)
        for alert, asked in _drain(router.receipts.poked):
            write(journal.POKE, station.name, f"poked {counted(asked, 'neighbour')}", alert)
        for alert, node in _drain(router.receipts.answered):
            write(journal.REPLY, names.node_label(station, node), "is present and has stored it", alert)

    def _label(self, member: Member) -> str:
        return names.label(self._station, member)


def _drain(items: list[T]) -> Iterable[T]:
    taken = items.copy()
    items.clear()
    return taken
