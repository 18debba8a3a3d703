"""The ordinary ways to write a day, a date or a name in a playbook, brought to the one that is stored."""

import re
from datetime import date
from typing import Any

from consensus._names import normalise
from node._response.schedule import DAYS

_DAY_NAMES = (
    "monday tuesday wednesday thursday friday saturday sunday",
    "lundi mardi mercredi jeudi vendredi samedi dimanche",
    "montag dienstag mittwoch donnerstag freitag samstag sonntag",
)
_DAY_RANGES = {"weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun"}
_LISTS = ("days", "dates", "tiers", "types", "zones", "raisers")


def _day(word: str) -> int | None:
    """Any start of a day's name that fits one day only. "Di" is Sunday in French, and Tuesday in German."""
    word = word.strip(" .")
    found = {
        index for names in _DAY_NAMES for index, name in enumerate(names.split()) if name.startswith(word)
    }
    return found.pop() if len(found) == 1 and len(word) > 1 else None


def _days(written: object) -> list[object]:
    """What is not understood is left as it is, for the check of the settings to name."""
    if not isinstance(written, str):
        return [written]
    text = written.strip().casefold()
    ends = [_day(part) for part in re.split(r"[-\u2013]", _DAY_RANGES.get(text, text), maxsplit=1)]
    first, last = ends[0], ends[-1]
    if first is None or last is None:
        return [written]
    return [DAYS[(first + step) % 7] for step in range((last - first) % 7 + 1)]


def _as_text(value: object) -> object:
    """TOML has dates of its own, which are written without quotes."""
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    return value.isoformat() if isinstance(value, date) else value


def _tables(value: object) -> list[dict[str, Any]]:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return [item for item in items if isinstance(item, dict)]


def _respell(table: dict[str, Any], fields: tuple[str, ...], names: list[str]) -> None:
    """A group may be named in any letter case."""
    spellings = {normalise(name): name for name in names}

    def spelt(value: object) -> object:
        if isinstance(value, list):
            return [spelt(item) for item in value]
        return (
            spellings.get(normalise(value), value) if isinstance(value, str) and value not in names else value
        )

    table |= {field: spelt(table[field]) for field in fields if field in table}


def tidy(playbook: dict[str, Any]) -> None:
    if "holidays" in playbook:
        playbook["holidays"] = _as_text(playbook["holidays"])
    for rota in _tables(playbook.get("rota")):
        rota |= {"start": _as_text(rota["start"])} if "start" in rota else {}
    for route in _tables(playbook.get("route")):
        for name in route.keys() & _LISTS:
            route[name] = _as_text(route[name] if isinstance(route[name], list) else [route[name]])
        if "days" in route:
            route["days"] = [day for written in route["days"] for day in _days(written)]
    tables = (playbook.get("groups"), playbook.get("rota"))
    names = [name for table in tables if isinstance(table, dict) for name in table]
    for table in (playbook, *_tables(playbook.get("route")), *_tables(playbook.get("rota"))):
        _respell(table, ("group", "backup", "tiers", "raisers", "turns"), names)
