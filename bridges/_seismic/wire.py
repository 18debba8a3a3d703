"""The formats in which samples arrive: miniSEED records, SeedLink 3 packets and Raspberry Shake datagrams."""

import re
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pymseed import MS3Record, PymseedError, sourceid2nslc

from bridges import Refusal
from bridges._seismic.projection import Floats
from bridges._seismic.stations import Channel
from bridges.toolkit import read_bytes

MAX_WAVEFORM_BYTES = 64 * 1024 * 1024
MAX_DATAGRAM_BYTES = 8192
HEADER_BYTES = 8
# The shortest record, which is enough to tell any record's length; the usual one; and the longest.
LEAST_RECORD_BYTES, USUAL_RECORD_BYTES, MAX_RECORD_BYTES = 128, 512, 65_536
SEQUENCES = 1 << 24
# The year 2500: any later time is damage, and could not be shown.
_LAST_SECOND = 1.7e10

_RECORD_START = re.compile(rb"[0-9 \0]{6}[DRQM][ \0]|MS\x03")
_DATAGRAM = re.compile(rb"\s*\{\s*'(\w{3})'\s*,\s*(\d{1,10}(?:\.\d*)?)((?:\s*,\s*-?\d{1,10})+)\s*\}\s*")


@dataclass(frozen=True, slots=True)
class Segment:
    code: str
    start: float
    rate: float
    counts: Floats

    @property
    def station(self) -> str:
        return self.code.rsplit(".", 2)[0]

    @property
    def end(self) -> float:
        return self.start + len(self.counts) / self.rate


def is_miniseed(data: bytes) -> bool:
    return _RECORD_START.match(data) is not None


def _segment(record: MS3Record) -> Segment | None:
    if record.sampletype not in ("i", "f", "d") or record.samprate <= 0:
        return None
    counts, start = record.np_datasamples.astype(float), record.starttime_seconds
    if not (0 <= start < _LAST_SECOND and (np.abs(counts) < 1e12).all()):
        raise ValueError("not a measurement")
    return Segment(".".join(sourceid2nslc(record.sourceid)), start, record.samprate, counts)


def read_records(data: bytes) -> tuple[list[Segment], int]:
    """The segments, and how many stretches were damaged. Reading goes on at the next record after each."""
    segments: list[Segment] = []
    view, at, damaged, lost = memoryview(data), 0, 0, False
    while at < len(data):
        try:
            record = MS3Record.parse(view[at:], unpack_data=True)
            segments += filter(None, [_segment(record)])
            at, lost = at + record.reclen, False
        except (PymseedError, ValueError):
            damaged, lost = damaged + (not lost), True
            following = _RECORD_START.search(data, at + 1)
            at = following.start() if following else len(data)
    return segments, damaged


def read_file(path: Path) -> tuple[list[Segment], int]:
    segments, damaged = read_records(read_bytes(path, MAX_WAVEFORM_BYTES))
    if not segments:
        raise Refusal(f"{path} holds no miniSEED samples.")
    return segments, damaged


def read_datagram(data: bytes, channels: Mapping[str, Channel]) -> Segment | None:
    """`channels` are the sender's, by their three letters: a datagram names no station and no rate."""
    match = _DATAGRAM.fullmatch(data)
    if match is None or (channel := channels.get(match[1].decode())) is None:
        return None
    counts = np.array([int(word) for word in match[3].split(b",")[1:]], dtype=float)
    return Segment(channel.code, float(match[2]), channel.rate, counts)


def subscription(station: str, channels: Iterable[Channel], last: int | None) -> list[bytes]:
    """The SeedLink commands for one station, each answered by OK or ERROR."""
    network, name = station.split(".")
    patterns = sorted({"".join(one.code.split(".")[2:]) for one in channels})
    resume = "" if last is None else f" {(last + 1) % SEQUENCES:06X}"
    lines = [f"STATION {name} {network}", *(f"SELECT {one}.D" for one in patterns), f"DATA{resume}"]
    return [f"{line}\r\n".encode() for line in lines]


def record_length(head: bytes) -> int:
    """From the first `LEAST_RECORD_BYTES` of a record. SeedLink 3 does not say, and servers pass on any."""
    length = USUAL_RECORD_BYTES
    if head.startswith(b"MS\x03"):
        length = 40 + sum(struct.unpack_from("<BHI", head, 33))
    else:
        # The byte order is whichever makes sense of the first blockette's place.
        order = ">" if head[46] == 0 else "<"
        (at,) = struct.unpack_from(f"{order}H", head, 46)
        while 48 <= at <= len(head) - 8:
            kind, following, exponent = struct.unpack_from(f"{order}HH2xB", head, at)
            if kind == 1000:
                length = 2**exponent
            at = following if following > at else 0
    if not LEAST_RECORD_BYTES <= length <= MAX_RECORD_BYTES:
        raise Refusal(f"The server sent a record outside {LEAST_RECORD_BYTES} to {MAX_RECORD_BYTES} bytes.")
    return length


def check_header(packet: bytes) -> None:
    if not re.match(rb"SL(INFO|[0-9A-Fa-f]{6})", packet):
        raise Refusal("The server sent something that is not a SeedLink 3 packet.")


def read_packet(packet: bytes) -> tuple[int, list[Segment]]:
    if packet.startswith(b"SLINFO"):
        return 0, []
    return int(packet[2:HEADER_BYTES], 16), read_records(packet[HEADER_BYTES:])[0]
