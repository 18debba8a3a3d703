"""The causal order of one alert's decisive events: which of them had seen which."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from msgspec import Struct

from consensus._bodies import Ballot, Body, Decision, Order
from consensus._envelope import Event


class StepSet(Struct, frozen=True, gc=False):
    """A set of one alert's steps, kept as one bit for each.

    Every step carries the set of all its ancestors, so ordinary sets would be large and slow to join.
    """

    bits: int = 0

    @staticmethod
    def of(steps: Iterable["Step"]) -> "StepSet":
        bits = 0
        for step in steps:
            bits |= step.bit
        return StepSet(bits)

    @staticmethod
    def union(sets: Iterable["StepSet"]) -> "StepSet":
        bits = 0
        for one in sets:
            bits |= one.bits
        return StepSet(bits)

    def __contains__(self, step: "Step") -> bool:
        return self.bits & step.bit != 0

    def __or__(self, other: "StepSet") -> "StepSet":
        return StepSet(self.bits | other.bits)

    def __and__(self, other: "StepSet") -> "StepSet":
        return StepSet(self.bits & other.bits)

    def __len__(self) -> int:
        return self.bits.bit_count()

    def overlaps(self, other: "StepSet") -> bool:
        return self.bits & other.bits != 0


NO_STEPS = StepSet()


@dataclass(frozen=True, slots=True)
class Step:
    """A step is an event with its place in the alert's history."""

    event: Event
    body: Body | None
    bit: int
    """The power of two that stands for this step in a `StepSet`."""
    past: StepSet
    """All that the event builds on, directly or not. That is what its author had seen."""
    round: int

    @property
    def next_round(self) -> int:
        """The lowest round of anything that builds on this step."""
        ends_its_round = self.event.kind in ("decision", "order")
        return self.round + 1 if ends_its_round else self.round

    @property
    def in_its_round(self) -> bool:
        """Whether the round that the event states, if it states one, is the one that its past gives it."""
        if isinstance(self.body, Ballot | Decision | Order):
            return self.body.round == self.round
        return True


def arrange(events: Iterable[Event], read: Callable[[Event], Body | None]) -> dict[bytes, Step]:
    """The steps by event id, ancestors and earlier rounds first. One whose past is missing is left out."""
    steps: dict[bytes, Step] = {}
    waiting_for: dict[bytes, list[Event]] = defaultdict(list)
    todo = list(events)
    while todo:
        event = todo.pop()
        # An alarm waits for nothing.
        refs = () if event.kind == "raise" else event.refs
        missing = next((name for name in refs if name not in steps), None)
        if missing is not None:
            waiting_for[missing].append(event)
            continue
        parents = [steps[name] for name in refs]
        past = StepSet.of(parents) | StepSet.union(parent.past for parent in parents)
        number = max((parent.next_round for parent in parents), default=1)
        steps[event.id] = Step(event, read(event), 1 << len(steps), past, number)
        todo += waiting_for.pop(event.id, ())
    # A step's past is larger than that of any of its ancestors, and the id settles the rest alike everywhere.
    ordered = sorted(steps.values(), key=lambda step: (step.round, len(step.past), step.event.id))
    return {step.event.id: step for step in ordered}
