"""Frames on disk: those waiting to be acknowledged, and those received.

It is a file of its own, so that an alert's commit never waits for a recording's.
"""

import os
import sqlite3
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import Struct, msgpack

from node._base.errors import Refusal
from node._sos.frames import ALERT_BYTES, Frame

VERSION = 1
BEYOND = 2**62
# If another program has locked the file, the whole node waits this long.
BUSY_SECONDS = 0.01

_SCHEMA = f"""
BEGIN;
CREATE TABLE tracks (id BLOB PRIMARY KEY, state BLOB NOT NULL) WITHOUT ROWID;
CREATE TABLE frames (
    row INTEGER PRIMARY KEY AUTOINCREMENT, track BLOB NOT NULL, seq INTEGER NOT NULL, kind TEXT NOT NULL,
    stored INTEGER NOT NULL, raw BLOB NOT NULL, UNIQUE (track, seq)
);
CREATE INDEX kinds ON frames (track, kind, seq);
CREATE TABLE gaps (track BLOB, first INTEGER, last INTEGER, PRIMARY KEY (track, first)) WITHOUT ROWID;
PRAGMA user_version = {VERSION};
COMMIT;
"""


class Track(Struct):
    id: bytes
    own: bool
    next: int = 0
    """One more than the highest number held."""
    missing: int = 0
    size: int = 0
    at: int = 0
    ended: str | None = None
    closed: int | None = None
    """The wall time at which the alert was first seen closed."""
    expired: bool = False
    # The rest is the sender's.
    acks: dict[bytes, int] = {}
    """The first frame that each node is missing."""
    beginning: int | None = None
    """Frames before this one filled the first half of the spool."""
    taken: int = 0
    """How many items have come from the recorder."""
    stop: str | None = None

    @property
    def alert(self) -> bytes:
        return self.id[:ALERT_BYTES]

    @property
    def is_recording(self) -> bool:
        return len(self.id) == ALERT_BYTES

    @property
    def complete(self) -> bool:
        return self.ended is not None and self.missing == self.next


class Held(NamedTuple):
    row: int
    seq: int
    stored: int
    raw: bytes


class Spool:
    """Nothing lasts until `commit`."""

    def __init__(self, path: Path) -> None:
        os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
        self._db = sqlite3.connect(path, BUSY_SECONDS, check_same_thread=False)
        try:
            # An expired recording must not linger in free pages.
            for pragma in ("journal_mode = WAL", "synchronous = FULL", "secure_delete = ON"):
                self._db.execute(f"PRAGMA {pragma}")
            version = self._value("PRAGMA user_version")
            if version > VERSION:
                raise Refusal(f"{path} was written by a later release of Tocsin.")
            if not version:
                self._db.executescript(_SCHEMA)
            self._load()
        except sqlite3.DatabaseError as error:
            self._db.close()
            raise Refusal(f"The recordings in {path} cannot be opened: {error}.") from None

    def _load(self) -> None:
        rows = self._db.execute("SELECT id, state FROM tracks")
        self.tracks: dict[bytes, Track] = {name: msgpack.decode(state, type=Track) for name, state in rows}

    def _value(self, query: str, *values: object) -> Any:
        row = self._db.execute(query, values).fetchone()
        return row and row[0]

    @property
    def dirty(self) -> bool:
        return self._db.in_transaction

    def commit(self) -> None:
        self._db.commit()

    def rollback(self) -> None:
        self._db.rollback()
        self._load()

    def close(self) -> None:
        self._db.close()

    def scrub(self) -> None:
        """Deleted frames stay in the write-ahead log until it is emptied."""
        self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def save(self, track: Track) -> None:
        self.tracks[track.id] = track
        self._db.execute("REPLACE INTO tracks VALUES (?, ?)", (track.id, msgpack.encode(track)))

    def open(self, name: bytes, *, own: bool) -> Track:
        if name not in self.tracks:
            self.save(Track(name, own))
        return self.tracks[name]

    def add(self, track: Track, frame: Frame, raw: bytes, wall: int) -> bool:
        """False for one that is held already, or was given up."""
        values = (track.id, frame.seq, frame.kind, wall, raw)
        insert = "INSERT OR IGNORE INTO frames VALUES (NULL, ?, ?, ?, ?, ?)"
        if frame.seq < track.missing or not self._db.execute(insert, values).rowcount:
            return False
        track.next, track.at = max(track.next, frame.seq + 1), max(track.at, frame.at)
        track.size += len(raw)
        if frame.kind == "end":
            track.ended = frame.text
        self._advance(track)
        return True

    def _advance(self, track: Track) -> None:
        while track.missing < track.next and self.following(track, track.missing) == track.missing:
            track.missing += 1
        self.save(track)

    def give_up(self, track: Track, last: int) -> None:
        """From the first missing frame to `last`, which the sender no longer has."""
        last = min(last, (self.following(track, track.missing) or BEYOND) - 1)
        self.note_gap(track, track.missing, last)
        track.missing, track.next = last + 1, max(track.next, last + 1)
        self._advance(track)

    def note_gap(self, track: Track, first: int, last: int) -> None:
        extend = "UPDATE gaps SET last = ? WHERE track = ? AND last = ?"
        if not self._db.execute(extend, (last, track.id, first - 1)).rowcount:
            self._db.execute("REPLACE INTO gaps VALUES (?, ?, ?)", (track.id, first, last))

    def gaps(self, track: Track) -> list[tuple[int, int]]:
        return self._db.execute("SELECT first, last FROM gaps WHERE track = ?", (track.id,)).fetchall()

    def delete(self, track: Track, first: int = 0, last: int = BEYOND) -> None:
        where, values = "FROM frames WHERE track = ? AND seq BETWEEN ? AND ?", (track.id, first, last)
        track.size -= int(self._value(f"SELECT total(length(raw)) {where}", *values))
        self._db.execute(f"DELETE {where}", values)
        self.save(track)

    def following(self, track: Track, seq: int) -> int | None:
        """The first frame held from `seq` on."""
        found: int | None = self._value(
            "SELECT min(seq) FROM frames WHERE track = ? AND seq >= ?", track.id, seq
        )
        return found

    def frames(self, track: Track, first: int, limit: int) -> list[Held]:
        query = "SELECT row, seq, stored, raw FROM frames WHERE track = ? AND seq >= ? ORDER BY seq LIMIT ?"
        return [Held(*row) for row in self._db.execute(query, (track.id, first, limit))]

    def newest(self, track: Track, kind: str, limit: int = 1) -> list[Held]:
        """The last few of a kind, oldest first."""
        query = (
            "SELECT row, seq, stored, raw FROM frames WHERE track = ? AND kind = ? ORDER BY seq DESC LIMIT ?"
        )
        return [Held(*row) for row in self._db.execute(query, (track.id, kind, limit))][::-1]

    def oldest(self, track: Track, kind: str, limit: int) -> list[Held]:
        query = "SELECT row, seq, stored, raw FROM frames WHERE track = ? AND kind = ? ORDER BY seq LIMIT ?"
        return [Held(*row) for row in self._db.execute(query, (track.id, kind, limit))]

    def replies(self, alert: bytes, after: int, limit: int) -> list[Held]:
        """From every responder, in the order of their coming."""
        query = (
            "SELECT row, seq, stored, raw FROM frames WHERE track > ? AND track <= ? AND +row > ? "
            "ORDER BY +row LIMIT ?"
        )
        return [Held(*row) for row in self._db.execute(query, (alert, alert + b"\xff" * 32, after, limit))]
