"""Where the device is: from gpsd, from NMEA sentences, or from a setting."""

import json
import operator
import re
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import BinaryIO

from node._base.errors import Refusal

GPSD_PORT = 2947
GPSD_SECONDS = 10.0
RETRY_SECONDS = 2.0
MAX_LINE_BYTES = 8192
REPLAY_SECONDS = 1.0

Fix = tuple[float, float]

_SENTENCE = re.compile(rb"\$([A-Z]{2}(GGA|RMC),[^*]*)\*([0-9A-Fa-f]{2})")
_PLACE = re.compile(r"(\d{2})([0-5]\d(?:\.\d+)?),([NS]),(\d{3})([0-5]\d(?:\.\d+)?),([EW])")
_GPSD = re.compile(r"gpsd(?::(\[[0-9a-fA-F:.]+\]|[^:\s]+)(?::([0-9]{1,5}))?)?")


def _checked(latitude: float, longitude: float) -> Fix | None:
    return (latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 180 else None


def from_nmea(line: bytes) -> Fix | None:
    """A GGA or RMC sentence whose checksum holds and whose receiver has a fix."""
    match = _SENTENCE.search(line)
    if match is None or reduce(operator.xor, match[1]) != int(match[3], 16):
        return None
    fields = [*match[1].decode("ascii", "replace").split(","), *[""] * 7]
    valid, first = (fields[6] not in ("", "0"), 2) if match[2] == b"GGA" else (fields[2] == "A", 3)
    place = _PLACE.fullmatch(",".join(fields[first : first + 4]))
    if not valid or place is None:
        return None
    north, east = (int(place[at]) + float(place[at + 1]) / 60 for at in (1, 4))
    return _checked(north if place[3] == "N" else -north, east if place[6] == "E" else -east)


def from_gpsd(line: bytes) -> Fix | None:
    with suppress(ValueError, KeyError, TypeError, RecursionError, OverflowError):
        report = json.loads(line)
        if report["class"] == "TPV" and report["mode"] >= 2:
            return _checked(float(report["lat"]), float(report["lon"]))
    return None


def _fixes(stream: BinaryIO, read: Callable[[bytes], Fix | None]) -> Iterator[Fix]:
    return filter(None, map(read, iter(lambda: stream.readline(MAX_LINE_BYTES), b"")))


def _gpsd(host: str, port: int) -> Iterator[Fix]:
    with socket.create_connection((host, port), GPSD_SECONDS) as link, link.makefile("rb") as stream:
        link.sendall(b'?WATCH={"enable":true,"json":true};\n')
        yield from _fixes(stream, from_gpsd)


def _nmea(path: Path) -> Iterator[Fix]:
    last = None
    with path.open("rb") as stream:
        for fix in _fixes(stream, from_nmea):
            # A log gives each fix twice, and all of them at once.
            if fix != last and last and path.is_file():
                time.sleep(REPLAY_SECONDS)
            yield (last := fix)


def fixed(source: str) -> Fix | None:
    with suppress(ValueError):
        latitude, longitude = map(float, source.split(","))
        if fix := _checked(latitude, longitude):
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
            cause = (getattr(error, "strerror", None) or str(error)).lower()
            complain(Refusal(f"No position comes from {source}: {cause}."))
        stop.wait(RETRY_SECONDS)
