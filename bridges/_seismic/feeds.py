"""Agencies' lists of earthquakes: QuakeML, FDSN text, USGS GeoJSON and EMSC JSON, told apart by content."""

import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element

from bridges import Refusal, _xml
from bridges._seismic.quake import Kind, Quake, seconds
from bridges._xml import children, text
from bridges.toolkit import decode

MAX_FEED_BYTES = 16 * 1024 * 1024
MAX_EVENTS = 20_000
MAX_ID = 300
MAX_TEXT = 100
MAX_ALIASES = 16
# The years 1000 to 3000.
_TIMES = (-3.06e10, 3.25e10)

# A type that is not listed counts as an earthquake: a word we do not know must not hide one.
_KINDS: tuple[tuple[str, Kind], ...] = (
    (r"not existing|deleted|rejected|duplicate|not locatable", "retracted"),
    (r".*(blast|explosion|quarry).*|road cut|[ks][mxnh]", "blast"),
    (r".*(slide|avalanche|sonic|crash|meteor|collapse|thunder|acoustic).*|ice quake|other event|ls", "other"),
)

_FORMATS = "QuakeML, FDSN text, USGS GeoJSON or EMSC JSON"

# GeoJSON has no standard names for an earthquake's properties. These are without case or underscores.
_PROPERTIES = {
    "id": ("publicid", "eventid", "id"),
    "time": ("time", "origintime", "datetime"),
    "magnitude": ("mag", "magnitude"),
    "scale": ("magtype", "magnitudetype"),
    "region": ("place", "locality", "region", "description"),
    "updated": ("updated", "modificationtime", "lastupdate"),
    "type": ("type", "eventtype"),
    "status": ("status", "quality", "evaluationstatus"),
}
# As milliseconds, a smaller number would be before 1974.
_LEAST_MILLISECONDS = 1e11


@dataclass
class Reading:
    quakes: list[Quake] = field(default_factory=list)
    retracted: list[str] = field(default_factory=list)
    """The ids of events that are withdrawn and given no time or place."""
    faults: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.quakes) + len(self.retracted) + len(self.faults)


def _kind(*words: object) -> Kind:
    plain = [str(word).strip().lower().replace("_", " ")[:MAX_TEXT] for word in words]
    return next(
        (kind for form, kind in _KINDS if any(re.fullmatch(form, one) for one in plain)), "earthquake"
    )


def _number(value: Any, name: str, low: float, high: float) -> float | None:
    if value is None or value == "":
        return None
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not low <= number <= high:
        raise ValueError(f"its {name} is {str(value)[:40]!r}, not a number from {low:g} to {high:g}")
    return number


def _time(value: Any) -> float | None:
    if isinstance(value, str) and value:
        return _number(seconds(value), "time", *_TIMES)
    milliseconds = _number(value, "time", _TIMES[0] * 1000, _TIMES[1] * 1000)
    return None if milliseconds is None else milliseconds / 1000


def _lenient(read: Callable[..., float | None], *terms: Any) -> float | None:
    """For a figure that an earthquake can do without."""
    try:
        return read(*terms)
    except ValueError:
        return None


def _words(value: object, limit: int = MAX_TEXT) -> str:
    # JSON can spell half a character, which could not be stored.
    return " ".join(str(value or "")[:limit].split()).encode(errors="replace").decode()


def _id_from(time: float) -> str:
    return f"{time:.2f}"


def has_own_id(quake: Quake) -> bool:
    return quake.id != _id_from(quake.time)


