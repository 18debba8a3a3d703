"""Sound in and out, through PyAV. Only the recorder and the export load this; no node does."""

import math
import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np

from node._base.errors import Refusal
from node._sos.frames import FRAME_PACKETS, PACKET_MS, Frame, Item
from node._sos.ports import cause_of, open_port

RATE = 48_000
PIPE_RATE = 16_000
BITS_A_SECOND = 24_000
PACKET_SAMPLES = RATE * PACKET_MS // 1000
FLOOR_DB = -96.0
BEEP_HZ = 1500
BEEP_SECONDS = 0.3
MICROPHONE = "mic"
MAX_SILENCE_MS = 12 * 3600 * 1000

# Opus's own 20 ms of digital silence.
_SILENCE = b"\xf8\xff\xfe"
# Its mode for voice filters out the low sounds of a fall or a machine. A constant rate hides speech.
_OPUS = {"application": "audio", "frame_duration": str(PACKET_MS), "vbr": "off"}


def _device(name: str) -> str | None:
    """ALSA's name, for `mic` or `alsa:NAME`."""
    if name != MICROPHONE and not name.startswith("alsa:"):
        return None
    # The ALSA in PyAV's wheel looks for its settings and plugins under /tmp, where it was built.
    os.environ.setdefault("ALSA_CONFIG_DIR", "/usr/share/alsa")
    plugins = (
        *Path("/usr/lib").glob("*/alsa-lib"),
        *Path("/usr").glob("lib64/alsa-lib"),
        "/usr/lib/alsa-lib",
    )
    os.environ.setdefault("ALSA_PLUGIN_DIR", str(plugins[0]))
    return name[5:] or "default"


def _open(source: str) -> Any:
    if device := _device(source):
        return av.open(device, format="alsa")
    # Without these, FFmpeg listens for five seconds before it hands anything over.
    at_once = {"probesize": "32", "analyzeduration": "1", "max_size": "2048"}
    if source == "-":
        raw = {"sample_rate": str(PIPE_RATE), "ch_layout": "mono"}
        return av.open(
            open(sys.stdin.fileno(), "rb", 0, closefd=False), format="s16le", options=at_once | raw
        )
    # A named format and our own file, so that the name cannot be a URL or a playlist.
    return av.open(open_port(Path(source), "rb", 0), format="wav", options=at_once)


def capture(source: str, stop: threading.Event) -> Iterator[Item]:
    """A file is played at the pace of the clock, as if it were happening now."""
    began, paced = time.monotonic(), Path(source).is_file()
    try:
        with _open(source) as container:
            for item in encode(_until(stop, container.decode(audio=0))):
                if paced:
                    stop.wait(began + (item.at + len(item.packets) * PACKET_MS) / 1000 - time.monotonic())
                yield item
    except (OSError, av.FFmpegError, ValueError, IndexError) as error:
        raise Refusal(f"No sound can be taken from {source}: {cause_of(error)}.") from None


def _until(stop: threading.Event, chunks: Iterable[av.AudioFrame]) -> Iterator[av.AudioFrame]:
    for chunk in chunks:
        yield chunk
        if stop.is_set():
            return


def chunk_of(samples: Any) -> av.AudioFrame:
    """From mono samples at 48 kHz, between -1 and 1."""
    chunk = av.AudioFrame.from_ndarray(np.asarray([samples], np.float32), format="flt", layout="mono")
    chunk.sample_rate = RATE
    return chunk


def _slices(chunks: Iterable[av.AudioFrame]) -> Iterator[av.AudioFrame]:
    resampler = av.AudioResampler("s16", "mono", RATE, frame_size=PACKET_SAMPLES)
    for chunk in chunks:
        chunk.pts = None
        yield from resampler.resample(chunk)
    yield from resampler.resample(None)


def encode(chunks: Iterable[av.AudioFrame]) -> Iterator[Item]:
    codec: Any = av.CodecContext.create("libopus", "w")
    codec.sample_rate, codec.layout, codec.format, codec.bit_rate = RATE, "mono", "s16", BITS_A_SECOND
    codec.options = dict(_OPUS)
    packets: list[bytes] = []
    at, level = 0, FLOOR_DB
    for number, piece in enumerate(_slices(chunks)):
        power = float(np.mean(np.square(piece.to_ndarray() / 32768)))
        level = max(level, 10 * math.log10(power) if power else FLOOR_DB)
        piece.pts, piece.time_base = number * PACKET_SAMPLES, Fraction(1, RATE)
        packets += map(bytes, codec.encode(piece))
        if len(packets) >= FRAME_PACKETS:
            yield Item(kind="sound", at=at, packets=tuple(packets), value=float(round(level)))
            packets, at, level = [], at + len(packets) * PACKET_MS, FLOOR_DB
    if packets:
        packets += map(bytes, codec.encode(None))
        yield Item(kind="sound", at=at, packets=tuple(packets), value=float(round(level)))


def beep() -> list[bytes]:
    time = np.arange(int(RATE * BEEP_SECONDS)) / RATE
    tone = chunk_of(0.5 * np.sin(2 * np.pi * BEEP_HZ * time))
    return [packet for item in encode([tone]) for packet in item.packets]


def write_ogg(path: Path, sounds: Iterable[Frame]) -> None:
    """The packets as they came, never coded again. What is missing is silence, so that times stay true."""
    with path.open("wb") as file, av.open(file, "w", format="ogg") as container:
        stream = container.add_stream("libopus", rate=RATE, layout="mono")
        container.start_encoding()
        written = 0
        for frame in sounds:
            lacking = min(frame.at, MAX_SILENCE_MS) // PACKET_MS - written
            for data in (*[_SILENCE] * lacking, *frame.packets):
                packet = av.Packet(data)
                packet.stream, packet.time_base = stream, Fraction(1, RATE)
                packet.pts = packet.dts = written * PACKET_SAMPLES
                packet.duration = PACKET_SAMPLES
                container.mux(packet)
                written += 1


def play(target: str, packets: Iterable[bytes]) -> None:
    """To ALSA, or added to a file or pipe as 16-bit samples at 48 kHz."""
    decoder: Any = av.CodecContext.create("libopus", "r")
    decoder.sample_rate, decoder.layout = RATE, "mono"
    try:
        device = _device(target)
        with ExitStack() as stack:
            sink = device or stack.enter_context(open_port(Path(target), "ab", 0))
            container = stack.enter_context(av.open(sink, "w", format="alsa" if device else "s16le"))
            stream = container.add_stream("pcm_s16le", rate=RATE, layout="mono")
            for data in packets:
                chunks = []
                with suppress(av.InvalidDataError):
                    chunks = decoder.decode(av.Packet(data))
                for chunk in chunks:
                    container.mux(stream.encode(chunk))
    except (OSError, av.FFmpegError, ValueError) as error:
        raise Refusal(f"A voice message cannot be played on {target}: {cause_of(error)}.") from None
