"""Whether a playbook holds together. Every node asks this of one that it is sent."""

from node._response import planning, routing
from node._response.missions import Engine
from node._response.playbook import Fault, Playbook, unknown


def _check_routes(book: Playbook) -> None:
    if book.backup and book.backup not in book.groups:
        raise Fault("backup", unknown("group", book.backup, book.groups))
    for number, route in enumerate(book.route, 1):
        place = f"route[{number}]"
        for group in filter(None, (route.group, route.backup, *route.raisers)):
            if group not in book.groups:
                raise Fault(place, unknown("group", group, book.groups))
        if route.hours and routing.span(route.hours) is None:
            raise Fault(place, f"the hours {route.hours} are not like 08:00-18:00")
        if (route.hours or route.days) and not (route.timezone or book.timezone):
            raise Fault(place, 'hours and days need a timezone, such as "Europe/Zurich"')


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
