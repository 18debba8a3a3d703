"""Made-up stations, and what they record of a made-up earthquake."""

import math
from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from bridges._seismic import projection
from bridges._seismic.projection import Floats
from bridges._seismic.quake import Quake
from bridges._seismic.stations import Channel
from bridges._seismic.wire import Segment

RATE = 100.0
COUNTS_PER_M_S = 4e8
NOISE_M_S = 1e-7
# Steim-2 holds differences of 30 bits.
FULL_SCALE = 2**28
LEAD_SECONDS, TAIL_SECONDS = 15.0, 25.0

# Not the locator's crust, and not the same along every path, so that locating is no mere inversion of this.
VP_KM_S, VP_OVER_VS, PATH_SCATTER = 5.9, 1.73, 0.01
SITE_SCATTER = 0.15
# The strength of P and of S on a vertical and on a horizontal.
_SHARES = {True: (0.4, 0.5), False: (0.15, 1.0)}


def ring(centre: projection.Point, count: int, radius_km: float = 20.0) -> list[Channel]:
    """Three-component stations on a spiral that fills a disc."""
    channels = []
    for number in range(count):
        km, turn = radius_km * math.sqrt((number + 0.5) / count), number * math.pi * (3 - math.sqrt(5))
        lat, lon = projection.unproject(centre, km * math.sin(turn), km * math.cos(turn))
        channels += [
            Channel(
                f"XX.S{number + 1:02}.00.EH{axis}",
                lat,
                lon,
                0,
                RATE,
                axis == "Z",
                -math.inf,
                math.inf,
                1,
                COUNTS_PER_M_S,
                5,
            )
            for axis in "ZNE"
        ]
    return channels


def station_xml(channels: Sequence[Channel]) -> bytes:
    def add(parent: Element, **values: object) -> None:
        for name, value in values.items():
            SubElement(parent, name).text = str(value)

    root = Element("FDSNStationXML", xmlns="http://www.fdsn.org/xml/station/1", schemaVersion="1.1")
    add(root, Source="Tocsin simulator", Created="2000-01-01T00:00:00Z")
    network, stations = SubElement(root, "Network", code="XX"), dict[str, Element]()
    for one in channels:
        _, name, location, code = one.code.split(".")
        where = {"Latitude": one.lat, "Longitude": one.lon, "Elevation": one.elevation_km * 1000}
        if name not in stations:
            stations[name] = SubElement(network, "Station", code=name)
            add(stations[name], **where)
            add(SubElement(stations[name], "Site"), Name="Simulated")
        channel = SubElement(stations[name], "Channel", code=code, locationCode=location)
        add(channel, **where, Depth=0, Dip=-90 * one.vertical, SampleRate=one.rate)
        overall = SubElement(SubElement(channel, "Response"), "InstrumentSensitivity")
        add(overall, Value=one.sensitivity, Frequency=one.frequency)
        add(SubElement(overall, "InputUnits"), Name="M/S")
        add(SubElement(overall, "OutputUnits"), Name="COUNTS")
    return bytes(tostring(root, "utf-8", xml_declaration=True))


def _burst(times: Floats, onset: float, corner: float, decay: float, random: np.random.Generator) -> Floats:
    """Noise with the velocity spectrum of Brune's source, which starts at once and dies away."""
    hertz = np.fft.rfftfreq(len(times), 1 / RATE)
    shape = hertz / (1 + (hertz / corner) ** 2) * np.exp(-np.pi * 0.03 * hertz)
    noise = np.fft.irfft(np.fft.rfft(random.normal(size=len(times))) * shape, len(times))
    since = np.maximum(times - onset, 0)
    return np.asarray(noise / noise.std() * (1 - np.exp(-since / 0.03)) * np.exp(-since / decay))


def _wood_anderson_nm(velocity: Floats) -> float:
    turn, natural = 2 * np.pi * np.fft.rfftfreq(len(velocity), 1 / RATE), 2 * np.pi / 0.8
    swing = 1j * turn / (natural**2 - turn**2 + 2j * 0.7 * natural * turn)
    return float(np.abs(np.fft.irfft(np.fft.rfft(velocity) * swing)).max()) * 1e9


def record(
    channels: Sequence[Channel], quakes: Sequence[Quake], start: float, seconds: float, seed: int
) -> list[Segment]:
    random, times = np.random.default_rng(seed), start + np.arange(round(seconds * RATE)) / RATE
    speeds = {one.station: VP_KM_S * random.normal(1, PATH_SCATTER) for one in channels}
    segments = []
    for channel in channels:
        velocity = random.normal(0, NOISE_M_S, len(times))
        for quake in quakes:
            size, km = quake.magnitude or 0, max(1.0, distance(quake, channel))
            travel, corner = km / speeds[channel.station], 10 ** (2.1 - 0.4 * size)
            decay = 1 + km / 50 + 1 / corner
            p, s = (
                _burst(times, quake.time + travel * slow, corner, decay, random) for slow in (1, VP_OVER_VS)
            )
            wanted = 10 ** (
                size + 2.09 - 1.11 * math.log10(km) - 0.00189 * km + random.normal(0, SITE_SCATTER)
            )
            p_share, s_share = _SHARES[channel.vertical]
            velocity += (p * p_share + s * s_share) * wanted / _wood_anderson_nm(s)
        counts = np.clip(np.rint(velocity * channel.sensitivity), -FULL_SCALE, FULL_SCALE - 1)
        segments.append(Segment(channel.code, start, RATE, counts))
    return segments


def distance(quake: Quake, channel: Channel) -> float:
    return math.hypot(
        projection.distance((quake.lat, quake.lon), channel.lat, channel.lon), quake.depth_km or 0
    )


def record_whole(channels: Sequence[Channel], quake: Quake, seed: int = 1) -> list[Segment]:
    """From before the earthquake until its waves have passed every station."""
    passing = max(distance(quake, one) for one in channels) * VP_OVER_VS / VP_KM_S
    return record(channels, [quake], quake.time - LEAD_SECONDS, LEAD_SECONDS + passing + TAIL_SECONDS, seed)
