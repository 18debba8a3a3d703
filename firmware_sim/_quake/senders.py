"""Sending samples as stations do: miniSEED over SeedLink, and Raspberry Shake datagrams. Loopback only."""

import fnmatch
import re
import socket
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
import trio
from pymseed import DataEncoding, MS3Record, nslc2sourceid

from bridges._seismic.wire import SEQUENCES, USUAL_RECORD_BYTES, Segment, read_records

HOST = "127.0.0.1"
DATAGRAM_SAMPLES = 25
MAX_COMMAND_BYTES = 256


def miniseed(segments: Iterable[Segment], length: int = USUAL_RECORD_BYTES) -> list[bytes]:
    records: list[bytes] = []
    for segment in segments:
        record = MS3Record()
        record.sourceid = nslc2sourceid(*segment.code.split("."))
        record.formatversion, record.reclen, record.encoding = 2, length, DataEncoding.STEIM2
        record.starttime_seconds, record.samprate = round(segment.start, 6), segment.rate
        records += record.generate(segment.counts.astype(np.int32), "i")
    return records


def datagrams(segment: Segment) -> list[tuple[float, bytes]]:
    """Each with the time at which its last sample is taken."""
    found = []
    for at in range(0, len(segment.counts), DATAGRAM_SAMPLES):
        counts, start = (
            segment.counts[at : at + DATAGRAM_SAMPLES].astype(int),
            segment.start + at / segment.rate,
        )
        text = f"{{'{segment.code[-3:]}', {start:.3f}, {', '.join(map(str, counts))}}}"
        found.append((start + len(counts) / segment.rate, text.encode()))
    return found


async def send_shakes(segments: Sequence[Segment], ports: dict[str, int], speed: float) -> None:
    queue = sorted((due, ports[one.station], data) for one in segments for due, data in datagrams(one))
    began = trio.current_time()
    with trio.socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        for due, port, data in queue:
            await trio.sleep_until(began + (due - queue[0][0]) / speed)
            await sender.sendto(data, (HOST, port))


class SeedLinkServer:
    """Each client is played the recording from its start, or from where it asks to resume."""

    def __init__(self, segments: Iterable[Segment], speed: float, length: int = USUAL_RECORD_BYTES) -> None:
        records = [(read_records(record)[0][0], record) for record in miniseed(segments, length)]
        self.records = sorted(records, key=lambda pair: pair[0].end)
        """In the order in which they are sent."""
        self._speed = speed
        self._stations = {segment.station for segment, _ in records}
        self.played = trio.Event()
        """Set once a client has been sent the last record."""

    async def _handshake(self, stream: trio.SocketStream) -> dict[str, tuple[int, list[str]]]:
        wanted: dict[str, tuple[int, list[str]]] = {}
        held, station = b"", ""
        while len(held) < MAX_COMMAND_BYTES and (data := await stream.receive_some(MAX_COMMAND_BYTES)):
            *lines, held = re.split(rb"[\r\n]", held + data)
            for words in filter(None, (line.decode(errors="replace").upper().split() for line in lines)):
                answer = b"OK"
                match words:
                    case ["HELLO"]:
                        answer = b"SeedLink v3.1 (Tocsin)\r\nSimulated stations"
                    case ["STATION", name, network] if f"{network}.{name}" in self._stations:
                        wanted[station := f"{network}.{name}"] = (0, [])
                    case ["SELECT", pattern] if station:
                        wanted[station][1].append(pattern.removesuffix(".D"))
                    case ["DATA", first, *_] if station and re.fullmatch("(0X)?[0-9A-F]{1,6}", first):
                        wanted[station] = (int(first, 16), wanted[station][1])
                    case ["DATA"] if station:
                        pass
                    case ["END"]:
                        return wanted
                    case _:
                        answer = b"ERROR"
                await stream.send_all(answer + b"\r\n")
        return {}

    async def serve(self, stream: trio.SocketStream) -> None:
        with suppress(trio.BrokenResourceError):
            wanted, zero = await self._handshake(stream), None
            for sequence, (segment, record) in enumerate(self.records):
                first, patterns = wanted.get(segment.station, (SEQUENCES, []))
                name = "".join(segment.code.split(".")[2:])
                if sequence >= first and any(fnmatch.fnmatch(name, f"*{one}") for one in patterns or [""]):
                    zero = trio.current_time() - segment.end / self._speed if zero is None else zero
                    await trio.sleep_until(zero + segment.end / self._speed)
                    await stream.send_all(b"SL%06X" % sequence + record)
            if wanted:
                # Closing first could discard what the client has not read yet.
                await stream.send_eof()
                await stream.receive_some()
                self.played.set()
