"""The long note: one page of HTML that needs nothing else, and the same figures as CSV."""

import csv
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from bridges._seismic import maps, note
from bridges._seismic.intensity import degree, meaning, roman
from bridges._seismic.quake import iso
from bridges._seismic.scenario import HARMS, RANGE_DEGREES, Outcome, Scenario
from bridges.toolkit import cell, counted, inert

MAX_LISTED = 500
FIRST_PAGE_PLACES = 5

_STYLE = """
@page { size: A4; margin: 14mm }
body { font: 10.5pt/1.35 sans-serif; color: #000; background: #fff; max-width: 182mm; margin: 1em auto }
h1 { font-size: 18pt; margin: 0 0 .3em; overflow-wrap: anywhere }
h2 { font-size: 13pt; margin: .9em 0 .3em; break-after: avoid }
p { margin: .4em 0 }
.standing { border: 2.5pt solid; padding: .35em .6em; font-weight: bold }
table { border-collapse: collapse; width: 100%; font-size: 9.5pt }
th, td { padding: .15em .4em; border-bottom: .5pt solid #666; text-align: right }
td { white-space: nowrap }
thead th { border-bottom: 1.5pt solid; vertical-align: bottom }
tr > :first-child, .words td { text-align: left; white-space: normal; overflow-wrap: break-word }
.words th { text-align: left }
tr, figure { break-inside: avoid }
.totals td { font-size: 12pt; font-weight: bold }
.totals tr > * { text-align: center }
.wide { overflow-x: auto }
figure { margin: 0 }
figure > svg { width: 100%; border: 1pt solid; box-sizing: border-box }
figcaption { font-size: 9pt }
text { text-anchor: middle; paint-order: stroke; stroke: #fff; stroke-width: 2.5; stroke-linejoin: round }
.degree { font-family: serif; font-weight: bold }
.key { width: 1em; vertical-align: -.15em; margin-left: .5em }
@media screen { body { padding: 0 12px } }
/* On a phone a table becomes a list, and a map is drawn for the narrow screen. */
.narrow { display: none }
@media screen and (max-width: 600px) {
  body { font-size: 16px }
  table, figcaption { font-size: 14px }
  figure > svg { display: none }
  figure > svg.narrow { display: block }
  td { white-space: normal; overflow-wrap: anywhere }
  .stacked thead { position: absolute; clip-path: inset(50%); width: 1px; height: 1px; overflow: hidden }
  .stacked, .stacked tbody, .stacked tr { display: block }
  .stacked tr { border-bottom: 1px solid #666; padding: .3em 0 }
  .stacked td { display: flex; justify-content: space-between; gap: 1em; border: 0; white-space: nowrap }
  .stacked td::before { content: attr(data-heading); font-weight: normal; white-space: normal }
  .stacked td::before { text-align: left }
  .stacked:not(.totals) td:first-child { font-weight: bold; white-space: normal }
  .stacked:not(.totals) td:first-child::before { content: none }
}
@media print { body { margin: 0 } .next { break-before: page } .wide { overflow: visible } }
"""

_MODELS = {
    "bakun-scotti": "Bakun and Scotti 2006",
    "allen2012": "Allen, Wald and Worden 2012",
    "baumont": "Baumont and others 2018",
}
_COLUMNS = (
    *("name", "lat", "lon", "distance_km", "intensity", "degree", "population"),
    *(f"{name}_{end}" for name in HARMS for end in ("low", "central", "high")),
    *("note", "assumed"),
)
_VOID = {
    "retracted": "Withdrawn: there was no such earthquake.",
    "blast": "This was a blast, not an earthquake.",
    "other": "This was not an earthquake.",
}


def _text(value: object) -> str:
    return escape(inert(value))


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]], style: str = "") -> str:
    head = "".join(f'<th scope="col">{one}</th>' for one in headings)
    cells = (
        "".join(
            f'<td data-heading="{name}">{_text(one)}</td>' for name, one in zip(headings, row, strict=True)
        )
        for row in rows
    )
    body = "".join(f"<tr>{one}</tr>" for one in cells)
    return f'<div class="wide"><table class="{style}"><thead><tr>{head}</tr></thead>{body}</table></div>'


