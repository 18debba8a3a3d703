"""The retention agent: prunes closed alerts and old journal entries. Trust and active alerts stay.

Age is counted in days on which the node ran, so a clock that jumps by decades ages everything by one day.
"""

from collections.abc import Callable

from gossip import _pruned
from gossip._forwarding import STRANGER_BYTES, STRANGER_SIZES
from gossip._hops import HOPS
from gossip._receipts import HOLDERS, RECEIPTS
from gossip._state import NodeState
from gossip._tables import Singleton
from node._core.alert_agent import ALERTS, ENDED
from node._core.journal import Journal

DAY_MS = 23 * 3600 * 1000
CHECK_SECONDS = 3600.0
JOURNAL_DAYS = 3 * 366 + 1
ALERTS_AT_A_TIME = 100

DAYS = Singleton(b"days", tuple[int, list[int]])
"""When the present day began, and the journal's last entry at the start of each day, the latest first."""


class RetentionAgent:
    def __init__(self, state: NodeState, journal: Journal, on_pruned: Callable[[bytes], None]) -> None:
        self._state = state
        self._journal = journal
        self._on_pruned = on_pruned
        self.pruned: list[bytes] = []
        """Alerts whose events the next commit deletes."""
        self.journal_through = 0
        self._due: list[bytes] = []
        self._last = 0
        # A new node's first day begins at once. After a restart, the clock is given a minute to be set.
        new = state.records.get_single(DAYS) is None
        state.timers.after(0 if new else CHECK_SECONDS / 60, "retention", self._check)

    def _check(self) -> None:
        state = self._state
        state.timers.after(CHECK_SECONDS, "retention", self._check)
        then, days = state.records.get_single(DAYS) or (-DAY_MS, [])
        if abs(state.clock.wall() - then) < DAY_MS:
            return
        days = [self._journal.last, *days][: max(JOURNAL_DAYS, state.settings.keep_days) + 1]
        state.records.put_single(DAYS, (state.clock.wall(), days))
        if len(days) > JOURNAL_DAYS:
            self.journal_through = days[JOURNAL_DAYS]
        if len(days) > state.settings.keep_days:
            self._last = last = days[state.settings.keep_days]
            self._due = [alert for alert, seq in state.records.scan(ENDED).items() if seq <= last]
            self._prune_some()

    def _prune_some(self) -> None:
        state, records = self._state, self._state.records
        some, self._due = self._due[:ALERTS_AT_A_TIME], self._due[ALERTS_AT_A_TIME:]
        unsaved = {event.alert for event in state.unsaved}
        needed = {name for alert in state.active for name in records.scan(HOLDERS, alert).values()}
        last = self._last
        for alert in some:
            record = records.get(ALERTS, alert)
            # A muted alert from outside may never be closed, and a person has said that it is not wanted.
            if (
                record
                and alert not in unsaved
                and (records.get(ENDED, alert) or 0) <= last
                and (not record.level or record.muted)
            ):
                self._prune(alert, needed)
        if self._due:
            state.timers.after(0.05, "pruning", self._prune_some)

    def _prune(self, alert: bytes, needed: set[bytes]) -> None:
        state, records = self._state, self._state.records
        _pruned.add_tombstone(records, alert, state.ledger.alert_events(alert).decisive)
        for key, receipt in records.scan(HOLDERS, alert).items():
            records.delete(HOLDERS, key)
            if receipt not in needed:
                records.delete(RECEIPTS, receipt)
        if size := records.get(STRANGER_SIZES, alert):
            total = records.get_single(STRANGER_BYTES) or 0
            records.put_single(STRANGER_BYTES, max(0, total - size))
        records.delete(ALERTS, alert)
        records.delete(ENDED, alert)
        records.delete(HOPS, alert)
        records.delete(STRANGER_SIZES, alert)
        state.forget(alert)
        self.pruned.append(alert)
        self._on_pruned(alert)
