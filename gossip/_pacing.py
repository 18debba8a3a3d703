"""Keeping a slow link's queue short.

What has been written cannot be overtaken. Sockets and modems take minutes' worth of a slow link, so a new
alarm would wait behind it all. The pacer therefore lets only a *window* of bytes be on its way. It learns
what has arrived from pings, which the peer answers in order, and sizes the window so that queues stay short.
"""

import math
from collections import deque
from typing import NamedTuple

from gossip._outbox import MAX_ROOM, Room

SMALLEST_WINDOW = 1024
FIRST_WINDOW = 4 * 1024
LARGEST_WINDOW = 128 * 1024
# Beyond the window, for alerts alone.
RESERVE = 2 * 1024
# The window grows while a ping's wait in queues is short, and shrinks when it is long.
SHORT_WAIT_SECONDS = 1.0
LONG_WAIT_SECONDS = 2.0
# An answer can be held up by what the peer is sending. That must not stop us for good.
ANSWER_SECONDS = 30.0
# What was learnt about a link is not trusted after this long.
IDLE_SECONDS = 10.0


class _Ping(NamedTuple):
    at: float
    written: int
    """How many bytes had been written before it."""


class Pacer:
    def __init__(self) -> None:
        self.window = FIRST_WINDOW
        self.round_trip: float | None = None
        """That of the latest ping, with its time in queues."""
        self._shortest = math.inf
        self._written = 0
        self._arrived = 0
        self._pinged: int | None = None
        self._pings: deque[_Ping] = deque()
        self._given_up = 0
        self._full_at = -math.inf
        self._shrunk_at = -math.inf

    def room(self, now: float) -> Room:
        while self._pings and now - self._pings[0].at > ANSWER_SECONDS:
            self._arrived = self._pings.popleft().written
            self._given_up += 1
        if self.window > FIRST_WINDOW and not self._pings and now - self._full_at > IDLE_SECONDS:
            self.window = FIRST_WINDOW
            self._arrived = self._pinged = self._written
        free = self.window - (self._written - self._arrived)
        return Room(urgent=min(MAX_ROOM, free + RESERVE), other=min(MAX_ROOM, free))

    def wrote(self, size: int, now: float) -> None:
        self._written += size
        if self._written - self._arrived >= self.window:
            self._full_at = now

    def wants_ping(self) -> bool:
        """The first goes on the empty link, and measures it with no queue."""
        return self._pinged is None or self._written - self._pinged >= self.window // 2

    def pinged(self, now: float) -> None:
        self._pinged = self._written
        self._pings.append(_Ping(now, self._written))

    def answered(self, now: float) -> None:
        if self._given_up:
            self._given_up -= 1
            return
        if not self._pings:
            return
        ping = self._pings.popleft()
        newly_arrived = ping.written - self._arrived
        self._arrived = ping.written
        self.round_trip = now - ping.at
        self._shortest = min(self._shortest, self.round_trip)
        waited = self.round_trip - self._shortest
        if waited < SHORT_WAIT_SECONDS and self._full_at >= ping.at - self.round_trip:
            self.window = min(LARGEST_WINDOW, self.window + newly_arrived)
        elif waited > LONG_WAIT_SECONDS and ping.at > self._shrunk_at:
            self.window = max(SMALLEST_WINDOW, self.window // 2)
            self._shrunk_at = now