def _harm(place: Outcome, name: str) -> str:
    if place.harm is None or (place.assumed and place.uninhabitable_share):
        return "unknown"
    return note.span(place.harm[name])


def _places(places: Sequence[Outcome], harms: Sequence[str]) -> str:
    if not harms:
        people = ("unknown" if one.population is None else one.population for one in places)
        brief = ((one.name, roman(one.intensity), count) for one, count in zip(places, people, strict=True))
        return _table(("Place", "Shaking", "Residents"), brief)
    rows = ((one.name, roman(one.intensity), *(_harm(one, name) for name in harms)) for one in places)
    return _table(("Place", "Shaking", *(note.HARM_WORDS[name] for name in harms)), rows, "stacked")


def _first_page(scenario: Scenario, ranked: list[Outcome]) -> list[str]:
    strongest = max(ranked, key=lambda one: one.intensity)
    shown = sorted({degree(one.intensity) for one in ranked}, reverse=True)
    parts = [
        f"<p>The strongest shaking is expected at {_text(strongest.name)}: <b>{roman(strongest.intensity)}, "
        f"{meaning(strongest.intensity)}</b>, on a scale from I to XII. It is VII or more, which damages "
        f"buildings, in <b>{counted(scenario.at_least(7), 'place')}</b> of {len(ranked)}.</p>"
    ]
    if scenario.totals and not scenario.harms:
        parts.append(
            "<p>No count of casualties is given, because the list of places does not say how their "
            "buildings are built.</p>"
        )
    elif totals := scenario.totals:
        unknown = sum(one.harm is None for one in ranked)
        parts += [
            "<h2>Expected harm</h2>",
            _table(
                [note.HARM_WORDS[name] for name in HARMS],
                [[note.span(totals[name]) for name in HARMS]],
                "totals stacked",
            ),
            "<p>These are calculated, not counted. The true figures may lie outside the ranges."
            + f" They leave out {counted(unknown, 'place')} of unknown population." * bool(unknown)
            + "</p>",
        ]
    return [
        *parts,
        "<h2>Where to look first</h2>",
        _places(ranked[:FIRST_PAGE_PLACES], scenario.harms),
        "<h2>Expected shaking</h2>",
        f"<figure>{maps.intensity_map(scenario)}<figcaption>★ The source. "
        + "; ".join(f"<b>{roman(one)}</b> {meaning(one)}" for one in shown)
        + ". Soft ground shakes more than the rings show."
        + (
            " The tables also use what stations recorded, and the rings do not."
            if scenario.quake.recorded
            else ""
        )
        + "</figcaption></figure>",
    ]


def _later_pages(scenario: Scenario, ranked: list[Outcome]) -> list[str]:
    parts = [
        f'<h2 class="next">Expected damage</h2><figure>{maps.damage_map(scenario)}'
        "<figcaption>The larger the circle, the more people homeless.<br>"
        f"Buildings uninhabitable: {maps.damage_key()}"
        + (
            "<br>Where the buildings are not described, old rural ones are assumed."
            if scenario.assumed
            else ""
        )
        + "</figcaption></figure>"
    ]
    if scenario.buildings:
        rows = ((one.name, roman(one.intensity), one.expected) for one in scenario.buildings)
        parts += [
            "<h2>Strategic buildings</h2>",
            _table(("Building", "Shaking", "Expected damage"), rows, "words"),
        ]
    described = any(one.harm and not one.assumed for one in ranked)
    parts += [
        "<h2>Places, the worst hit first</h2>",
        _places(ranked[:MAX_LISTED], HARMS if described else ()),
    ]
    if len(ranked) > MAX_LISTED:
        parts.append(f"<p>The other {len(ranked) - MAX_LISTED} are in the CSV file.</p>")
    return parts


