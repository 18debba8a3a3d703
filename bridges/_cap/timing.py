"""When a warning is in force, in words, and how loud it should be at a given time."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from msgspec import Struct

# A warning rings this long before it begins, so that people hear of tomorrow's storm today.
LEAD = timedelta(hours=24)
QUIET_SEVERITY = 1


class Period(Struct, frozen=True):
    """Of one block of a message. It has no start if people must act at once."""

    severity: int
    start: datetime | None
    end: datetime | None

    def is_near(self, now: datetime) -> bool:
        return self.start is None or self.start - now <= LEAD

    def is_over(self, now: datetime) -> bool:
        # A sender that ends a warning before its start has got one of the two wrong.
        return self.end is not None and self.end < now and (self.start is None or self.start < now)


def expired(periods: Sequence[Period], now: datetime | None) -> bool:
    """`now` is None when the clock cannot be trusted, and then every warning is in force."""
    return now is not None and all(one.is_over(now) for one in periods)


def severity_at(periods: Sequence[Period], now: datetime | None) -> int:
    near = (one.severity for one in periods if now is None or one.is_near(now))
    return max(near, default=QUIET_SEVERITY)


def _written(time: datetime) -> str:
    """In the sender's own time zone, which is usually the reader's."""
    return f"{time:%Y-%m-%d %H:%M} {time.tzname()}"


def in_words(start: datetime | None, end: datetime | None) -> str:
    if start and end:
        return f"From {_written(start)} until {_written(end)}."
    if start:
        return f"From {_written(start)}."
    return f"Until {_written(end)}." if end else ""
