"""What the core reads from disk, and the writes that it has not had committed yet."""

from collections import Counter
from collections.abc import Iterable
from typing import Protocol, TypeVar

import msgspec

from consensus._envelope import Event

MAX_CACHED = 4096
MAX_CACHED_BYTES = 1024

T = TypeVar("T")


class StoreReader(Protocol):
    """The committed state. The core only reads it; its driver writes."""

    def events(self, alert: bytes) -> Iterable[Event]: ...

    def keys(self, fed: bytes) -> list[bytes]:
        """The `Event.key` of each event of a federation, sorted."""

    def signed_by(self, fed: bytes, authors: Iterable[bytes]) -> Iterable[tuple[Event, int]]:
        """Each event with the wall time at which this node stored it."""

    def record(self, space: str, key: bytes) -> bytes | None: ...

    def records(self, space: str, prefix: bytes) -> Iterable[tuple[bytes, bytes]]: ...

    def last_entry(self) -> int:
        """The highest sequence number in the journal."""


class Records:
    """Small facts that are this node's alone, by space and key. Reads see uncommitted writes."""

    def __init__(self, store: StoreReader) -> None:
        self._store = store
        self.writes: Counter[str] = Counter()
        self.pending: dict[str, dict[bytes, bytes | None]] = {}
        self._cached: dict[tuple[str, bytes], bytes | None] = {}

    def _stored(self, space: str, key: bytes) -> bytes | None:
        """One alert's way through the node asks for the same few records again and again."""
        if (space, key) in self._cached:
            return self._cached[space, key]
        if len(self._cached) >= MAX_CACHED:
            self._cached.clear()
        data = self._store.record(space, key)
        if len(data or b"") <= MAX_CACHED_BYTES:
            self._cached[space, key] = data
        return data

    def get(self, space: str, key: bytes, shape: type[T]) -> T | None:
        pending = self.pending.get(space, {})
        data = pending[key] if key in pending else self._stored(space, key)
        return None if data is None else msgspec.msgpack.decode(data, type=shape)

    def scan(self, space: str, shape: type[T], prefix: bytes = b"") -> dict[bytes, T]:
        found: dict[bytes, bytes | None] = dict(self._store.records(space, prefix))
        found.update(item for item in self.pending.get(space, {}).items() if item[0].startswith(prefix))
        return {
            key: msgspec.msgpack.decode(data, type=shape) for key, data in found.items() if data is not None
        }

    def put(self, space: str, key: bytes, value: object) -> None:
        self._write(space, key, msgspec.msgpack.encode(value))

    def delete(self, space: str, key: bytes) -> None:
        self._write(space, key, None)

    def _write(self, space: str, key: bytes, data: bytes | None) -> None:
        self.writes[space] += 1
        self.pending.setdefault(space, {})[key] = data
        if (space, key) in self._cached and len(data or b"") <= MAX_CACHED_BYTES:
            self._cached[space, key] = data
        else:
            self._cached.pop((space, key), None)
