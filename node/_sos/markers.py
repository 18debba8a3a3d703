"""Sudden loud sounds and silences, from the level of each frame; and whether two recordings share some."""

from bisect import bisect_left
from collections.abc import Sequence

from node._sos.frames import Item

# Levels are dB below full scale, of a frame's loudest 20 ms.
LOUD_DB = -25.0
SUDDEN_DB = 15.0
SILENT_DB = -55.0
SILENCE_MS = 5000
BACKGROUND_FRAMES = 5
MATCH_MS = 450
MIN_MATCHES = 3
MAX_COMPARED = 12


class LevelDetector:
    def __init__(self) -> None:
        self._background: float | None = None
        self._loud = False
        self._quiet_since: int | None = None
        self._told = False

    def hear(self, at: int, level: float) -> Item | None:
        # A bang in the first frame has nothing to stand out from, and is marked if it is loud.
        background = SILENT_DB if self._background is None else self._background
        was_loud, self._loud = self._loud, level >= max(LOUD_DB, background + SUDDEN_DB)
        floored = max(level, SILENT_DB)
        self._background = background + (floored - background) / BACKGROUND_FRAMES
        if level > SILENT_DB:
            self._quiet_since, self._told = None, False
            return Item(kind="marker", at=at, text="loud") if self._loud and not was_loud else None
        if self._quiet_since is None:
            self._quiet_since = at
        if self._told or at - self._quiet_since < SILENCE_MS:
            return None
        self._told = True
        return Item(kind="marker", at=self._quiet_since, text="silence")


def matching(ours: Sequence[int], theirs: Sequence[int]) -> bool:
    """Whether two lists of loud sounds have the same rhythm. It takes no clock: any offset will do."""
    ours, theirs = sorted(ours)[:MAX_COMPARED], sorted(theirs)[:MAX_COMPARED]

    def shared(offset: int) -> int:
        nearest = {
            index
            for at in ours
            if (index := bisect_left(theirs, at + offset - MATCH_MS)) < len(theirs)
            and theirs[index] <= at + offset + MATCH_MS
        }
        return len(nearest)

    # Most of both, because two long lists share a few by chance. So one of our first four is among them.
    enough = max(MIN_MATCHES, 0.75 * max(len(ours), len(theirs)))
    return any(shared(other - one) >= enough for one in ours[:4] for other in theirs)
