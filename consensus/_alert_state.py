"""What one alert's events add up to, and the questions that can be asked of that. `_reduce` fills it in."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field

from consensus._bodies import Order, Raise
from consensus._chain import Member
from consensus._claims import Claim, winner
from consensus._electorate import Cast, Electorate, one_each
from consensus._envelope import Event
from consensus._history import NO_STEPS, Step, StepSet
from consensus._trust_log import TrustLog


@dataclass(frozen=True, slots=True)
class Report:
    """A report is one raiser's account of the alert."""

    event: Event
    raiser: Member
    body: Raise
    """What the raiser said, with their revisions applied."""
    restored: bool = False


@dataclass
class AlertState:
    """An alert's severity and status, with the reports, ballots and claims that give them."""

    trust_log: TrustLog
    member: bool
    """Whether this node is in the federation that decides the alert, and so holds its whole trust log."""
    steps: dict[bytes, Step]
    reports: dict[bytes, Report] = field(default_factory=dict)
    claims: list[Claim] = field(default_factory=list)
    casts: dict[int, list[Cast]] = field(default_factory=lambda: defaultdict(list))
    """The ballots that count, by round."""
    round_closers: list[Step] = field(default_factory=list)
    """Decisions and orders by those entitled to issue them, whether or not they change anything."""
    settled: bool = True
    """False while events are held that could still come to count."""
    winning_claim: Claim = field(init=False)
    live: list[Report] = field(init=False)
    """The reports that no close has covered, or all of them if there are none. The best vouched is first."""
    _equivalents: dict[Hashable, StepSet] = field(default_factory=dict)
    _electorates: dict[StepSet, Electorate] = field(default_factory=dict)
    _winners: dict[StepSet, Claim | None] = field(default_factory=dict)

    @property
    def report(self) -> Report:
        """The report in whose words the alert is shown."""
        return self.live[0]

    @property
    def id(self) -> bytes:
        return self.report.event.alert

    @property
    def level(self) -> int:
        """The severity while the alert is active, and 0 once it is closed."""
        return self.winning_claim.level

    @property
    def active(self) -> bool:
        return self.level > 0

    @property
    def all_steps(self) -> StepSet:
        return StepSet.of(self.steps.values())

    def add_equivalent(self, meaning: Hashable, step: Step) -> None:
        """Steps with one meaning, such as equal decisions from several nodes, count as one."""
        self._equivalents[meaning] = self._equivalents.get(meaning, NO_STEPS) | StepSet.of([step])

    def with_equivalents(self, seen: StepSet) -> StepSet:
        """To have seen any of some equivalent steps is to have seen them all."""
        return seen | StepSet.union(group for group in self._equivalents.values() if group.overlaps(seen))

    def winner_among(self, seen: StepSet) -> Claim | None:
        """The claim that stood for someone who had seen just these steps."""
        if seen not in self._winners:
            self._winners[seen] = winner([claim for claim in self.claims if claim.step in seen])
        return self._winners[seen]

    def reports_among(self, seen: StepSet) -> list[Report]:
        return [report for name, report in self.reports.items() if self.steps[name] in seen]

    def live_among(self, seen: StepSet) -> list[Report]:
        closes = (claim for claim in self.claims if claim.level == 0 and claim.step in seen)
        closed = StepSet.union(close.covers for close in closes)
        reports = self.reports_among(seen)
        return [report for report in reports if self.steps[report.event.id] not in closed] or reports

    def electorate(self, seen: StepSet | None = None) -> Electorate:
        """The voting rules in force now, or for someone who had seen just those steps."""
        return self.electorate_of(self.live_among(self.all_steps if seen is None else seen))

    def electorate_of(self, reports: list[Report]) -> Electorate:
        steps = StepSet.of(self.steps[report.event.id] for report in reports)
        if steps not in self._electorates:
            raises = [(report.event, report.body) for report in reports]
            electorate = self._electorates[steps] = Electorate(self.trust_log, raises, member=self.member)
            if not electorate.exact:
                self.settled = False
        return self._electorates[steps]

    def actor(self, step: Step) -> Member | None:
        """The entity for which a step speaks, if the step carries authority and is in its round."""
        signer = self.trust_log.trust.authority(step.event)
        if signer is None or not step.in_its_round:
            return None
        return signer.principal

    def opposed(self, report: Step, raiser: Member, level: int) -> bool:
        """Whether an order, or someone else's ballot for more, stops a raiser from lowering alone."""
        for step in self.steps.values():
            if isinstance(step.body, Order) and report in step.past:
                actor = self.actor(step)
                if actor is not None and actor.has_authority:
                    return True
        own_key = (raiser.principal or raiser).key
        for casts in self.casts.values():
            for voter, cast in one_each(casts).items():
                if voter != own_key and cast.level > level and report in cast.step.past:
                    return True
        return False