def _method(scenario: Scenario) -> list[str]:
    quake = scenario.quake
    facts = (
        ("Origin time", iso(quake.time) if scenario.timed else None, ""),
        ("Epicentre", note.position(quake.lat, quake.lon), ""),
        ("Depth", quake.depth_km, " km"),
        ("Magnitude", quake.magnitude, f" {quake.magnitude_type or ''}"),
        ("Standard error of the epicentre", quake.epicentre_error_km, " km"),
        ("Standard error of the depth", quake.depth_error_km, " km"),
        ("Standard error of the magnitude", quake.magnitude_error, ""),
        ("Stations whose records were used", len(quake.recorded) or None, ""),
        ("Source", f"{quake.agency} {quake.id}", ""),
        ("Phases", quake.phases, ""),
        ("RMS residual", quake.rms, " s"),
        ("Azimuthal gap", quake.gap, "°"),
        ("Largest measured acceleration", quake.pga, " m/s²"),
        ("Largest measured velocity", quake.pgv, " m/s"),
        ("Intensity (EMS-98)", _MODELS[scenario.model], ""),
        ("Damage", f"RISK-UE, level {scenario.level}; casualty rates of ATC-13, unverified", ""),
        ("Occupancy", scenario.occupancy, ""),
        ("Ranges", f"for {RANGE_DEGREES} degree less and more shaking", ""),
        ("Places assumed to have old rural buildings", scenario.assumed, ""),
    )
    rows = ((name, f"{value}{unit}") for name, value, unit in facts if value is not None)
    return ["<h2>For specialists</h2>", _table(("Item", "Value"), rows, "words")]


def page(scenario: Scenario, standing: str) -> str:
    quake, ranked = scenario.quake, scenario.ranked()
    size = f"{quake.magnitude:.1f}{' or more' if quake.at_least else ''}"
    title = _text(f"Earthquake of magnitude {size}, {note.where(quake, scenario)}")
    when = note.when(quake.time) if scenario.timed else "At any time of day or year"
    doubt = "" if quake.reliable else " The place and size of this earthquake are uncertain."
    parts = [f"<h1>{title}</h1><p>{when}</p>", f'<p class="standing">{_text(standing)}{doubt}</p>']
    if quake.kind in _VOID:
        parts.insert(0, f'<p class="standing">{_VOID[quake.kind]} The estimates no longer apply.</p>')
    else:
        parts += _first_page(scenario, ranked) + _later_pages(scenario, ranked)
    return _document(title, parts + _method(scenario))


def _document(title: str, parts: list[str]) -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta name="viewport" content="width=device-width, initial-scale=1"><title>{title}</title>'
        f"<style>{_STYLE}</style></head><body><main>\n" + "\n".join(parts) + "\n</main></body></html>\n"
    )


def sheet(scenario: Scenario, standing: str) -> str:
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(_COLUMNS)
    for one in [] if scenario.quake.kind in _VOID else scenario.ranked():
        harm = [figure for name in HARMS for figure in (one.harm[name] if one.harm else (None,) * 3)]
        where = (one.name, one.lat, one.lon, round(one.km, 1))
        shaking = (round(one.intensity, 2), roman(one.intensity))
        row = (*where, *shaking, one.population, *harm, standing, "yes" if one.assumed else "no")
        writer.writerow(map(cell, row))
    return out.getvalue()


def _replace(folder: Path, html: str, table: str) -> None:
    """Each file is replaced whole, since someone may be reading it."""
    # Excel takes a CSV file for UTF-8 only if it has the mark.
    for name, data in (("atlas.csv", table.encode("utf-8-sig")), ("atlas.html", html.encode())):
        partial = folder / f".{name}.partial"
        partial.write_bytes(data)
        partial.replace(folder / name)


def write(folder: Path, scenario: Scenario, standing: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    _replace(folder, page(scenario, standing), sheet(scenario, standing))


def withdraw(folder: Path, message: str) -> None:
    """For an alert that no longer rests on the earthquake which its atlas was drawn for."""
    if (folder / "atlas.html").exists():
        title = "The earlier estimates no longer apply"
        parts = [f"<h1>{title}</h1>", f'<p class="standing">{_text(message)}</p>']
        _replace(folder, _document(title, parts), ",".join(_COLUMNS) + "\r\n")
