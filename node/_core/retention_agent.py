"""The retention agent: prunes closed alerts and old journal entries. Trust and active alerts stay.

Age is counted in days on which the node ran, so a clock that jumps by decades ages everything by one day.
"""

from collections.abc import Callable

from gossip import _pruned
from gossip._state import NodeState
from node._core.alert_agent import AlertRecord
from node._core.journal import Journal

DAY_MS = 23 * 3600 * 1000
CHECK_SECONDS = 3600.0
JOURNAL_DAYS = 3 * 366 + 1
ALERTS_AT_A_TIME = 100


class RetentionAgent:
    def __init__(self, state: NodeState, journal: Journal, revisit: Callable[[bytes], None]) -> None:
        self._state, self._journal, self._revisit = state, journal, revisit
        self.pruned: list[bytes] = []
        """Alerts whose events the next commit deletes."""
        self.journal_through = 0
        self._due: list[bytes] = []
        self._last = 0
        # A new node's first day begins at once. After a restart, the clock is given a minute to be set.
        new = state.records.get("node", b"days", tuple[int, list[int]]) is None
        state.timers.after(0 if new else CHECK_SECONDS / 60, "retention", self._check)

    def _check(self) -> None:
        state = self._state
        state.timers.after(CHECK_SECONDS, "retention", self._check)
        then, days = state.records.get("node", b"days", tuple[int, list[int]]) or (-DAY_MS, [])
        if abs(state.clock.wall() - then) < DAY_MS:
            return
        # The journal's last entry at the start of each day, the latest first.
        days = [self._journal.last, *days][: max(JOURNAL_DAYS, state.settings.keep_days) + 1]
        state.records.put("node", b"days", (state.clock.wall(), days))
        if len(days) > JOURNAL_DAYS:
            self.journal_through = days[JOURNAL_DAYS]
        if len(days) > state.settings.keep_days:
            self._last = last = days[state.settings.keep_days]
            self._due = [alert for alert, seq in state.records.scan("ended", int).items() if seq <= last]
            self._prune_some()

    def _prune_some(self) -> None:
        state, records = self._state, self._state.records
        some, self._due = self._due[:ALERTS_AT_A_TIME], self._due[ALERTS_AT_A_TIME:]
        unsaved = {event.alert for event in state.unsaved}
        needed = {name for alert in state.active for name in records.scan("stored", bytes, alert).values()}
        last = self._last
        for alert in some:
            record = records.get("alert", alert, AlertRecord)
            # A muted alert from outside may never be closed, and a person has said that it is not wanted.
            if (
                record
                and alert not in unsaved
                and (records.get("ended", alert, int) or 0) <= last
                and (not record.level or record.muted)
            ):
                self._prune(alert, needed)
        if self._due:
            state.timers.after(0.05, "pruning", self._prune_some)

    def _prune(self, alert: bytes, needed: set[bytes]) -> None:
        state, records = self._state, self._state.records
        _pruned.add_tombstone(records, alert, state.ledger.alert_events(alert).decisive)
        for key, receipt in records.scan("stored", bytes, alert).items():
            records.delete("stored", key)
            if receipt not in needed:
                records.delete("receipt", receipt)
        if size := records.get("stranger", alert, int):
            total = records.get("node", b"stranger-bytes", int) or 0
            records.put("node", b"stranger-bytes", max(0, total - size))
        for key in records.scan("outings", list[str], alert):
            records.delete("outings", key)
        for space in ("alert", "ended", "hops", "stranger", "response"):
            records.delete(space, alert)
        state.forget(alert)
        self.pruned.append(alert)
        self._revisit(alert)
