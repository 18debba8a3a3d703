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
LEAD_SECONDS, TAIL_SECONDS, MAX_RUPTURE_SECONDS = 15.0, 25.0, 200.0

# Not the locator's crust, and not the same along every path, so that locating is no mere inversion of this.
VP_KM_S, VP_OVER_VS, PATH_SCATTER = 5.9, 1.73, 0.01
MOHO_KM, MANTLE_KM_S = 32.0, 8.1
SITE_SCATTER = 0.15
# Boore's stochastic method: the stress drop in bars, the loss near the surface, and the rock at the source.
STRESS_BARS, KAPPA, Q = 100.0, 0.03, 600.0
DENSITY, S_SPEED, RADIATION = 2800.0, 3500.0, 0.55
# The strength of P and of S on a vertical and on a horizontal.
_SHARES = {True: (0.3, 0.5), False: (0.1, 1.0)}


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


def _burst(times: Floats, onset: float, magnitude: float, km: float, random: np.random.Generator) -> Floats:
    """The velocity of an S wave on one horizontal: a burst of noise with the spectrum of Brune's source."""
    moment = 10 ** (1.5 * magnitude + 9.1)
    corner = 4.9e6 * S_SPEED / 1000 * (STRESS_BARS / (moment * 1e7)) ** (1 / 3)
    decay = (1 / corner + 0.05 * km) / 2
    # Padded, so that the end of a long burst does not wrap round to the start.
    size = 2 * len(times) + round(20 * decay * RATE)
    hertz = np.fft.rfftfreq(size, 1 / RATE)
    loss = np.exp(-np.pi * hertz * (KAPPA + 1000 * km / S_SPEED / Q))
    # The rock is slower near the surface, which about doubles the higher frequencies.
    gain = 1 + 1.5 * hertz / (hertz + 1.5)
    noise = np.fft.irfft(np.fft.rfft(random.normal(size=size)) * loss * gain, size)
    since = np.maximum(times[0] + np.arange(size) / RATE - onset, 0)
    envelope = (1 - np.exp(-since / 0.03)) * np.exp(-since / decay)
    if not envelope.any():
        return np.zeros(len(times))
    spreading = 1000 * min(km, math.sqrt(100 * km))
    level = moment * RADIATION * math.sqrt(2) / (4 * math.pi * DENSITY * S_SPEED**3 * spreading)
    # Causal, so that nothing comes before the onset.
    source = level * 2j * np.pi * hertz / (1 + 1j * hertz / corner) ** 2
    spectrum = np.fft.rfft(noise * envelope) / np.linalg.norm(envelope) * source
    return np.asarray(np.fft.irfft(spectrum, size)[: len(times)] * RATE)


def _p_seconds(quake: Quake, km: float, speed: float) -> float:
    """Straight through the crust, or along the top of the mantle if that is sooner."""
    depth = quake.depth_km or 0
    across = math.sqrt(max(0, km**2 - depth**2))
    legs, sine = 2 * MOHO_KM - depth, speed / MANTLE_KM_S
    if depth >= MOHO_KM or across < legs * math.tan(math.asin(sine)):
        return km / speed
    return min(km / speed, across / MANTLE_KM_S + legs * math.sqrt(1 - sine**2) / speed)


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
            speed = speeds[channel.station]
            p = _burst(times, quake.time + _p_seconds(quake, km, speed), size, km, random)
            s = _burst(times, quake.time + km / speed * VP_OVER_VS, size, km, random)
            p_share, s_share = _SHARES[channel.vertical]
            velocity += (p * p_share + s * s_share) * 10 ** random.normal(0, SITE_SCATTER)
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
    # A fault takes about 10 s to break at magnitude 7, and three times as long for each unit more.
    rupture = 10 ** ((quake.magnitude or 0) / 2 - 2.5)
    seconds = LEAD_SECONDS + 1.2 * passing + min(4 * rupture, MAX_RUPTURE_SECONDS) + TAIL_SECONDS
    return record(channels, [quake], quake.time - LEAD_SECONDS, seconds, seed)
