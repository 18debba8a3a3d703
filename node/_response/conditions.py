"""The condition of a mission rule. Python's parser reads it; nothing in it is ever run as code."""

import ast
import operator
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from consensus._names import normalise
from node._response.playbook import Fault, unknown

MAX_NESTING = 16
TOTAL = "missions"

Facts = Mapping[str, Any]
Test = Callable[[Facts, Mapping[str, int]], bool]

_COMPARE: dict[type[ast.cmpop], Callable[[Any, Any], bool]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_MIRRORED = {ast.Lt: ast.Gt, ast.LtE: ast.GtE, ast.Gt: ast.Lt, ast.GtE: ast.LtE}
_WORDS = {"true": True, "false": False}


def sort_of(value: object) -> str:
    if isinstance(value, bool):
        return "true or false"
    return "text" if isinstance(value, str) else "a number" if isinstance(value, int | float) else "a list"


def _both(first: Test, second: Test) -> Test:
    return lambda facts, counts: first(facts, counts) and second(facts, counts)


def _either(first: Test, second: Test) -> Test:
    return lambda facts, counts: first(facts, counts) or second(facts, counts)


class Condition:
    def __init__(self, text: str, place: str, samples: Facts, kinds: Mapping[str, object]) -> None:
        """`samples` has a value of each attribute, and `kinds` the kinds of mission."""
        self._place, self._samples, self._kinds = place, samples, kinds
        self.counts: set[str] = set()
        self.constants: dict[str, set[Any]] = defaultdict(set)
        """Each attribute that it reads, and what it is compared with."""
        try:
            tree = ast.parse(text.strip().replace("\n", " "), mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise Fault(
                place, f"{text!r} is not a condition such as type == 'fire' and severity >= 3"
            ) from None
        self.holds = self._test(tree.body, True, 0)

    def _fault(self, node: ast.expr, cause: str) -> Fault:
        return Fault(self._place, f"{ast.unparse(node)} {cause}")

    def _test(self, node: ast.expr, positive: bool, depth: int) -> Test:
        if depth > MAX_NESTING:
            raise Fault(self._place, f"the condition is nested more than {MAX_NESTING} deep")
        match node:
            case ast.BoolOp(op, values):
                test, *others = (self._test(one, positive, depth + 1) for one in values)
                for other in others:
                    test = (_both if isinstance(op, ast.And) else _either)(test, other)
                return test
            case ast.UnaryOp(ast.Not(), operand):
                inner = self._test(operand, not positive, depth + 1)
                return lambda facts, counts: not inner(facts, counts)
            case ast.Name(word) if word in _WORDS:
                return lambda facts, counts: _WORDS[word]
            case ast.Name(name) if name != TOTAL:
                self._attribute(node, name, [True])
                return lambda facts, counts: bool(facts[name])
            case ast.Compare(left, [ast.In() | ast.NotIn() as op], [right]):
                return self._membership(node, left, right, isinstance(op, ast.In))
            case ast.Compare(left, [op], [right]) if type(op) in _COMPARE:
                if isinstance(left, ast.Constant):
                    return self._comparison(node, right, _MIRRORED.get(type(op), type(op)), left, positive)
                return self._comparison(node, left, type(op), right, positive)
        raise self._fault(node, "is not one comparison; join comparisons with and, or and not")

    def _constant(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(word) if word in _WORDS:
                return _WORDS[word]
            case ast.Constant(str(text)):
                return normalise(text)
            case ast.Constant(int(number) | float(number)) if number < 1e12:
                return number
            case ast.UnaryOp(ast.USub(), ast.Constant(int(number) | float(number))) if number < 1e12:
                return -number
        raise self._fault(node, "is not a number, true, false, or text in quotes")

    def _attribute(self, node: ast.expr, name: str, values: list[Any]) -> None:
        if name not in self._samples:
            raise Fault(self._place, unknown("attribute", name, self._samples))
        if any(sort_of(value) != sort_of(self._samples[name]) for value in values):
            raise self._fault(node, f"cannot be tested, because {name} is {sort_of(self._samples[name])}")
        self.constants[name].update(values)

    def _membership(self, node: ast.expr, left: ast.expr, right: ast.expr, wanted: bool) -> Test:
        match left, right:
            case _, ast.Name("risks"):
                risk = self._constant(left)
                self.constants["risks"].add(risk)
                return lambda facts, counts: (risk in facts["risks"]) == wanted
            case ast.Name(name), (ast.List(items) | ast.Tuple(items)) if name != TOTAL:
                values = [self._constant(item) for item in items]
                self._attribute(node, name, values)
                return lambda facts, counts: (facts[name] in values) == wanted
        raise self._fault(node, "is not like 'gas' in risks, or type in ['fire', 'flood']")

    def _comparison(
        self, node: ast.expr, left: ast.expr, op: type[ast.cmpop], right: ast.expr, positive: bool
    ) -> Test:
        compare, value = _COMPARE[op], self._constant(right)
        match left:
            case ast.Name(name) if name != TOTAL:
                self._attribute(node, name, [value])
                if op in _MIRRORED and sort_of(value) != "a number":
                    raise self._fault(node, "puts in order what is not a number")
                return lambda facts, counts: compare(facts[name], value)
            case ast.Name():
                kind = TOTAL
            case ast.Attribute(ast.Name("missions"), kind):
                if kind not in self._kinds:
                    raise Fault(self._place, unknown("mission", kind, self._kinds))
            case _:
                raise self._fault(left, "is not an attribute, missions, or missions.KIND")
        if sort_of(value) != "a number":
            raise self._fault(node, "compares a count with what is not a number")
        if op not in ((ast.Gt, ast.GtE) if positive else (ast.Lt, ast.LtE)):
            where = "" if positive else "under not "
            raise self._fault(node, f"{where}is not monotone: more missions could make the condition false")
        self.counts.add(kind)
        return lambda facts, counts: compare(counts[kind], value)
