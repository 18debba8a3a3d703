"""Where the device is: from gpsd, from NMEA sentences, or from a setting."""

import json
import math
import operator
import re
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import BinaryIO, NamedTuple

from node._base.errors import Refusal
from node._sos.ports import cause_of, lines, open_port

GPSD_PORT = 2947
GPSD_SECONDS = 10.0
RETRY_SECONDS = 2.0
REPLAY_SECONDS = 1.0
# NMEA gives only the dilution of precision. This is a usual error of a cheap receiver, for a dilution of 1.
METRES_A_DILUTION = 5.0
MAX_ACCURACY_METRES = 1e7

_GGA_QUALITIES = {"6": "estimated", "7": "fixed", "8": "simulated"}
_RMC_QUALITIES = {"E": "estimated", "M": "fixed", "S": "simulated"}
_GPSD_QUALITIES = {5: "estimated", 7: "fixed", 8: "simulated"}

_SENTENCE = re.compile(rb"\$([A-Z]{2}(GGA|RMC),[^*$]*)\*([0-9A-Fa-f]{2})")
_PLACE = re.compile(r"(\d{2})([0-5]\d(?:\.\d+)?),([NS]),(\d{3})([0-5]\d(?:\.\d+)?),([EW])")
_GPSD = re.compile(r"gpsd(?::(\[[0-9a-fA-F:.]+\]|[^:\s]+)(?::([0-9]{1,5}))?)?")


class Fix(NamedTuple):
    position: tuple[float, float]
    accuracy: float | None = None
    """In metres."""
    quality: str = ""
    """Empty for a fix from satellites; else `estimated`, `simulated` or `fixed`."""


def _checked(
    latitude: float, longitude: float, accuracy: float | None = None, quality: str = ""
) -> Fix | None:
    if not (abs(latitude) <= 90 and abs(longitude) <= 180):
        return None
    believable = accuracy is not None and 0 < accuracy <= MAX_ACCURACY_METRES
    return Fix((latitude, longitude), accuracy if believable else None, quality)


def from_nmea(line: bytes) -> Fix | None:
    """A GGA or RMC sentence whose checksum holds and whose receiver has a fix."""
    match = _SENTENCE.search(line)
    if match is None or reduce(operator.xor, match[1]) != int(match[3], 16):
        return None
    fields, accuracy = [*match[1].decode("ascii", "replace").split(","), *[""] * 12], None
    if match[2] == b"GGA":
        valid, first, quality = fields[6] not in ("", "0"), 2, _GGA_QUALITIES.get(fields[6], "")
        with suppress(ValueError):
            accuracy = round(float(fields[8]) * METRES_A_DILUTION, 1)
    else:
        valid, first, quality = fields[2] == "A" and fields[12] != "N", 3, _RMC_QUALITIES.get(fields[12], "")
    place = _PLACE.fullmatch(",".join(fields[first : first + 4]))
    if not valid or place is None:
        return None
    north, east = (int(place[at]) + float(place[at + 1]) / 60 for at in (1, 4))
    return _checked(
        north if place[3] == "N" else -north, east if place[6] == "E" else -east, accuracy, quality
    )


def from_gpsd(line: bytes) -> Fix | None:
    with suppress(ValueError, KeyError, TypeError, RecursionError, OverflowError):
        report = json.loads(line)
        if report["class"] == "TPV" and report["mode"] >= 2:
            accuracy = report.get("eph") or math.hypot(report.get("epx", 0), report.get("epy", 0))
            quality = _GPSD_QUALITIES.get(report.get("status"), "")
            return _checked(float(report["lat"]), float(report["lon"]), accuracy, quality)
    return None


def _fixes(stream: BinaryIO, read: Callable[[bytes], Fix | None]) -> Iterator[Fix]:
    return filter(None, map(read, lines(stream)))


def _gpsd(host: str, port: int) -> Iterator[Fix]:
    with socket.create_connection((host, port), GPSD_SECONDS) as link, link.makefile("rb") as stream:
        link.sendall(b'?WATCH={"enable":true,"json":true};\n')
        yield from _fixes(stream, from_gpsd)


def _nmea(path: Path) -> Iterator[Fix]:
    last = None
    gga: Fix | None = None
    with open_port(path, "rb") as stream:
        for fix in _fixes(stream, from_nmea):
            # A log gives each fix twice, and all of them at once.
            if last and fix.position != last and path.is_file():
                time.sleep(REPLAY_SECONDS)
            last = fix.position
            # RMC has no accuracy, and on an old receiver no quality. The GGA before it speaks for both.
            told, gga = gga, fix if fix.accuracy else None
            if told and not fix.accuracy:
                yield Fix(fix.position, told.accuracy, fix.quality or told.quality)
            else:
                yield fix


def fixed(source: str) -> Fix | None:
    with suppress(ValueError):
        latitude, longitude = map(float, source.split(","))
        if fix := _checked(latitude, longitude, quality="fixed"):
            return fix
    return None


def follow(source: str, stop: threading.Event, complain: Callable[[Refusal], object]) -> Iterator[Fix]:
    """A receiver that fails is tried again for as long as the recording lasts."""
    gpsd = _GPSD.fullmatch(source)
    while not stop.is_set():
        try:
            if gpsd:
                yield from _gpsd((gpsd[1] or "127.0.0.1").strip("[]"), int(gpsd[2] or GPSD_PORT))
            else:
                yield from _nmea(Path(source))
                if Path(source).is_file():
                    return
        except (OSError, ValueError, OverflowError) as error:
            complain(Refusal(f"No position comes from {source}: {cause_of(error)}."))
        stop.wait(RETRY_SECONDS)
