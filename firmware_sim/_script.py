"""Playing a script: a generator that does something, and then yields what it has to wait for."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from firmware_sim._venue import Venue

POLL_SECONDS = 0.25


class Wait(NamedTuple):
    what: str
    condition: Callable[[], object]


Script = Iterator[Wait]


def pause(venue: Venue, seconds: float) -> Wait:
    end = venue.mesh.now + seconds
    return Wait("a pause", lambda: venue.mesh.now >= end)


def play(venue: Venue, script: Script) -> None:
    def advance(wait: Wait | None) -> None:
        while wait is not None and wait.condition():
            wait = next(script, None)
        if wait is None:
            del venue.waiting[script]
            return
        venue.waiting[script] = wait.what
        venue.mesh.after(POLL_SECONDS, lambda: advance(wait))

    advance(Wait("its start", lambda: venue.waiting.setdefault(script, "its start")))
