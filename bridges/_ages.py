"""How old a report is, for those that go out late."""

from datetime import datetime

from bridges.toolkit import PLAUSIBLE, counted

_UNITS = (("day", 86400), ("hour", 3600), ("minute", 60))


def age(time: str, now: float) -> int | None:
    """Seconds since an RFC 3339 time. None if either clock was not set, or the time is yet to come."""
    then = datetime.fromisoformat(time).timestamp()
    if int(then * 1000) not in PLAUSIBLE or int(now * 1000) not in PLAUSIBLE or then > now:
        return None
    return int(now - then)


def ago(seconds: int) -> str:
    """In the largest unit of which there are two, so that "1 day" never stands for 47 hours."""
    for name, size in _UNITS:
        if seconds >= 2 * size:
            return f"{counted(seconds // size, name)} ago"
    return f"{counted(seconds, 'second')} ago"
