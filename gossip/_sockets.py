"""A socket and a lock that yield to the scheduler only when they must wait.

Most of the time that py-libp2p spends on a small message goes on trio's checkpoints, some twenty each way.
"""

import os
import socket
import sys
from collections.abc import Callable
from contextlib import suppress

import trio

READ_BYTES = 64 * 1024
_TCP_THIN_LINEAR_TIMEOUTS = 16


def retry_steadily(stream: trio.SocketStream) -> None:
    """With few packets in flight, TCP doubles its wait after each loss, and a lossy link falls silent."""
    if sys.platform == "linux":
        with suppress(OSError):
            stream.setsockopt(socket.IPPROTO_TCP, _TCP_THIN_LINEAR_TIMEOUTS, 1)


class EagerLock:
    def __init__(self, lock: trio.Lock | None = None) -> None:
        self._lock = lock or trio.Lock()

    async def __aenter__(self) -> None:
        try:
            self._lock.acquire_nowait()
        except trio.WouldBlock:
            await self._lock.acquire()

    async def __aexit__(self, *_: object) -> None:
        self._lock.release()


class EagerSocket:
    """For one reader and one writer at a time. Every refill of the buffer is a checkpoint."""

    def __init__(self, stream: trio.SocketStream) -> None:
        self._stream = stream
        self._buffer = bytearray()
        self.on_bytes: Callable[[], None] = lambda: None
        """Called whenever anything comes. On a slow link, a whole message takes far longer."""

    async def read(self, n: int | None = None) -> bytes:
        """Exactly `n` bytes, or the end of the stream as an error."""
        while len(self._buffer) < (1 if n is None else n):
            await trio.lowlevel.wait_readable(self._stream.socket.fileno())
            with suppress(BlockingIOError):
                data = os.read(self._stream.socket.fileno(), READ_BYTES)
                if not data:
                    raise ConnectionResetError
                self._buffer += data
                self.on_bytes()
        data = bytes(self._buffer[:n])
        del self._buffer[:n]
        return data

    async def write(self, data: bytes) -> None:
        sent = 0
        with suppress(BlockingIOError):
            sent = os.write(self._stream.socket.fileno(), data)
        if sent < len(data):
            await self._stream.send_all(data[sent:])

    async def close(self) -> None:
        self._stream.socket.close()

    def get_remote_address(self) -> tuple[str, int] | None:
        return None
