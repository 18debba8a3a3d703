"""Whether a playbook holds together. Every node asks this of one that it is sent."""

from node._response import planning, schedule
from node._response.missions import Engine
from node._response.playbook import Fault, Playbook, Route, unknown

_NEEDS_TIMEZONE = 'need a timezone, such as "Europe/Zurich"'


def _check_called(book: Playbook, place: str, *names: str | None) -> None:
    for name in filter(None, names):
        if name not in book.groups and name not in book.rota:
            raise Fault(place, unknown("group", name, [*book.groups, *book.rota]))


def _check_groups(book: Playbook, place: str, names: tuple[str, ...]) -> None:
    for name in names:
        if name not in book.groups:
            raise Fault(place, unknown("group", name, book.groups))


def _check_dates(place: str, dates: tuple[str, ...]) -> None:
    for text in dates:
        if schedule.period(text) is None:
            raise Fault(place, f"the date {text} is not like 2027-12-24, 12-25 or 2027-07-01..2027-07-14")


def _check_route(book: Playbook, place: str, route: Route) -> None:
    _check_called(book, place, route.group, route.backup, *route.tiers)
    _check_groups(book, place, route.raisers)
    _check_dates(place, route.dates)
    if route.hours and schedule.span(route.hours) is None:
        raise Fault(place, f"the hours {route.hours} are not like 08:00-18:00")
    if route.is_timed and not (route.timezone or book.timezone):
        raise Fault(place, f"hours and days {_NEEDS_TIMEZONE}")
    if route.min_severity > route.max_severity:
        raise Fault(place, "min_severity is above max_severity")


def _check_routes(book: Playbook) -> None:
    _check_called(book, "backup", book.backup)
    _check_called(book, "tiers", *book.tiers)
    _check_dates("holidays", book.holidays)
    for name, rota in book.rota.items():
        place = f"rota.{name}"
        _check_groups(book, place, rota.turns)
        if name in book.groups:
            raise Fault(place, "a group has this name already")
        if schedule.beginning(rota.start) is None:
            raise Fault(place, f"the start {rota.start} is not a local time such as 2027-01-04T08:00")
        if not book.timezone:
            raise Fault(place, f"rotas {_NEEDS_TIMEZONE}")
    for number, route in enumerate(book.route, 1):
        _check_route(book, f"route[{number}]", route)


def check(book: Playbook) -> Engine:
    _check_routes(book)
    for plan in book.plans:
        planning.check(plan, book.groups)
    stations = {station.name for station in book.roster.stations}
    for zone, sector in book.zones.items():
        for index, name in enumerate(sector.stations):
            if name not in stations:
                raise Fault(f"zones.{zone}.stations", unknown("station", name, stations))
            if name in sector.stations[:index]:
                raise Fault(f"zones.{zone}.stations", f"{name} is there twice")
    for kind, mission in book.missions.items():
        if mission.needed > len(mission.posts):
            raise Fault(f"missions.{kind}", "the minimum is more than the number of posts")
    return Engine(book)
