"""Which missions a situation calls for: the least fixed point of unordered monotone rules."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise, product
from typing import Any, NamedTuple

from consensus._names import normalise
from node._response.conditions import TOTAL, Condition, Facts, sort_of
from node._response.playbook import Fault, Playbook, unknown

MAX_TRIALS = 512
"""Situations tried for one rule in the search for dead ones. A rule with more is taken to be alive."""

BUILT_IN: Facts = {"type": "", "severity": 3, "zone": "", "drill": False, "risks": frozenset()}
_UNNAMED = "\0"


class Needed(NamedTuple):
    mission: str
    rule: str


def _is_word(name: str) -> bool:
    return name.isascii() and name.isidentifier() and name not in (TOTAL, "true", "false")


class Engine:
    def __init__(self, book: Playbook) -> None:
        """Raises Fault for a rule that is wrong or not monotone."""
        self._book = book
        for table, names in (("attributes", book.attributes), ("missions", book.missions)):
            for name in names:
                if not _is_word(name) or (name in BUILT_IN and table == "attributes"):
                    raise Fault(f"{table}.{name}", "the name is reserved, or is not of a-z, digits and _")
        # By name, so that the order of the file does not even decide which rule gets the credit.
        self._rules = sorted(book.rule, key=lambda rule: rule.name)
        self._conditions: list[Condition] = []
        self._watchers: dict[str, set[int]] = defaultdict(set)
        samples = {**book.attributes, **BUILT_IN}
        for index, rule in enumerate(self._rules):
            place = f"rule {rule.name}"
            if index and self._rules[index - 1].name == rule.name:
                raise Fault(place, "two rules have this name")
            if wrong := rule.at_least.keys() - book.missions.keys():
                raise Fault(place, unknown("mission", min(wrong), book.missions))
            self._conditions.append(Condition(rule.when, place, samples, book.missions))
            for kind in self._conditions[-1].counts:
                self._watchers[kind].add(index)

    @property
    def types(self) -> set[str]:
        """The types of alert that the rules name."""
        return {kind for condition in self._conditions for kind in condition.constants.get("type", ())}

    def situation(self, given: Mapping[str, Any]) -> Facts:
        """Every attribute's value. A device's details may hold anything, so misfits are ignored."""
        facts = {**self._book.attributes, **BUILT_IN}
        facts |= {k: v for k, v in given.items() if k in facts and sort_of(v) == sort_of(facts[k])}
        facts = {name: normalise(value) if isinstance(value, str) else value for name, value in facts.items()}
        return facts | {"risks": frozenset(map(normalise, self._book.sector(facts["zone"]).risks))}

    def resolve(self, facts: Facts) -> list[Needed]:
        counts = dict.fromkeys((TOTAL, *self._book.missions), 0)
        reasons: dict[str, list[Needed]] = defaultdict(list)
        todo, fired = set(range(len(self._rules))), set[int]()
        while todo:
            firing = [index for index in sorted(todo) if self._conditions[index].holds(facts, counts)]
            fired.update(firing)
            grown = set()
            for index in firing:
                rule = self._rules[index]
                for kind, least in rule.at_least.items():
                    if (more := least - counts[kind]) > 0:
                        reasons[kind] += [Needed(kind, rule.name)] * more
                        counts[kind] = least
                        counts[TOTAL] += more
                        grown |= {kind, TOTAL}
            todo = set[int]().union(*(self._watchers.get(kind, ()) for kind in grown)) - fired
        return [one for kind in self._book.missions for one in reasons[kind]]

    def _values(self, name: str, constants: set[Any]) -> list[Any]:
        """One value from each class that a condition can tell apart."""
        sample = {**self._book.attributes, **BUILT_IN}[name]
        if name == "severity":
            return [1, 2, 3, 4, 5]
        if name in ("zone", "risks"):
            named = constants if name == "zone" else ()
            return [*self._book.zones, *named, _UNNAMED]
        if isinstance(sample, bool):
            return [False, True]
        if isinstance(sample, str):
            return [*constants, _UNNAMED]
        edges = sorted(constants) or [0]
        return [edges[0] - 1, *edges, *((low + high) / 2 for low, high in pairwise(edges)), edges[-1] + 1]

    def _trials(self, condition: Condition) -> Iterator[Facts] | None:
        axes = {name: self._values(name, constants) for name, constants in condition.constants.items()}
        if "risks" in axes:
            axes.setdefault("zone", axes.pop("risks"))
        if math.prod(map(len, axes.values())) > MAX_TRIALS:
            return None
        return (self.situation(dict(zip(axes, row, strict=True))) for row in product(*axes.values()))

    def dead(self) -> dict[str, str]:
        """Rules that surely never add a mission, and why. It can miss one, and never accuses a live one."""

        def can_hold(index: int, counts: Mapping[str, int]) -> bool:
            condition = self._conditions[index]
            trials = self._trials(condition)
            return trials is None or any(condition.holds(facts, counts) for facts in trials)

        most, todo = dict.fromkeys((TOTAL, *self._book.missions), 0), set(range(len(self._rules)))
        while alive := {index for index in todo if can_hold(index, most)}:
            todo -= alive
            for kind, least in (pair for index in alive for pair in self._rules[index].at_least.items()):
                most[kind] = max(most[kind], least)
            most[TOTAL] = sum(most[kind] for kind in self._book.missions)
        plenty = dict.fromkeys(most, 10**13)
        found = {
            self._rules[index].name: "the other rules never call for enough missions to set it off"
            if can_hold(index, plenty)
            else "its condition can never hold"
            for index in sorted(todo)
        }
        for rule in self._rules:
            for other in self._rules:
                covers = other.when in ("true", rule.when) and other is not rule and other.name not in found
                if covers and all(other.at_least.get(kind, 0) >= n for kind, n in rule.at_least.items()):
                    found.setdefault(rule.name, f"the rule {other.name} always calls for as much")
        return found
