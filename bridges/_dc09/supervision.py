"""The EN 50136 categories, and deciding from silence that a path has failed. Time is an argument."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

PRIMARY, SECONDARY, ALL = "primary", "secondary", "all"
PATHS = (PRIMARY, SECONDARY)
# A limit is on the report, so the failure is declared early enough to be stored and sent by then.
MARGIN_SECONDS = 5


class Category(NamedTuple):
    primary: int
    """The limit for all paths is twice this, and is met by holding the secondary to it in its turn."""
    standby: int
    mean: int
    percentile_95: int
    maximum: int
    week: float
    year: float
    lost_polls: int
    needs_key: bool


CATEGORIES = {
    "DP2": Category(30 * 60, 25 * 3600, 20, 30, 60, 99.0, 99.5, 3, False),
    "DP4": Category(90, 5 * 3600, 10, 15, 30, 99.8, 99.9, 13, True),
}
RISK_CLASSES = {1: "DP2", 2: "DP2", 3: "DP4", 4: "DP4"}


class Change(NamedTuple):
    path: str
    up: bool
    silent: float
    """For a failure, how long nothing had been heard."""


class Supervisor:
    """The receiver's view of one account's paths."""

    def __init__(
        self,
        category: Category,
        paths: Iterable[str],
        now: float,
        silent: Mapping[str, float] | None = None,
        failed: Iterable[str] = (),
    ) -> None:
        """`silent` and `failed` are from before a restart, which must not start a day's wait afresh."""
        self._category = category
        self._heard = dict.fromkeys(paths, now)
        if SECONDARY in self._heard:
            # It may have called while we were down, so it gets at least as long as the primary.
            self._heard[SECONDARY] -= min(
                (silent or {}).get(SECONDARY, 0), category.standby - category.primary
            )
        self._failed = {path: now for path in failed if path in (*self._heard, ALL)}

    def heard(self, path: str, now: float) -> None:
        self._heard[path] = now

    def silent(self, now: float) -> dict[str, float]:
        return {path: now - heard for path, heard in self._heard.items()}

    def _deadline(self, path: str) -> float:
        heard, limit = self._heard[path], self._category.primary - MARGIN_SECONDS
        if path == PRIMARY:
            return heard + limit
        standby = heard + self._category.standby - MARGIN_SECONDS
        if PRIMARY not in self._failed:
            return standby
        return min(standby, max(heard, self._failed[PRIMARY]) + limit)

    def changes(self, now: float) -> list[Change]:
        changes = []
        for path, heard in self._heard.items():
            if path in self._failed and heard > self._failed[path]:
                del self._failed[path]
                changes.append(Change(path, True, 0))
            elif path not in self._failed and now >= (deadline := self._deadline(path)):
                self._failed[path] = deadline
                changes.append(Change(path, False, now - heard))
        down = all(path in self._failed for path in self._heard)
        if down != (ALL in self._failed):
            if down:
                self._failed[ALL] = now
            else:
                del self._failed[ALL]
            changes.append(Change(ALL, not down, min(self.silent(now).values()) * down))
        return changes


class Poller:
    """The transmitter's view: when to poll, which path to try first, and when to raise its own alarm."""

    def __init__(self, category: Category, paths: Iterable[str]) -> None:
        self._category = category
        self.lost = dict.fromkeys(paths, 0)
        self.working = dict.fromkeys(self.lost, True)
        self._polled = dict.fromkeys(self.lost, float("-inf"))

    def due(self, path: str) -> float:
        """Often enough that one poll more than the category tolerates is lost within its reporting time."""
        category = self._category
        resting = path == SECONDARY and self.working[PRIMARY] and self.working[SECONDARY]
        return self._polled[path] + (category.standby if resting else category.primary) / (
            category.lost_polls + 2
        )

    def order(self) -> list[str]:
        return sorted(self.lost, key=lambda path: not self.working[path])

    def failed(self, path: str) -> bool:
        return self.lost[path] > self._category.lost_polls

    def exchanged(self, path: str, answered: bool) -> None:
        self.working[path] = answered
        if answered:
            self.lost[path] = 0

    def polled(self, path: str, began: float, answered: bool) -> None:
        self._polled[path] = began
        self.lost[path] += 1
        self.exchanged(path, answered)
