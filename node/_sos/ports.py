"""Opening a file that may be a serial port."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

MAX_LINE_BYTES = 8192


def _opener(path: str, flags: int) -> int:
    # A service has no terminal, so the first that it opened would become its own. Unplugging that one, or
    # a byte that happens to be Ctrl-C, would then kill the process.
    return os.open(path, flags | getattr(os, "O_NOCTTY", 0), 0o666)


def _make_raw(port: int) -> None:
    """Or binary messages would be edited as if typed, and echoed back to the receiver. The speed stays."""
    import termios
    import tty

    try:
        tty.setraw(port, termios.TCSANOW)
    except termios.error as error:
        raise OSError(*error.args) from None


def open_port(path: Path, mode: str, buffering: int = -1) -> BinaryIO:
    stream: BinaryIO = open(path, mode, buffering, opener=_opener)  # type: ignore[assignment]  # noqa: SIM115
    try:
        if stream.isatty():
            _make_raw(stream.fileno())
    except OSError:
        stream.close()
        raise
    return stream


def lines(stream: BinaryIO) -> Iterator[bytes]:
    return iter(lambda: stream.readline(MAX_LINE_BYTES), b"")


def cause_of(error: Exception) -> str:
    return (getattr(error, "strerror", None) or str(error)).lower()
