"""An alert's severity and status, as a fold of its reports, ballots, decisions and orders.

Each valid report, revision, decision and order is a claim that the alert stands at some level, and
covers the earlier claims that it replaces. The safest claim left uncovered is the verdict.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import and_, or_
from typing import Any

from msgspec import structs

from consensus._bodies import Ballot, Body, Choice, Decision, Order, Raise, Revise, level_of
from consensus._chain import Member
from consensus._electorate import Cast, Electorate, one_each
from consensus._envelope import Event, alert_id
from consensus._history import Step, arrange
from consensus._packing import is_packed
from consensus._trust_log import TrustLog

_CLOSED = {"cancel": "cancelled", "resolve": "resolved"}


@dataclass(frozen=True, slots=True)
class Report:
    event: Event
    raiser: Member
    body: Raise
    """With its revisions applied."""
    restored: bool = False


@dataclass(frozen=True, slots=True)
class Claim:
    step: Step
    signer: Member
    level: int
    status: str
    severity: int
    """The level, or for a close the level that it closed."""
    covers: int = 0
    backers: frozenset[bytes] = frozenset()
    origin: int = 0
    """For a raiser's own lowering, the version that it lowers: once that is covered, so is this."""

    @property
    def kind(self) -> str:
        return self.step.event.kind

    @property
    def safety(self) -> tuple[Any, ...]:
        return self.level, self.step.round, self.step.past != 0, self.status, self.step.event.id


def _claim(step: Step, signer: Member, choice: Choice, base: Claim, **rest: Any) -> Claim:
    level = level_of(choice)
    if isinstance(choice, str):
        return Claim(step, signer, 0, _CLOSED[choice], base.severity, **rest)
    status = base.status if level == base.level else "escalated" if level > base.level else "de-escalated"
    return Claim(step, signer, level, status, level, **rest)


def _overruled(claim: Claim, claims: list[Claim]) -> bool:
    """A device that revises its report downward must not reopen what people have closed."""
    return bool(claim.origin) and any(
        other.kind != "revise" and other.covers & claim.origin and not other.step.bit & claim.covers
        for other in claims
    )


