"""From a panel's message to alerts, restores and journal entries, in one transaction.

DC-09 has no message id: sequence numbers wrap, start again at a reboot, or never leave 0000. So the same
account, number and data make a series of sources, `... 0`, `... 1` and so on, one for each occurrence.
Every gateway finds the latest in the mesh's own alerts, and so they agree without talking to each other.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any

from bridges import Commit, Device, Occurrence, Report
from bridges._dc09 import codes
from bridges._dc09.payloads import Signal
from bridges._dc09.settings import Account, Point
from bridges._dc09.validation import Message
from bridges.toolkit import iso

RETRY_SECONDS = 3600
UNNUMBERED_RETRY_SECONDS = 180
# Further than this from our clock, a panel's may be one that starts from the same date at every boot.
PLAUSIBLE_SECONDS = 86400
_SLOTS = 10_000
# For these types the address is a user, not a place.
_BY_USER = ("arming", "test")


@dataclass
class Outcome:
    reports: list[Report] = field(default_factory=list)
    """Those of alerts that are active."""
    news: bool = False
    replay: bool = False


def _latest(find: Callable[[int], Occurrence | None]) -> tuple[int, Occurrence | None]:
    """The last of a series and its index, by doubling and then halving: a series may be years long."""
    low, high, found = -1, 0, None
    while (next_found := find(high)) is not None:
        low, high, found = high, 2 * high + 1, next_found
    while high - low > 1:
        middle = (low + high) // 2
        if (next_found := find(middle)) is not None:
            low, found = middle, next_found
        else:
            high = middle
    return low, found


class Intake:
    """One message of one panel."""

    def __init__(self, panel: "Panel", message: Message, now: float) -> None:
        self._panel, self._message, self._now = panel, message, now
        frame, stamp = message.frame, message.content.stamp
        self._number = int(frame.sequence or "0", 16)
        self._window = RETRY_SECONDS if self._number else UNNUMBERED_RETRY_SECONDS
        digest = sha256(f"{frame.token} {message.content.data}".encode()).hexdigest()[:24]
        self._name = f"{message.account} {self._number:04X} {digest}"
        self._panel_time = None if stamp is None else iso(stamp * 1000)
        self._outcome = Outcome()

    def _is_retry(self, earlier: Occurrence) -> bool:
        """In doubt it is not: a second alert is a nuisance, and a missing one a disaster."""
        stamp = self._message.content.stamp
        dated = self._number and stamp is not None and abs(self._now - stamp) < PLAUSIBLE_SECONDS
        if dated and any(one.get("panel_time") == self._panel_time for one in earlier.details):
            return True
        recent = any(abs(self._now - time) < self._window for time in earlier.times)
        return recent and earlier.active and not earlier.restored

    def _seen_before(self, commit: Commit) -> bool:
        """For events that raise no alert, and so leave nothing in the mesh to compare with."""
        slot = f"last/{self._message.account}/{self._number % _SLOTS}"
        last = commit.get(slot, tuple[str, float])
        if last is not None and last[0] == self._name and abs(self._now - last[1]) < self._window:
            return True
        commit.put(slot, (self._name, self._now))
        return False

    def _playbooks(self, signal: Signal, code: str) -> str:
        return f"open/{self._message.account}/{signal.address.lstrip('0')}/{code}/"

    def _unrestored(self, commit: Commit, signal: Signal, code: str) -> dict[str, tuple[int | None, str]]:
        found = commit.scan(self._playbooks(signal, code), tuple[int | None, str])
        return {key: one for key, one in found.items() if not one[0] or signal.area in (None, 0, one[0])}

    def _restore(self, commit: Commit, signal: Signal, *, repeat: bool) -> bool:
        noted = False
        for code in self._panel.table.ends(signal):
            for key, (_, source) in self._unrestored(commit, signal, code).items():
                # A late copy of a restore is not about the alarm that came after it, unless that alarm
                # shows the panel to be using its numbers again.
                if not repeat or not source.endswith(" 0"):
                    commit.revise(self._panel.device, key.rpartition("/")[2], restored=True)
                    commit.delete(key)
                    noted = True
        return noted

    def _details(self, signal: Signal) -> dict[str, Any]:
        optional = {
            "address": signal.address if signal.address and signal.point is None else None,
            "area": signal.area,
            "panel_time": self._panel_time,
            "extended": self._message.content.blocks or None,
        }
        details = {"account": self._panel.account.number, "code": signal.code, "point": signal.point}
        return details | {name: value for name, value in optional.items() if value is not None}

    def _alarm(self, commit: Commit, index: int, signal: Signal, meaning: codes.Meaning, text: str) -> bool:
        panel, outcome = self._panel, self._outcome
        reach: dict[str, Any] = {
            "zone": panel.zone(signal, meaning),
            "type": meaning.type,
            "scope": panel.account.scope,
        }
        stem = f"dc09 {self._name} {index}"
        count, earlier = _latest(lambda count: commit.occurrence(f"{stem} {count}", **reach))
        retry = earlier is not None and self._is_retry(earlier)
        source = f"{stem} {count if retry else count + 1}"
        if earlier is not None and retry and not earlier.active:
            return False
        if earlier is not None and not retry and self._message.copy:
            outcome.replay = True
            return False
        if signal.old and not retry:
            # "Still so" joins the alert that says so already, if people have not closed it.
            for _, known in self._unrestored(commit, signal, signal.code).values():
                if (standing := commit.occurrence(known, **reach)) and standing.active:
                    source, retry = known, True
        report = commit.report(
            panel.device,
            text,
            severity=meaning.severity,
            source=source,
            details=self._details(signal),
            again=not retry,
            **reach,
        )
        outcome.reports.append(report)
        if report.new:
            commit.put(self._playbooks(signal, signal.code) + report.alert, (signal.area, source))
        return report.new

    def store(self, commit: Commit) -> Outcome:
        message, panel = self._message, self._panel
        meanings = [panel.table.meaning(signal) for signal in message.signals]
        quiet = not all(meaning.severity for meaning in meanings)
        repeat = quiet and self._seen_before(commit)
        stamp = message.content.stamp
        for index, (signal, meaning) in enumerate(zip(message.signals, meanings, strict=True)):
            text = panel.describe(signal, meaning, message.content.blocks)
            if meaning.severity:
                news = self._alarm(commit, index, signal, meaning, text)
            else:
                # With no numbers, a second restore looks just like a copy of the first.
                news = self._restore(commit, signal, repeat=message.copy or (repeat and self._number > 0))
                news = news or not repeat
            if news:
                self._outcome.news = True
                commit.note(
                    "dc09.event",
                    text,
                    account=panel.account.number,
                    code=signal.code,
                    point=signal.point,
                    path=message.path,
                    seconds=None if stamp is None else round(self._now - stamp, 3),
                )
        return self._outcome


class Panel:
    """An account, as the configuration describes it."""

    def __init__(self, account: Account, device: Device, table: codes.Table) -> None:
        self.account, self.device, self.table = account, device, table
        self._points = {point.number: point for point in account.point}

    def _point(self, signal: Signal, meaning: codes.Meaning) -> Point | None:
        return None if signal.point is None or meaning.type in _BY_USER else self._points.get(signal.point)

    def zone(self, signal: Signal, meaning: codes.Meaning) -> str:
        if meaning.type == codes.TECHNICAL and self.account.technical_zone:
            return self.account.technical_zone
        point = self._point(signal, meaning)
        return (point and point.zone) or self.account.zone

    def describe(self, signal: Signal, meaning: codes.Meaning, blocks: dict[str, str]) -> str:
        placed, point = meaning.type not in _BY_USER, self._point(signal, meaning)
        name = (point and point.name) or signal.name or blocks.get("R") or blocks.get("L")
        address = signal.address.lstrip("0")
        number = address and f"{'point' if placed else 'number'} {address}"
        where = ", ".join(filter(None, (name, number, self.account.title)))
        return f"{meaning.name}: {where}" + (f" ({blocks['I']})" if blocks.get("I") else "")
