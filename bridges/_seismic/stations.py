"""StationXML: where each sensor stands, and how its counts relate to the ground's motion."""

import math
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from bridges import Refusal
from bridges._seismic.projection import Floats
from bridges._seismic.quake import seconds
from bridges._xml import MAX_XML_BYTES, local, parse
from bridges.toolkit import read_bytes

MAX_STATIONS = 64
MAX_CHANNELS = 1024
# Slower channels miss the band in which a near earthquake is seen.
RATES = (20, 1000)

_LENGTHS = {"M": 1.0, "CM": 1e2, "MM": 1e3, "UM": 1e6, "NM": 1e9}
_DERIVATIVES = {"": 0, "S": 1, "SEC": 1, "S**2": 2, "S^2": 2, "S2": 2, "S/S": 2, "SEC**2": 2}


@dataclass(frozen=True)
class Channel:
    code: str
    """NET.STA.LOC.CHA"""
    lat: float
    lon: float
    elevation_km: float
    rate: float
    vertical: bool
    start: float
    end: float
    derivative: int
    """0 if it senses displacement, 1 velocity, 2 acceleration."""
    sensitivity: float
    frequency: float
    zeros: tuple[complex, ...] = ()
    poles: tuple[complex, ...] = ()

    @property
    def station(self) -> str:
        return self.code.rsplit(".", 2)[0]

    def response(self, hertz: Floats) -> NDArray[np.complex128]:
        """Counts per metre. The digital filters are left out: they are flat in the band that is used."""
        s = 2j * np.pi * np.append(hertz, self.frequency)
        shape = np.prod(s[:, None] - self.zeros, axis=1) / np.prod(s[:, None] - self.poles, axis=1)
        return np.asarray(self.sensitivity * shape[:-1] / abs(shape[-1]) * s[:-1] ** self.derivative)


def _number(element: Element, path: str, default: float | None = None) -> float:
    text = (element.findtext(path) or "").strip()
    if not text and default is not None:
        return default
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ValueError(f"its {path} is {'not a number' if text else 'missing'}")


def _roots(channel: Element, name: str) -> tuple[complex, ...]:
    found = []
    for stage in channel.iterfind("Response/Stage/PolesZeros"):
        kind = (stage.findtext("PzTransferFunctionType") or "").upper()
        if "LAPLACE" in kind:
            scale = 2 * math.pi if "HERTZ" in kind else 1
            found += [
                complex(_number(one, "Real"), _number(one, "Imaginary")) * scale
                for one in stage.findall(name)
            ]
    return tuple(found)


def _channel(code: str, station: Element, channel: Element) -> Channel | None:
    """None for what is not a fast seismic channel: a barometer, a log, a mass position."""
    rate = _number(channel, "SampleRate", 100.0)
    if code[-2:-1] not in tuple("HLNPG") or not RATES[0] <= rate <= RATES[1]:
        return None
    overall = channel.find("Response/InstrumentSensitivity")
    if overall is None or not (sensitivity := _number(overall, "Value")):
        raise ValueError("it has no sensitivity; ask for the stations with level=response")
    units = (overall.findtext("InputUnits/Name") or "").strip().upper()
    length, _, per = units.partition("/")
    if length not in _LENGTHS or per not in _DERIVATIVES:
        raise ValueError(f"its units are {units[:20]!r}, which is not a motion of the ground")
    lat, lon, metres = (
        _number(channel if channel.find(name) is not None else station, name)
        for name in ("Latitude", "Longitude", "Elevation")
    )
    if abs(lat) > 90 or abs(lon) > 180:
        raise ValueError("its position is not on the Earth")
    start, end = channel.get("startDate"), channel.get("endDate")
    return Channel(
        code,
        lat,
        lon,
        (metres - _number(channel, "Depth", 0.0)) / 1000,
        rate,
        code.endswith("Z") or abs(_number(channel, "Dip", 0.0)) > 45,
        seconds(start) if start else -math.inf,
        seconds(end) if end else math.inf,
        _DERIVATIVES[per],
        sensitivity * _LENGTHS[length],
        _number(overall, "Frequency", 1.0) or 1.0,
        _roots(channel, "Zero"),
        _roots(channel, "Pole"),
    )


def read_stations(path: Path) -> tuple[list[Channel], list[str]]:
    """The usable channels, one for each epoch, and a sentence for each that is not usable."""
    root = parse(read_bytes(path, MAX_XML_BYTES), str(path))
    for element in root.iter():
        element.tag = local(element)
    if root.tag != "FDSNStationXML":
        raise Refusal(f"{path} is not StationXML.")
    channels: list[Channel] = []
    faults = []
    for network in root.iterfind("Network"):
        for station in network.iterfind("Station"):
            for element in station.iterfind("Channel"):
                parts = (
                    network.get("code"),
                    station.get("code"),
                    element.get("locationCode"),
                    element.get("code"),
                )
                code = ".".join((part or "").strip(" -") for part in parts)
                try:
                    # These go into SeedLink commands.
                    if not (code.isascii() and code.count(".") == 3 and code.replace(".", "").isalnum()):
                        raise ValueError("its codes are not letters and digits")
                    channels += filter(None, [_channel(code, station, element)])
                except ValueError as error:
                    faults.append(f"{path}: the channel {code[:40]} is left out, because {error}.")
    if not any(one.vertical for one in channels):
        raise Refusal(faults[0] if faults else f"{path} has no vertical channel; ask for level=response.")
    if len({one.station for one in channels}) > MAX_STATIONS or len(channels) > MAX_CHANNELS:
        raise Refusal(
            f"{path} has more than the limit of {MAX_STATIONS} stations or {MAX_CHANNELS} channels."
        )
    return channels, faults
