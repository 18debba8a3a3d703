"""Reading stations, vehicles and people from the spreadsheets that a brigade keeps."""

import re
from pathlib import Path

from consensus._bodies import MAX_NAME
from consensus._names import normalise
from node._base.errors import Refusal
from node._base.spreadsheet import Columns, Row, read_table
from node._response.playbook import (
    MAX_ITEMS,
    MAX_RESOURCES,
    FireStation,
    Person,
    Roster,
    Vehicle,
    unknown,
)

_NAME = ("nom", "id")
_STATION = ("base", "centre", "caserne", "wache")
_AVAILABLE = ("disponible", "verfügbar")
_STATIONS: Columns = {
    "name": (*_NAME, "station"),
    "lat": ("latitude", "breite"),
    "lon": ("longitude", "lng", "long", "länge"),
    "turnout": ("turnout minutes",),
}
_VEHICLES: Columns = {
    "name": (*_NAME, "vehicle", "call sign"),
    "type": ("kind", "typ"),
    "station": _STATION,
    "available": _AVAILABLE,
}
_PEOPLE: Columns = {
    "name": (*_NAME, "person"),
    "station": _STATION,
    "skills": ("compétences", "qualifications", "fähigkeiten"),
    "on_duty": ("duty", "de garde", "im dienst"),
    "available": _AVAILABLE,
    "outings": ("sorties", "einsätze"),
}
_YES = ("yes", "y", "true", "1", "1.0", "x", "oui", "vrai", "ja", "wahr")
_NO = ("no", "n", "false", "0", "0.0", "non", "faux", "nein", "falsch")


def _name(row: Row, column: str) -> str:
    if not row.text(column):
        raise row.fault(f"{column} is empty")
    if len(row.text(column)) > MAX_NAME:
        raise row.bad(column, f"which is longer than {MAX_NAME} characters")
    return row.text(column)


def _flag(row: Row, column: str, filled: set[str]) -> bool:
    """In a column of crosses a blank means no, and elsewhere it could mean either."""
    word = row.text(column).lower()
    if not filled or word in _YES:
        return True
    if word in _NO or (not word and filled == {"x"}):
        return False
    raise row.bad(column, "which is neither yes nor no")


def _flags(rows: list[Row], column: str) -> list[bool]:
    filled = {row.text(column).lower() for row in rows} - {""}
    return [_flag(row, column, filled) for row in rows]


def _rows(path: Path, columns: Columns, required: tuple[str, ...], most: int) -> list[Row]:
    rows, seen = read_table(path, columns, required), dict[str, int]()
    if not 0 < len(rows) <= most:
        raise Refusal(f"{path} has {len(rows)} rows below its headings, and must have from 1 to {most}.")
    for row in rows:
        if (first := seen.setdefault(normalise(_name(row, "name")), row.line)) != row.line:
            raise row.bad("name", f"as in row {first}")
    return rows


def _station(row: Row) -> FireStation:
    lat, lon = row.number("lat", -90, 90), row.number("lon", -180, 180)
    if lat is None or lon is None:
        raise row.fault("a station needs lat and lon")
    return FireStation(name=row.text("name"), position=(lat, lon), turnout=row.count("turnout", 120) or 0)


def _skills(row: Row) -> tuple[str, ...]:
    parts = re.split(r"[,;+|/]", row.text("skills")) if row.has("skills") else []
    skills = tuple(sorted({normalise(part) for part in parts} - {""}))
    if len(skills) > MAX_ITEMS or any(len(skill) > MAX_NAME for skill in skills):
        raise row.bad("skills", "which is too long; put commas between skills")
    return skills


def read_roster(stations: Path, vehicles: Path, people: Path) -> Roster:
    bases = tuple(map(_station, _rows(stations, _STATIONS, ("name", "lat", "lon"), MAX_ITEMS)))
    names = {normalise(one.name): one.name for one in bases}

    def base(row: Row) -> str:
        if normalise(_name(row, "station")) not in names:
            raise row.fault(unknown("station", row.text("station"), names.values()))
        return names[normalise(row.text("station"))]

    fleet = _rows(vehicles, _VEHICLES, ("name", "type", "station"), MAX_RESOURCES)
    staff = _rows(people, _PEOPLE, ("name", "station", "skills"), MAX_RESOURCES)
    return Roster(
        stations=bases,
        vehicles=tuple(
            Vehicle(name=row.text("name"), type=_name(row, "type").lower(), station=base(row), available=free)
            for row, free in zip(fleet, _flags(fleet, "available"), strict=True)
        ),
        people=tuple(
            Person(
                name=row.text("name"),
                station=base(row),
                skills=_skills(row),
                on_duty=on_duty,
                available=free,
                outings=row.count("outings", 10**6) or 0,
            )
            for row, on_duty, free in zip(
                staff, _flags(staff, "on_duty"), _flags(staff, "available"), strict=True
            )
        ),
    )
