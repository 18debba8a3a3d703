"""What `response check` says of the routes: hours in which none holds, and routes that are never reached."""

from collections.abc import Iterator
from functools import cache, reduce
from itertools import groupby
from operator import or_

from consensus._names import normalise
from node._base.text import listed
from node._response import schedule
from node._response.playbook import Playbook, Route
from node._response.schedule import DAY_MINUTES, DAYS

WEEK_MINUTES = 7 * DAY_MINUTES
MAX_GAPS_NAMED = 14

Week = int
"""A set of the minutes of the week, one bit for each, from Monday's midnight."""
ALWAYS: Week = (1 << WEEK_MINUTES) - 1


@cache
def _week(hours: str | None, days: tuple[str, ...]) -> Week:
    start, end = schedule.span(hours or "") or (0, DAY_MINUTES)
    length = end - start if start < end else end - start + DAY_MINUTES
    week = 0
    for day in days or DAYS:
        week |= ((1 << length) - 1) << (DAYS.index(day) * DAY_MINUTES + start)
    # Sunday's night runs into Monday.
    return (week | week >> WEEK_MINUTES) & ALWAYS


def _includes(wider: tuple[str, ...], narrower: tuple[str, ...]) -> bool:
    """An empty list is no condition at all."""
    return not wider or (bool(narrower) and set(map(normalise, narrower)) <= set(map(normalise, wider)))


def _takes(book: Playbook, earlier: Route, route: Route) -> Week:
    """When `earlier` surely holds for the alerts that fit `route`. Severity and holidays are left aside."""
    same_clock = (earlier.timezone or book.timezone) == (route.timezone or book.timezone)
    as_wide = (
        _includes(earlier.raisers, route.raisers)
        and _includes(earlier.zones, route.zones)
        and _includes(earlier.types, route.types)
        and _includes(earlier.dates, route.dates)
        and earlier.area in (None, route.area)
        and earlier.drill in (None, route.drill)
        and (same_clock or not earlier.is_timed)
    )
    return _week(earlier.hours, earlier.days) if as_wide else 0


def _left(book: Playbook, route: Route, others: tuple[Route, ...], severity: int, *, holiday: bool) -> Week:
    """The minutes of `route` that none of `others` takes, at one severity and on one kind of day."""
    taken = (
        _takes(book, other, route)
        for other in others
        if other.min_severity <= severity <= other.max_severity and other.holidays in (None, holiday)
    )
    return _week(route.hours, route.days) & ~reduce(or_, taken, 0)


def _kinds_of_day(book: Playbook) -> list[bool]:
    return [False, True] if book.holidays else [False]


def _in_words(week: Week) -> str:
    if week == ALWAYS:
        return "at any hour"
    gaps = []
    for number, day in enumerate(DAYS):
        start = 0
        for free, run in groupby(
            week >> (number * DAY_MINUTES + minute) & 1 for minute in range(DAY_MINUTES)
        ):
            end = start + len(list(run))
            if free:
                gaps.append(f"{day} {start // 60:02}:{start % 60:02}-{end // 60:02}:{end % 60:02}")
            start = end
    return f"on {listed(gaps, MAX_GAPS_NAMED)}"


def unreached(book: Playbook) -> Iterator[str]:
    """It can miss one, and never accuses a route that some alert reaches."""
    for index, route in enumerate(book.route):
        cases = [
            (severity, holiday)
            for severity in range(route.min_severity, route.max_severity + 1)
            for holiday in _kinds_of_day(book)
            if route.holidays in (None, holiday)
        ]
        if not cases:
            yield f"Route {index + 1} is never reached, because the playbook lists no holidays."
        elif not any(_left(book, route, book.route[:index], level, holiday=day) for level, day in cases):
            yield f"Route {index + 1} is never reached, because the routes above it take all of its alerts."


def gaps(book: Playbook) -> Iterator[str]:
    """For each kind of alert that a route is written for, the hours in which it has none."""
    kinds = {(one.types, one.zones, one.raisers, one.area): one for one in book.route if not one.drill}
    for route in kinds.values():
        # The same alerts at any hour, and never drills.
        kind = Route(
            group=route.group,
            types=route.types,
            zones=route.zones,
            raisers=route.raisers,
            area=route.area,
            drill=False,
        )
        what = [f"of type {listed(list(route.types))}"] * bool(route.types)
        what += [f"in {listed(list(route.zones))}"] * bool(route.zones)
        what += [f"from {listed(list(route.raisers))}"] * bool(route.raisers)
        what += ["in a route's area"] * bool(route.area)
        yield from _gaps_of(book, kind, " ".join(["Alerts", *what]))


def _gaps_of(book: Playbook, kind: Route, what: str) -> Iterator[str]:
    ordinary = dict[int, Week]()
    for holiday in _kinds_of_day(book):
        levels: dict[Week, list[str]] = {}
        for severity in range(book.backup_from, 6):
            left = _left(book, kind, book.route, severity, holiday=holiday)
            if left and left != ordinary.get(severity):
                levels.setdefault(left, []).append(str(severity))
            ordinary[severity] = left
        for left, severities in levels.items():
            some = "" if len(severities) == 6 - book.backup_from else f" at severity {listed(severities)}"
            yield f"{what} have no route{some}{' on holidays' * holiday} {_in_words(left)}."
