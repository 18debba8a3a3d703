"""Accelerometer samples, from a pipe or from Linux's Industrial I/O."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from node._base.errors import Refusal
from node._sos.falls import Sample
from node._sos.ports import cause_of, lines, open_port

IIO_DEVICES = Path("/sys/bus/iio/devices")
IIO_HZ = 50
GRAVITY = 9.80665


def from_line(line: bytes) -> tuple[float, Sample] | None:
    """`X Y Z` in g. The sensor's own seconds may come first, for samples that arrive in bursts."""
    with suppress(ValueError):
        *seconds, x, y, z = numbers = [float(word) for word in line.replace(b",", b" ").split()]
        if len(seconds) <= 1 and all(map(math.isfinite, numbers)):
            return seconds[0] if seconds else time.monotonic(), (x, y, z)
    return None


def _setting(folder: Path, axis: str, name: str, default: float | None = None) -> float:
    """A driver gives it for each axis, or once for all three."""
    for file in (folder / f"in_accel_{axis}_{name}", folder / f"in_accel_{name}"):
        if file.exists():
            return float(file.read_text())
    if default is None:
        raise ValueError(f"it has no in_accel_{name}")
    return default


def _iio(folder: Path) -> Iterator[tuple[float, Sample]]:
    # The kernel's unit, after the offset and the scale, is metres a second squared.
    axes = [
        (
            folder / f"in_accel_{axis}_raw",
            _setting(folder, axis, "offset", 0),
            _setting(folder, axis, "scale"),
        )
        for axis in "xyz"
    ]
    while True:
        began = time.monotonic()
        x, y, z = ((float(raw.read_text()) + offset) * scale / GRAVITY for raw, offset, scale in axes)
        yield began, (x, y, z)
        time.sleep(max(0, began + 1 / IIO_HZ - time.monotonic()))


def _first_accelerometer() -> Path:
    found = sorted(IIO_DEVICES.glob("*/in_accel_x_raw"))
    if not found:
        raise ValueError("this machine has no accelerometer")
    return found[0].parent


def samples(source: str) -> Iterator[tuple[float, Sample]]:
    """`source` is `iio`, the folder of an IIO device, or a pipe or serial port."""
    try:
        path = _first_accelerometer() if source == "iio" else Path(source)
        if path.is_dir():
            yield from _iio(path)
        else:
            with open_port(path, "rb") as stream:
                yield from filter(None, map(from_line, lines(stream)))
    except (OSError, ValueError) as error:
        raise Refusal(f"No fall can be detected from {source}: {cause_of(error)}.") from None
