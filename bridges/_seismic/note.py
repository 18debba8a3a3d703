"""The words of an alert. The short note fits one SMS."""

import unicodedata
from dataclasses import dataclass

from bridges._seismic.intensity import meaning, roman
from bridges._seismic.quake import Quake, Shaking, moment
from bridges._seismic.scenario import Range, Scenario
from bridges.toolkit import counted

SMS_LETTERS = 160
MAX_CHECKER = 20
NEAR_KM = 100
UNCHECKED = "Automatic, unchecked."

HARM_WORDS = {
    "uninhabitable": "Uninhabitable buildings",
    "homeless": "Homeless",
    "lightly_injured": "Lightly injured",
    "seriously_injured": "Seriously injured",
    "dead": "Dead",
}

_LEADS = {
    "earthquake": "Earthquake",
    "retracted": "WITHDRAWN: no earthquake",
    "blast": "BLAST, not an earthquake:",
    "other": "NOT AN EARTHQUAKE:",
}
# One letter outside GSM 03.38's basic set would cut an SMS to 70.
_GSM = frozenset(map(chr, range(32, 123))) - set("[\\]^`") | set("£¥èéùìòÇØøÅåÆæßÉ¡ÄÖÑÜ§¿äöñüà")
_NEAREST = str.maketrans("\u2019\u2013·łŁ\u0131đĐœ", "'-.lLidDo")


def _sms(text: str) -> str:
    """Without the accents that an SMS lacks. A letter with no likeness there becomes a question mark."""
    bare = (one if one in _GSM else unicodedata.normalize("NFKD", one)[0] for one in text.translate(_NEAREST))
    return "".join(one if one in _GSM else "?" for one in bare)


@dataclass(frozen=True)
class Note:
    lead: str
    where: str
    rest: str
    more: str = ""

    def __str__(self) -> str:
        return f"{self.lead} {self.where}, {self.rest}"

    def message(self, standing: str) -> str:
        """Only the name of the place gives way."""
        room = SMS_LETTERS - len(f"{self.lead} , {self.rest} {standing}")
        return f"{self.lead} {self.where[: max(room, 0)].rstrip()}, {self.rest} {standing}{self.more}"


def standing(order: tuple[str, int, bool] | None, severity: int, *, revised: bool) -> str:
    """Who answers for the note. Nobody does for figures that came after their check."""
    if order is None:
        return UNCHECKED
    name, ordered, cancelled = _sms(order[0])[:MAX_CHECKER], order[1], order[2]
    if cancelled:
        return f"Cancelled by {name}."
    if revised:
        return "Automatic update, made after the check."
    return f"Validated by {name}." if ordered == severity else f"Corrected by {name}: severity {ordered}."


def when(time: float) -> str:
    return f"{moment(time):%Y-%m-%d %H:%M} UTC"


def position(lat: float, lon: float) -> str:
    return f"{abs(lat):.2f}{'NS'[lat < 0]} {abs(lon):.2f}{'EW'[lon < 0]}"


def where(quake: Quake, scenario: Scenario | None) -> str:
    nearest = min(scenario.places, key=lambda one: one.km) if scenario else None
    if nearest and nearest.km <= NEAR_KM:
        return f"{max(1, round(nearest.km))} km from {nearest.name}"
    return quake.region or f"at {position(quake.lat, quake.lon)}"


def span(figures: Range, joint: str = " to ") -> str:
    """Two digits are more than the models know."""
    low, high = (int(float(f"{one:.2g}")) for one in figures[::2])
    return f"{low}" if low == high else f"{low}{joint}{high}"


def about_quake(
    quake: Quake, scenario: Scenario | None, intensity: float, *, long: bool, late: bool = False
) -> Note:
    size = "" if quake.magnitude is None else f" M{quake.magnitude:.1f}{' or more' if quake.at_least else ''}"
    place, rest, more = _sms(where(quake, scenario)), f"{when(quake.time)}.", ""
    if "?" in place:
        place = f"at {position(quake.lat, quake.lon)}"
    if quake.kind == "earthquake":
        rest += f" Intensity {roman(intensity)}."
        rest += f" {counted(scenario.at_least(7), 'place')} at VII or more." if scenario else ""
        rest += "" if quake.reliable else " Unreliable."
        if long and scenario:
            totals = scenario.totals or {}
            more = "".join(f" {HARM_WORDS[name]}: {span(totals[name])}." for name in scenario.harms)
            worst = (f"{one.name} ({roman(one.intensity)})" for one in scenario.ranked()[:5])
            more += f" {'Worst hit' if scenario.harms else 'Look first at'}: {', '.join(worst)}."
            more += f" Model: {scenario.model}."
    lead = "Past earthquake" if late and quake.kind == "earthquake" else _LEADS[quake.kind]
    return Note(f"{lead}{size}", place, rest, more)


def about_shaking(shaking: Shaking, *, late: bool = False) -> Note:
    felt = f"Intensity {roman(shaking.intensity)} ({meaning(shaking.intensity)})"
    return Note(
        "Past shaking" if late else "Shaking",
        f"at station {shaking.station}",
        f"{when(shaking.time)}. {felt}. Source not located.",
    )