def _quake(kind: Kind, depth_unit: float = 1, /, **raw: Any) -> Quake | str:
    """From the values as a format gives them. Only an id, for a bare retraction."""
    name = _words(raw["id"], MAX_ID)
    if kind == "retracted" and name and any(raw[key] in (None, "") for key in ("time", "lat", "lon")):
        return name
    time = _time(raw["time"])
    lat, lon = _number(raw["lat"], "latitude", -90, 90), _number(raw["lon"], "longitude", -180, 360)
    if time is None or lat is None or lon is None:
        raise ValueError(f"it has no {'time' if time is None else 'position'}")
    depth = _lenient(_number, raw["depth"], "depth", -10 * depth_unit, 1000 * depth_unit)
    phases = _lenient(_number, raw.get("phases"), "phases", 1, 1e6)
    return Quake(
        id=name or _id_from(time),
        time=time,
        lat=lat,
        lon=lon - 360 * (lon > 180),
        depth_km=None if depth is None else round(depth / depth_unit, 6),
        magnitude=_number(raw["magnitude"], "magnitude", -10, 10),
        magnitude_type=_words(raw["scale"], 16) or None,
        kind=kind,
        region=_words(raw["region"]),
        agency=_words(raw["agency"]).casefold(),
        aliases=tuple(filter(None, (_words(one, MAX_ID) for one in raw.get("aliases", ()))))[:MAX_ALIASES],
        updated=_lenient(_time, raw.get("updated")),
        reviewed=bool(raw.get("reviewed")),
        rms=_lenient(_number, raw.get("rms"), "RMS", 0, 1e3),
        gap=_lenient(_number, raw.get("gap"), "gap", 0, 360),
        phases=None if phases is None else int(phases),
    )


def _preferred(event: Element, name: str, pointer: str) -> Element | None:
    every, wanted = list(children(event, name)), text(event, pointer)
    standing = [one for one in every if text(one, "evaluationStatus") != "rejected"]
    return next(iter([one for one in every if one.get("publicID") == wanted] or standing or every), None)