@dataclass
class AlertState:
    trust_log: TrustLog
    member: bool
    steps: dict[bytes, Step]
    reports: dict[bytes, Report] = field(default_factory=dict)
    claims: list[Claim] = field(default_factory=list)
    casts: dict[int, list[Cast]] = field(default_factory=lambda: defaultdict(list))
    round_closers: list[Step] = field(default_factory=list)
    """Decisions and orders by those entitled to issue them, whether or not they change anything."""
    settled: bool = True
    """False while events are held that could still come to count."""
    _twins: dict[tuple[int, int, int], int] = field(default_factory=dict)
    _electorates: dict[int, Electorate] = field(default_factory=dict)
    _states: dict[int, Claim | None] = field(default_factory=dict)
    winning_claim: Claim = field(init=False)
    live: list[Report] = field(init=False)
    """The reports that no close has covered, or all of them if there are none; the best vouched first."""

    @property
    def report(self) -> Report:
        return self.live[0]

    @property
    def active(self) -> bool:
        return self.winning_claim.level > 0

    def widen(self, past: int) -> int:
        """Equal decisions from several nodes are one: to have seen any is to have seen all."""
        return reduce(or_, (twins for twins in self._twins.values() if twins & past), past)

    def state(self, past: int) -> Claim | None:
        """The claim that stood in `past`."""
        if past not in self._states:
            claims = [claim for claim in self.claims if claim.step.bit & past]
            covered = reduce(or_, (claim.covers for claim in claims), 0)
            heads = [c for c in claims if not c.step.bit & covered and not _overruled(c, claims)]
            self._states[past] = max(heads, key=lambda claim: claim.safety, default=None)
        return self._states[past]

    def _live(self, past: int) -> list[Report]:
        closed = reduce(or_, (c.covers for c in self.claims if c.step.bit & past and c.level == 0), 0)
        seen = [report for name, report in self.reports.items() if self.steps[name].bit & past]
        return [report for report in seen if not self.steps[report.event.id].bit & closed] or seen

    def electorate(self, past: int = -1) -> Electorate:
        return self._electorate(self._live(past))

    def _electorate(self, reports: list[Report]) -> Electorate:
        mask = sum(self.steps[report.event.id].bit for report in reports)
        if mask not in self._electorates:
            pairs = [(report.event, report.body) for report in reports]
            self._electorates[mask] = Electorate(self.trust_log, pairs, member=self.member)
            self.settled &= self._electorates[mask].exact
        return self._electorates[mask]

    def _actor(self, step: Step) -> Member | None:
        signer = self.trust_log.trust.authority(step.event)
        return signer.principal if signer is not None and step.in_its_round else None

    def _add_report(self, step: Step, body: Raise) -> None:
        event = step.event
        raiser = self.trust_log.trust.signer(event)
        if raiser is not None and alert_id(event.fed, event.author, body) == event.alert:
            self.reports[event.id] = Report(event, raiser, body)
            self.claims.append(Claim(step, raiser, body.severity, "triggered", body.severity))
            if body.source is None:
                # With no source key, a second report is the same one in another form: see `_packing`.
                twin = (0, body.severity, 0)
                self._twins[twin] = self._twins.get(twin, 0) | step.bit

    def _add_ballot(self, step: Step, body: Ballot) -> None:
        voter = self._actor(step)
        seen = [report for name, report in self.reports.items() if self.steps[name].bit & step.past]
        if voter is None or not seen:
            return
        if self._electorate(seen).admits(voter):
            self.casts[step.round].append(Cast(step.event, voter, body.choice, step.bit, step.past))
        else:
            # The event by which this voter joined the zone may be on its way.
            self.settled &= not voter.is_voter

    def _add_order(self, step: Step, body: Order) -> None:
        actor, past = self._actor(step), self.widen(step.past)
        if actor is not None and actor.has_authority and (base := self.state(past)):
            self.round_closers.append(step)
            self.claims.append(_claim(step, actor, body.choice, base, covers=past))

    def _add_decision(self, step: Step, body: Decision) -> None:
        issuer, past = self._actor(step), self.widen(step.past)
        refs = set(step.event.refs)
        cited = one_each(cast for cast in self.casts[step.round] if cast.event.id in refs)
        base = self.state(past)
        if issuer is None or not issuer.is_voter or not cited or base is None:
            return
        self.round_closers.append(step)
        if body.level is None or body.level == base.level:
            return
        electorate, held = self.electorate(past), one_each(self.casts[step.round])
        choice: Any = body.level
        if body.level > base.level:
            if not electorate.raises(body.level, cited, electorate.policy.raise_floor):
                self.settled &= not self.member or self.trust_log.membership_at(body.state) is not None
                if not electorate.raises(body.level, cited, electorate.raise_floor(body.state)):
                    return
            covers = past
            backers = [cast for cast in held.values() if cast.level >= body.level]
        elif electorate.lowers(body.level, cited) and electorate.lowers(body.level, held):
            # Only what every backer had seen: the issuer cannot slip a new fire under old ballots.
            covers = reduce(and_, (self.widen(cast.past) for cast in electorate.lowerers(body.level, cited)))
            backers = electorate.lowerers(body.level, held)
            if body.level == 0:
                choice = (
                    "cancel" if 2 * sum(c.choice == "cancel" for c in backers) > len(backers) else "resolve"
                )
        else:
            return
        keys = frozenset(cast.voter.key for cast in backers)
        self.claims.append(_claim(step, issuer, choice, base, covers=covers, backers=keys))
        reports = sum(claim.step.bit for claim in self.claims if claim.kind in ("raise", "revise"))
        twin = (step.round, body.level, covers & reports)
        self._twins[twin] = self._twins.get(twin, 0) | step.bit

    def _add_revision(self, step: Step, body: Revise) -> None:
        report, signer = self.reports.get(body.report), self.trust_log.trust.authority(step.event)
        if report is None or signer is None or signer.key != report.raiser.key:
            return
        root = self.steps[body.report]
        if not root.bit & step.past:
            return
        text = report.body.message if body.message is None else body.message
        revised = structs.replace(report.body, message=text, details=report.body.details | body.details)
        restored = report.restored if body.restored is None else body.restored
        self.reports[body.report] = replace(report, body=revised, restored=restored)
        if body.choice is not None:
            self._revise_level(step, body.choice, root, signer)

    def _revise_level(self, step: Step, choice: Choice, root: Step, signer: Member) -> None:
        def is_own(claim: Claim) -> bool:
            body = claim.step.body
            alone = claim.backers == {signer.key} and len(self.reports) == 1
            return claim.step is root or alone or (isinstance(body, Revise) and body.report == root.event.id)

        own = [claim for claim in self.claims if claim.step.bit & step.past and is_own(claim)]
        base, level = own[-1], level_of(choice)
        covers = self.widen(sum(claim.step.bit for claim in own))
        if level > base.level:
            if signer.device is not None:
                self.claims.append(_claim(step, signer, choice, base, covers=covers))
        elif (level or signer.principal) and not self.opposed(root, signer, level):
            origin = base.origin or base.step.bit
            self.claims.append(_claim(step, signer, choice, base, covers=covers, origin=origin))

    def opposed(self, report: Step, raiser: Member, level: int) -> bool:
        """Whether an order, or someone else's ballot for more, stops a raiser from lowering alone."""
        for step in self.steps.values():
            if isinstance(step.body, Order) and step.past & report.bit:
                actor = self._actor(step)
                if actor is not None and actor.has_authority:
                    return True
        own = (raiser.principal or raiser).key
        return any(
            key != own and cast.level > level and cast.past & report.bit
            for casts in self.casts.values()
            for key, cast in one_each(casts).items()
        )

    def _fold(self) -> bool:
        steps = self.steps.values()
        for step in steps:
            if isinstance(step.body, Raise):
                self._add_report(step, step.body)
        # Ballots come before the rest, which are judged against all that are held.
        for step in steps:
            if isinstance(step.body, Ballot):
                self._add_ballot(step, step.body)
        for step in steps:
            if isinstance(step.body, Order):
                self._add_order(step, step.body)
            elif isinstance(step.body, Decision):
                self._add_decision(step, step.body)
            elif isinstance(step.body, Revise):
                self._add_revision(step, step.body)
        winning_claim = self.state(-1)
        if winning_claim is None:
            return False
        trust = self.trust_log.trust
        self.winning_claim = winning_claim
        self.live = sorted(
            self._live(-1),
            key=lambda one: (
                trust.revoked(one.raiser),
                not one.raiser.verified,
                is_packed(one.body),
                one.event.id,
            ),
        )
        return True


def reduce_alert(
    events: Iterable[Event], trust_log: TrustLog, read: Callable[[Event], Body | None], *, member: bool
) -> AlertState | None:
    """Fold the decisive events of one alert. None while no report has a raiser with a known grant.

    `member` says that the registry is the federation's whole history, and not just some proofs.
    """
    events = list(events)
    steps = arrange((event for event in events if trust_log.trust.signer(event)), read)
    alert_state = AlertState(trust_log, member, steps)
    unread = any(step.event.sealed and step.body is None for step in steps.values())
    alert_state.settled = len(steps) == len(events) and not unread
    return alert_state if alert_state._fold() else None
