"""Fall detection from accelerometer samples: weightlessness, an impact, and then lying still."""

import math

FREE_FALL_G = 0.5
FREE_FALL_SECONDS = 0.15
IMPACT_G = 2.5
IMPACT_WITHIN_SECONDS = 0.6
SETTLE_SECONDS = 0.5
STILL_G = 0.2
STILL_SECONDS = 1.5

Sample = tuple[float, float, float]


class FallDetector:
    def __init__(self) -> None:
        self._weightless_since: float | None = None
        self._fell_at = -math.inf
        self._impact_at: float | None = None

    def feed(self, time: float, sample: Sample) -> bool:
        """True once for each fall. Someone who jumps, or gets up at once, has not fallen."""
        force = math.hypot(*sample)
        if force >= FREE_FALL_G:
            self._weightless_since = None
        elif self._weightless_since is None:
            self._weightless_since = time
        elif time - self._weightless_since >= FREE_FALL_SECONDS:
            self._fell_at = time
        if force >= IMPACT_G and time - self._fell_at <= IMPACT_WITHIN_SECONDS:
            self._impact_at = time
        if self._impact_at is None or time - self._impact_at < SETTLE_SECONDS:
            return False
        if abs(force - 1) > STILL_G:
            self._impact_at = None
        elif time - self._impact_at >= SETTLE_SECONDS + STILL_SECONDS:
            self._impact_at = None
            return True
        return False