def _anss_ids(event: Element) -> list[str]:
    """USGS names in attributes the id that each network has given the event."""
    found = []
    for element in (event, *children(event, "origin")):
        named = {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
        if "eventsource" in named and "eventid" in named:
            found.append(named["eventsource"] + named["eventid"].removeprefix(named["eventsource"]))
    return list(dict.fromkeys(found))


def _from_quakeml(event: Element) -> Quake | str:
    origin = _preferred(event, "origin", "preferredOriginID")
    magnitude = _preferred(event, "magnitude", "preferredMagnitudeID")
    name, status = event.get("publicID", ""), text(origin, "evaluationStatus")
    stamps = [
        _lenient(_time, text(one, "creationInfo", "creationTime")) for one in (event, origin, magnitude)
    ]
    return _quake(
        _kind(text(event, "type"), status),
        1000,
        id=name,
        time=text(origin, "time", "value"),
        lat=text(origin, "latitude", "value"),
        lon=text(origin, "longitude", "value"),
        depth=text(origin, "depth", "value"),
        magnitude=text(magnitude, "mag", "value"),
        scale=text(magnitude, "type"),
        region=text(event, "description", "text"),
        agency=name.partition(":")[2].partition("/")[0],
        aliases=_anss_ids(event),
        updated=max((stamp * 1000 for stamp in stamps if stamp), default=None),
        reviewed=text(origin, "evaluationMode") == "manual" or status in ("reviewed", "final"),
        rms=text(origin, "quality", "standardError"),
        gap=text(origin, "quality", "azimuthalGap"),
        phases=text(origin, "quality", "usedPhaseCount"),
    )


def _from_feature(feature: Any, source: str) -> Quake | str:
    facts = feature.get("properties") if isinstance(feature, dict) else None
    if not isinstance(facts, dict):
        raise ValueError("it has no properties")
    get = facts.get
    if "unid" in facts or "flynn_region" in facts:
        # EMSC's third coordinate is a height, so only its properties are read.
        return _quake(
            _kind(get("evtype")),
            id=get("unid") or feature.get("id"),
            **{name: get(name) for name in ("time", "lat", "lon", "depth")},
            magnitude=get("mag"),
            scale=get("magtype"),
            region=get("flynn_region"),
            agency="emsc",
            updated=get("lastupdate"),
        )
    geometry = feature.get("geometry")
    point = geometry.get("coordinates") if isinstance(geometry, dict) else None
    lon, lat, depth, *_ = [*(point if isinstance(point, list) else []), None, None, None]
    plain = {name.lower().replace("_", ""): value for name, value in facts.items()}
    found = {
        meaning: next((plain[name] for name in names if plain.get(name) is not None), None)
        for meaning, names in _PROPERTIES.items()
    }
    kind, usgs = _kind(found["type"], found["status"]), "mag" in facts
    # An empty magnitude is one that is not known yet. With no such property, we have not understood.
    if kind != "retracted" and not plain.keys() & _PROPERTIES["magnitude"]:
        raise ValueError("it has no property named mag or magnitude")
    if not usgs and isinstance(found["time"], int | float) and abs(found["time"]) < _LEAST_MILLISECONDS:
        found["time"] *= 1000
    return _quake(
        kind,
        id=(feature.get("id") or found["id"]) if usgs else (found["id"] or feature.get("id")),
        lat=lat,
        lon=lon,
        depth=depth if plain.get("depth") is None else plain["depth"],
        **{name: found[name] for name in ("time", "updated", "magnitude", "scale", "region")},
        rms=get("rms"),
        gap=get("gap"),
        agency=get("net") or ("usgs" if usgs and "id" in feature else source),
        aliases=str(get("ids") or "").split(","),
        reviewed=str(found["status"]).lower() in ("reviewed", "best"),
    )


def _from_line(headings: list[str], line: str) -> Quake | str:
    cells = [cell.strip() for cell in line.split("|")]
    # A line cut short could have lost the last digits of its magnitude.
    if len(cells) < min(len(headings), headings.index("magnitude") + 2):
        raise ValueError(f"it has {len(cells)} of the {len(headings)} columns")
    get = dict(zip(headings, cells, strict=False)).get
    return _quake(
        _kind(get("eventtype")),
        id=get("eventid"),
        time=get("time"),
        lat=get("latitude"),
        lon=get("longitude"),
        depth=get("depth/km"),
        magnitude=get("magnitude"),
        scale=get("magtype"),
        region=get("eventlocationname"),
        agency=get("catalog") or get("author"),
    )


_Entries = list[tuple[str, Callable[[], Quake | str]]]


def _quakeml(data: bytes, source: str) -> _Entries:
    root = _xml.parse(data, source)
    if _xml.local(root).lower() != "quakeml":
        raise Refusal(f"{source} is XML, but not QuakeML.")
    if len(root) and not any(True for _ in children(root, "eventParameters")):
        raise Refusal(f"{source} is QuakeML with no <eventParameters>.")
    events = [event for group in children(root, "eventParameters") for event in children(group, "event")]
    return [(f"event {number}", partial(_from_quakeml, one)) for number, one in enumerate(events, 1)]


def _geojson(content: str, source: str) -> _Entries:
    try:
        document = json.loads(content)
    except json.JSONDecodeError as error:
        raise Refusal(f"{source}, line {error.lineno}: this is not valid JSON, or is cut short.") from None
    except (RecursionError, ValueError):
        raise Refusal(f"{source} is nested too deeply, or holds too long a number.") from None
    if isinstance(document.get("data"), dict):
        document = document["data"]
    features = [document] if document.get("type") == "Feature" else document.get("features")
    if not isinstance(features, list):
        raise Refusal(f"{source} is JSON, but has no features as USGS and EMSC give them.")
    return [
        (f"event {number}", partial(_from_feature, one, source)) for number, one in enumerate(features, 1)
    ]


def _fdsn_text(content: str, source: str) -> _Entries:
    headings: list[str] = []
    entries: _Entries = []
    for number, line in enumerate(content.split("\n"), 1):
        names = [re.sub(r"[#\s_]", "", cell).casefold() for cell in line.split("|")]
        if {"time", "latitude", "longitude", "magnitude"} <= set(names):
            headings = names
        elif headings and line.strip() and not line.startswith("#") and len(entries) <= MAX_EVENTS:
            entries.append((f"line {number}", partial(_from_line, headings, line)))
    if not headings:
        raise Refusal(f"{source} is not {_FORMATS}.")
    return entries


def read_feed(data: bytes, source: str) -> Reading:
    """An event that cannot be read becomes a fault, and hides no other."""
    content = decode(data, source, legacy="cp1252")
    first, reading = content.lstrip()[:1], Reading()
    if not first:
        return reading
    entries = (
        _quakeml(data, source)
        if first == "<"
        else (_geojson if first == "{" else _fdsn_text)(content, source)
    )
    if len(entries) > MAX_EVENTS:
        raise Refusal(f"{source} has more than the limit of {MAX_EVENTS} events.")
    for place, read in entries:
        try:
            found = read()
        except ValueError as error:
            reading.faults.append(f"{source}, {place} is left out: {error}.")
            continue
        if isinstance(found, Quake):
            reading.quakes.append(found)
        else:
            reading.retracted.append(found)
    return reading
