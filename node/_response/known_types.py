"""Catching a slip in an alert's type. Types are open-ended, so only a near miss is taken for one."""

import difflib

from consensus._names import normalise
from node._response import planning, routing
from node._response.playbook_store import PlaybookVersion

# Two letters of four in each other's place are still this alike.
NEAR = 0.75
_USUAL = ("security", "crowd", "flood", "weather", "gas", "water", "intrusion", "technical", "test")


def meant(version: PlaybookVersion, kind: str) -> str | None:
    """The type that the playbook knows and `kind` nearly is, unless `kind` is known too."""
    book = version.book
    known = {
        *version.engine.types,
        *(normalise(one) for route in book.route for one in route.types),
        *(normalise(plan.type) for plan in (*book.plans, *planning.shipped())),
    }
    if normalise(kind) in (*known, *_USUAL, *routing.CALLS_FOR_HELP, *map(normalise, book.unqualified)):
        return None
    return next(iter(difflib.get_close_matches(normalise(kind), sorted(known), n=1, cutoff=NEAR)), None)


def warnings(version: PlaybookVersion, kind: str) -> list[str]:
    nearest = meant(version, kind)
    return [f"No route, rule or plan knows the type {kind}; the nearest is {nearest}."] if nearest else []
