"""Severity, drills, dates and rotas in routes; what the check says of them; and the first release's copy."""

from datetime import datetime
from itertools import product

import pytest

from node._response import first_release, routing, validate
from node._response.loading import read_playbook

GROUPS = "".join(f'{name} = ["Chloé"]\n' for name in ("a", "b", "c", "desk", "chief", "mayor", "trainer"))
BOOK = f"""
timezone = "Europe/Zurich"
backup = "chief"
tiers\u00a0= ["Mayor"]
holidays = ["12-31..01-02", 2027-03-26]
[groups]
{GROUPS}
[rota.duty]
turns = ["a", "b", "c"]
start = 2027-01-04T08:00:00
[[route]]
drill = true
group = "TRAINER"
[[route]]
max_severity = 1
group = "desk"
[[route]]
dates = ["2027-08-01..2027-08-03"]
group = "chief"
backup = "duty"
[[route]]
days = ["Mon-Wed", "Friday"]
hours = "08:00-08:00"
holidays = false
group = "desk"
[[route]]
types = "fire"
group = "duty"
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "book.toml").write_text(text, "cp1252")
        return read_playbook(tmp_path / "book.toml")

    return read


def alert(time, kind="fire", **fields):
    milliseconds = int(datetime.fromisoformat(time).timestamp() * 1000)
    return routing.RoutingInput(kind, "hall", b"x", None, milliseconds, **fields)


@pytest.mark.parametrize(
    ("given", "tiers"),
    [
        (alert("2027-01-07T12:00Z"), "a, chief, mayor"),
        (alert("2027-01-14T12:00Z"), "b, chief, mayor"),
        (alert("2027-01-03T12:00Z"), "c, chief, mayor"),
        (alert("2027-01-07T06:59Z"), "desk, chief, mayor"),
        (alert("2027-01-07T07:00Z"), "a, chief, mayor"),
        (alert("2027-01-01T12:00Z"), "c, chief, mayor"),
        (alert("2027-03-26T12:00Z"), "c, chief, mayor"),
        (alert("2027-01-07T12:00Z", drill=True), "trainer, chief, mayor"),
        (alert("2027-01-07T12:00Z", severity=1), "desk, chief, mayor"),
        (alert("2027-01-07T12:00Z", "flood"), ", chief, mayor"),
        # The handover stays at eight in summer time.
        (alert("2027-08-02T05:59Z"), "chief, c, mayor"),
        (alert("2027-08-02T06:00Z"), "chief, a, mayor"),
        (alert("1970-01-01T12:00Z"), "chief desk a b c, a b c chief, mayor"),
    ],
)
def test_who_is_called_in_turn(read, given, tiers):
    book, _ = read(BOOK)
    assert book.groups["a"] == ("Chloé",)
    assert ", ".join(map(" ".join, routing.tiers(book, given))) == tiers


def test_the_first_release_calls_the_same_groups_or_more(read):
    book, _ = read(BOOK)
    older = first_release.readable(book)
    validate.check(older)
    times = [
        f"2027-{day}T{hour}:00Z" for day in ("01-01", "01-07", "01-12", "08-02") for hour in ("05", "12")
    ]
    for time, kind, severity, drill in product(times, ("fire", "flood"), (1, 4), (False, True)):
        given = alert(time, kind, severity=severity, drill=drill)
        (first, *later), (older_first, older_backups) = (
            routing.tiers(book, given),
            routing.tiers(older, given),
        )
        assert set(first) <= set(older_first)
        assert {group for tier in later for group in tier} <= set(older_backups)


def test_a_playbook_with_nothing_new_is_the_same_for_the_first_release(read):
    book, _ = read(f'backup = "b"\n[groups]\n{GROUPS}[[route]]\ngroup = "a"\ntypes = ["fire"]')
    assert first_release.readable(book) == book


@pytest.mark.parametrize(
    ("routes", "warnings"),
    [
        (['hours = "06:00-22:00"', 'hours = "22:00-06:00"'], []),
        (['types = ["fire"]\nhours = "06:00-22:00"', ""], []),
        (
            ['days = ["mon-sat"]\nhours = "06:00-06:00"', 'days = ["sun"]\nhours = "06:00-22:00"'],
            ["Alerts have no route on mon 00:00-06:00, sun 22:00-24:00."],
        ),
        (
            ['types = ["fire"]\nmin_severity = 4', 'types = ["fire"]\nholidays = false'],
            ["Alerts of type fire have no route at severity 2, 3 on holidays at any hour."],
        ),
        (
            ["max_severity = 3", "min_severity = 4", 'zones = ["hall"]'],
            ["Route 3 is never reached, because the routes above it take all of its alerts."],
        ),
    ],
)
def test_the_check_names_gaps_and_routes_that_are_never_reached(read, routes, warnings):
    head = f'timezone = "UTC"\nbackup = "b"\nholidays = ["12-25"]\n[groups]\n{GROUPS}'
    assert read(head + "".join(f'[[route]]\ngroup = "a"\n{route}\n' for route in routes))[1] == warnings
