"""Which groups an alert goes to, and which reports are one incident."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import get_args
from zoneinfo import ZoneInfo

from consensus._bodies import Position
from consensus._names import normalise
from node._base import geo
from node._core.journal import PLAUSIBLE
from node._response.playbook import Day, Playbook, Route, among

_HOURS = re.compile(r"(\d\d?):([0-5]\d) ?[-\u2013] ?(\d\d?):([0-5]\d)")
_DAY_MINUTES = 24 * 60


@dataclass(frozen=True, slots=True)
class RoutingInput:
    type: str
    zone: str
    raiser: bytes
    position: Position | None
    time: int
    """The raiser's clock, so that every node reads a schedule alike."""
    qualified: bool = True


def span(hours: str) -> tuple[int, int] | None:
    """Minutes after midnight, or None if these are no hours."""
    if (match := _HOURS.fullmatch(hours.strip())) is None:
        return None
    start, end = int(match[1]) * 60 + int(match[2]), int(match[3]) * 60 + int(match[4])
    within_a_day = start < _DAY_MINUTES and end <= _DAY_MINUTES
    is_empty = start == end
    if not within_a_day or is_empty:
        return None
    return start, end


def _in_hours(route: Route, timezone: str | None, time: int) -> bool | None:
    if not (route.hours or route.days):
        return True
    if time not in PLAUSIBLE:
        return None
    try:
        local = datetime.fromtimestamp(time / 1000, ZoneInfo(route.timezone or timezone or "UTC"))
    except (KeyError, ValueError, OSError):
        # Another node may know a time zone that this one does not.
        return None
    start, end = span(route.hours or "") or (0, _DAY_MINUTES)
    minute = local.hour * 60 + local.minute
    inside = start <= minute < end if start < end else not end <= minute < start
    # A night belongs to the day on which it begins.
    day = local - timedelta(days=minute < start)
    return inside and (not route.days or get_args(Day)[day.weekday()] in route.days)


def _tests(book: Playbook, route: Route, alert: RoutingInput) -> list[bool | None]:
    """None is for what cannot be known."""
    raisers = {book.keys.get(name) for group in route.raisers for name in book.groups.get(group, ())}
    return [
        not route.raisers or alert.raiser in raisers,
        not route.zones or among(alert.zone, route.zones),
        not route.types or among(alert.type, route.types) or (False if alert.qualified else None),
        route.area is None or (alert.position and geo.contains(route.area, alert.position)),
        _in_hours(route, book.timezone, alert.time),
    ]


def routes(book: Playbook, alert: RoutingInput) -> list[Route]:
    """The first that surely fits, and all before it that might: doubt calls more people, never fewer."""
    found = []
    for route in book.route:
        tests = _tests(book, route, alert)
        if False not in tests:
            found.append(route)
            if None not in tests:
                break
    return found


def long_apart(book: Playbook, one: RoutingInput, other: RoutingInput) -> bool:
    dated = one.time in PLAUSIBLE and other.time in PLAUSIBLE
    return dated and abs(one.time - other.time) > 1000 * book.incident_seconds


def same_incident(book: Playbook, one: RoutingInput, other: RoutingInput) -> bool:
    """For two reports that reached a node close together. Clocks only keep apart what catch-up brought."""
    if normalise(one.type) != normalise(other.type) or long_apart(book, one, other):
        return False
    if one.position and other.position:
        return geo.distance(one.position, other.position) <= book.incident_metres
    return one.zone == other.zone
