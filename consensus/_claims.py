"""Claims about an alert's level, and which of several wins.

Each valid report, revision, decision and order is a *claim* that the alert stands at some level, where 0 is
closed. A claim *covers* the earlier ones that it replaces. The safest claim left uncovered wins.

For example, two gateways report one fire under one source key, while people vote to end it:

    step        had seen      level   covers
    report A    nothing       3
    ballots     A
    close       A, ballots    0       A
    report B    nothing       4

With the first three held, A is covered, so the close wins and the alert is resolved. When B arrives, nothing
covers it, because no voter had seen it. Of the close and B, the safer is B, so the alert is active at 4. The
order in which the four arrive makes no difference.
"""

from dataclasses import dataclass
from typing import NamedTuple

from consensus._bodies import Choice
from consensus._chain import Member
from consensus._history import NO_STEPS, Step, StepSet

_CLOSED = {"cancel": "cancelled", "resolve": "resolved"}


class Safety(NamedTuple):
    """The rank of an uncovered claim. The fields are compared in turn, and the greater wins."""

    level: int
    round: int
    builds_on_something: bool
    """A bare report says less about the alert's status than anything that followed one."""
    status: str
    """This and the id carry no meaning. They only make every node break a tie alike."""
    event_id: bytes


@dataclass(frozen=True, slots=True)
class Claim:
    """A claim is one step's statement of the alert's level."""

    step: Step
    signer: Member
    level: int
    status: str
    severity: int
    """The level, or for a close the level that it closed."""
    covers: StepSet = NO_STEPS
    backers: frozenset[bytes] = frozenset()
    """For a decision, the keys of the voters who support it."""
    lowers: Step | None = None
    """For a raiser's own lowering, the version that it lowers. Once that is covered, so is this."""

    @property
    def kind(self) -> str:
        return self.step.event.kind

    @property
    def is_ruling(self) -> bool:
        return self.step.event.kind in ("decision", "order")

    @property
    def safety(self) -> Safety:
        step = self.step
        return Safety(self.level, step.round, step.past != NO_STEPS, self.status, step.event.id)


def change(
    base: Claim,
    step: Step,
    signer: Member,
    choice: Choice,
    covers: StepSet,
    *,
    backers: frozenset[bytes] = frozenset(),
    lowers: Step | None = None,
) -> Claim:
    """The claim that moves the alert from `base` to `choice`."""
    if isinstance(choice, str):
        return Claim(step, signer, 0, _CLOSED[choice], base.severity, covers, backers, lowers)
    if choice > base.level:
        status = "escalated"
    elif choice < base.level:
        status = "de-escalated"
    else:
        status = base.status
    return Claim(step, signer, choice, status, choice, covers, backers, lowers)


def _is_overruled(claim: Claim, rulings: list[Claim]) -> bool:
    """A device that revises its report downward must not reopen what people have closed."""
    if claim.lowers is None:
        return False
    return any(claim.lowers in ruling.covers for ruling in rulings if ruling.step not in claim.covers)


def winner(claims: list[Claim]) -> Claim | None:
    covered = StepSet.union(claim.covers for claim in claims)
    uncovered = (claim for claim in claims if claim.step not in covered)
    rulings = [claim for claim in claims if claim.is_ruling]
    standing = (claim for claim in uncovered if not _is_overruled(claim, rulings))
    return max(standing, key=lambda claim: claim.safety, default=None)
