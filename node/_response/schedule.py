"""When a route holds, and whose turn it is in a rota."""

import re
from datetime import date, datetime, timedelta
from typing import get_args
from zoneinfo import ZoneInfo

from node._core.journal import PLAUSIBLE
from node._response.playbook import Day, Playbook, Route

DAYS: tuple[str, ...] = get_args(Day)
DAY_MINUTES = 24 * 60
LEAP_YEAR = 2028

_HOURS = re.compile(r"(\d\d?):([0-5]\d) ?[-\u2013] ?(\d\d?):([0-5]\d)")
_DATE = re.compile(r"(\d{4}-)?\d\d-\d\d")


def span(hours: str) -> tuple[int, int] | None:
    """Minutes after midnight, or None if these are no hours. An end equal to the start is a day later."""
    if (match := _HOURS.fullmatch(hours.strip())) is None:
        return None
    start, end = int(match[1]) * 60 + int(match[2]), int(match[3]) * 60 + int(match[4])
    return (start, end) if start < DAY_MINUTES and end <= DAY_MINUTES else None


def period(dates: str) -> tuple[str, str] | None:
    """The first and last day of `2027-07-01..2027-07-14`, or of one day. With no years, it is every year."""
    first, _, last = (part.strip() for part in dates.partition(".."))
    last = last or first
    if not (_DATE.fullmatch(first) and _DATE.fullmatch(last)) or len(first) != len(last):
        return None
    yearly = len(first) == len("12-25")
    try:
        for day in (first, last):
            date.fromisoformat(f"{LEAP_YEAR}-{day}" if yearly else day)
    except ValueError:
        return None
    return (first, last) if yearly or first <= last else None


def _among(day: date, periods: tuple[str, ...]) -> bool:
    for first, last in filter(None, map(period, periods)):
        text = day.isoformat()[-len(first) :]
        over_new_year = first > last and not last < text < first
        if first <= text <= last or over_new_year:
            return True
    return False


def local(timezone: str | None, time: int) -> datetime | None:
    """What a clock on the wall shows there, or None if that cannot be known."""
    if time not in PLAUSIBLE:
        return None
    try:
        return datetime.fromtimestamp(time / 1000, ZoneInfo(timezone or "UTC")).replace(tzinfo=None)
    except (KeyError, ValueError, OSError):
        # Another node may know a time zone that this one does not.
        return None


def holds(book: Playbook, route: Route, time: int) -> bool | None:
    if not route.is_timed:
        return True
    if (now := local(route.timezone or book.timezone, time)) is None:
        return None
    start, end = span(route.hours or "") or (0, DAY_MINUTES)
    minute = now.hour * 60 + now.minute
    inside = start <= minute < end if start < end else not end <= minute < start
    # A night belongs to the day on which it begins.
    day = now.date() - timedelta(days=minute < start)
    return (
        inside
        and (not route.days or DAYS[day.weekday()] in route.days)
        and (not route.dates or _among(day, route.dates))
        and (route.holidays is None or route.holidays == _among(day, book.holidays))
    )


def beginning(start: str) -> datetime | None:
    try:
        moment = datetime.fromisoformat(start)
    except ValueError:
        return None
    return None if moment.tzinfo else moment


def on_duty(book: Playbook, name: str, time: int) -> tuple[str, ...]:
    """The group that the name of a group or a rota stands for then. In doubt, it is all of the rota."""
    rota = book.rota.get(name)
    now, start = (local(book.timezone, time), beginning(rota.start)) if rota else (None, None)
    if rota is None or now is None or start is None:
        return book.turns(name)
    # By the clock on the wall, so that the handover keeps its hour when summer time begins.
    turn = (now - start) // timedelta(hours=rota.hours)
    return (rota.turns[turn % len(rota.turns)],)
