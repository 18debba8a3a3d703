"""Whether this machine's clock can be believed. Only then may a bridge hold a warning back for its date."""

import time

from bridges.toolkit import PLAUSIBLE

AGREEMENT_SECONDS = 300.0
# A clock that was right drifts by seconds in this time.
CONFIRMED_SECONDS = 30 * 86_400.0


def is_set(seconds: float) -> bool:
    return PLAUSIBLE.start <= seconds * 1000 < PLAUSIBLE.stop


class Clock:
    """It is trusted on the operator's word, or once another clock has agreed with it."""

    def __init__(self, trusted: bool | None = None) -> None:
        self._trusted = trusted
        self._confirmed: tuple[float, float] | None = None

    def confirm(self, other: float) -> None:
        """A time that disagrees proves nothing, since it may come from a cache or a backfill."""
        if abs(other - time.time()) <= AGREEMENT_SECONDS:
            self._confirmed = (time.time(), time.monotonic())

    def now(self) -> float | None:
        """Seconds since 1970, or None if the clock cannot be trusted."""
        now = time.time()
        if not is_set(now):
            return None
        if self._trusted is not None:
            return now if self._trusted else None
        if self._confirmed is None:
            return None
        elapsed = time.monotonic() - self._confirmed[1]
        jumped = abs(now - self._confirmed[0] - elapsed) > AGREEMENT_SECONDS
        return None if jumped or elapsed > CONFIRMED_SECONDS else now
