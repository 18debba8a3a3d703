"""What an honest node should cite, and which decision the ballots call for now."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import reduce
from operator import or_

from consensus._alert_state import AlertState
from consensus._bodies import MAX_REFS
from consensus._electorate import Cast, Electorate, one_each
from consensus._history import Step

MAX_FRONTIER = MAX_REFS // 2


@dataclass(frozen=True, slots=True)
class Outcome:
    round: int
    level: int | None
    ballots: tuple[bytes, ...]


def _latest(alert_state: AlertState) -> Step:
    """A step from the highest round that anyone entitled has reached."""
    ballots = (alert_state.steps[casts[0].event.id] for casts in alert_state.casts.values() if casts)
    return max(
        (alert_state.winning_claim.step, *alert_state.round_closers, *ballots),
        key=lambda step: step.next_round,
    )


def open_round(alert_state: AlertState) -> int:
    return max(_latest(alert_state).next_round, *(claim.step.round for claim in alert_state.claims))


def open_ballots(alert_state: AlertState) -> dict[bytes, Cast]:
    return one_each(alert_state.casts[open_round(alert_state)])


def frontier(alert_state: AlertState) -> tuple[bytes, ...]:
    """The fewest events that show we have seen every claim and the current round."""
    steps = [claim.step for claim in sorted(alert_state.claims, key=lambda claim: claim.safety, reverse=True)]
    seen = alert_state.widen(reduce(or_, (step.past for step in steps)))
    heads = []
    for step in sorted(steps, key=lambda step: -step.next_round):
        if not step.bit & seen:
            heads.append(step)
            seen = alert_state.widen(seen | step.bit)
    heads = heads[:MAX_FRONTIER]
    if max(step.next_round for step in heads) < open_round(alert_state):
        heads.append(_latest(alert_state))
    return tuple(step.event.id for step in heads)


def _outcome(number: int, level: int | None, casts: dict[bytes, Cast], *, raising: bool = False) -> Outcome:
    # In a crowd, the ballots that back the outcome are cited first.
    chosen = sorted(casts.values(), key=lambda cast: (-cast.level if raising else cast.level, cast.event.id))
    return Outcome(number, level, tuple(cast.event.id for cast in chosen[:MAX_REFS]))


def _standing(alert_state: AlertState, casts: dict[bytes, Cast]) -> tuple[int, Electorate]:
    """The level that these ballots had before them, and their rules: the fold will judge by the same."""
    past = alert_state.widen(reduce(or_, (cast.past for cast in casts.values())))
    return (alert_state.state(past) or alert_state.winning_claim).level, alert_state.electorate(past)


def _raising(
    alert_state: AlertState, number: int, casts: dict[bytes, Cast], present: Collection[bytes]
) -> Outcome | None:
    base, electorate = _standing(alert_state, casts)
    floor = electorate.raise_floor(alert_state.trust_log.heads())
    for level in range(5, max(base, alert_state.winning_claim.level), -1):
        if electorate.raises(level, casts, floor, present):
            return _outcome(number, level, casts, raising=True)
    return None


def _late_raise(alert_state: AlertState, present: Collection[bytes]) -> Outcome | None:
    """Ballots that were on their way, or beyond a partition, can still raise after their round ended."""
    decided = [claim.step for claim in alert_state.claims if claim.kind in ("decision", "order")]
    last = max((step.round for step in decided), default=1)
    spent = reduce(or_, (step.past for step in decided if step.event.kind == "order"), 0)
    for number in range(last, open_round(alert_state)):
        casts = one_each(cast for cast in alert_state.casts[number] if not cast.bit & spent)
        ran_short = any(step.round == number and step.event.kind == "decision" for step in decided)
        if casts and (outcome := _raising(alert_state, number, casts, present if ran_short else ())):
            return outcome
    return None


def due(
    alert_state: AlertState, present: Collection[bytes], *, expired: bool, may_lower: bool
) -> Outcome | None:
    """While the round runs the shares are of those `present`; once it has `expired`, of the ballots cast."""
    if late := _late_raise(alert_state, present):
        return late
    number, casts = open_round(alert_state), open_ballots(alert_state)
    if not casts:
        return None
    present = () if expired else present
    if outcome := _raising(alert_state, number, casts, present):
        return outcome
    base, electorate = _standing(alert_state, casts)
    for level in range(base if may_lower else 0):
        if electorate.lowers(level, casts, present):
            return _outcome(number, level, casts)
    return _outcome(number, None, casts) if expired else None
