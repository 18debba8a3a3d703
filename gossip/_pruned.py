"""What is kept of a pruned alert, so that a peer that still holds it does not bring it back.

Its *tombstone* is enough to know its events again. Its *closing* is the proof that it is over, for a node
that was away when it ended, or has been restored from an old backup.
"""

from collections.abc import Iterable

from msgspec import Struct

from consensus._alert_state import AlertState
from consensus._bodies import DECISIVE
from consensus._envelope import NO_ALERT, Event, parse
from consensus._lives import sending_order
from gossip._records import Records
from gossip._tables import Table

# Enough of an id to know it again. A collision would only let one old event through.
_KEPT_BYTES = 8
MAX_CLOSING_BYTES = 128 * 1024


class Closing(Struct, frozen=True):
    fed: bytes
    is_open: bool
    """Whether the alert's scope was `open`, so that anyone may be told."""
    events: list[bytes]
    """Signed, in the order in which to send them."""
    left_out: list[tuple[bytes, bytes]]
    """The author and id of a sole report. Whoever needs the closing has that already."""
    stored_before: int
    """A wall time by which this node had stored them all."""
    entry: int
    """The journal's last entry when it was pruned. The closing is kept for as long as that is."""

    def parsed(self) -> list[Event]:
        return [parse(raw) for raw in self.events]


TOMBSTONES = Table("pruned", list[bytes])
"""For each pruned alert, the start of the id of each of its decisive events."""
CLOSINGS = Table("closing", Closing)
UNJUDGED = Table("unjudged", int)
"""For each alert that this node holds and cannot read, the days since anyone showed interest in it."""
SHELVED = Table("shelved", list[bytes])
"""The tombstones of such alerts. Nobody here knows that they are over, so a peer's word revives them."""


def add_tombstone(records: Records, table: Table[list[bytes]], alert: bytes, events: Iterable[Event]) -> None:
    names = (event.id[:_KEPT_BYTES] for event in events if event.kind in DECISIVE)
    records.put(table, alert, list(dict.fromkeys((*(records.get(table, alert) or ()), *names))))


def keep_closing(records: Records, alert_state: AlertState, stored_before: int, entry: int) -> None:
    report = alert_state.report
    ordered = sending_order(alert_state)
    left_out = []
    if report.body.source is None and len(alert_state.reports) == 1:
        ordered.remove(report.event)
        left_out.append((report.event.author, report.event.id))
    latest = [event.raw for event in ordered]
    earlier = records.get(CLOSINGS, alert_state.id)
    with_earlier_lives = list(dict.fromkeys((*latest, *(earlier.events if earlier else ()))))
    for events in (with_earlier_lives, latest):
        if sum(map(len, events)) <= MAX_CLOSING_BYTES:
            is_open = report.body.scope == "open"
            closing = Closing(report.event.fed, is_open, events, left_out, stored_before, entry)
            records.put(CLOSINGS, alert_state.id, closing)
            return


def has_tombstone(records: Records, alert: bytes) -> bool:
    return alert != NO_ALERT and records.get(TOMBSTONES, alert) is not None


def _lists(tombstone: list[bytes] | None, event: Event) -> bool:
    return tombstone is not None and (event.kind not in DECISIVE or event.id[:_KEPT_BYTES] in tombstone)


def is_buried(records: Records, event: Event) -> bool:
    """Whether this very report or ruling was pruned here."""
    return event.kind in DECISIVE and _lists(records.get(TOMBSTONES, event.alert), event)


def is_stale(records: Records, event: Event, *, live: bool) -> bool:
    """Whether this is history that was pruned. A report or ruling never seen before is not."""
    if event.alert == NO_ALERT:
        return False
    if _lists(records.get(TOMBSTONES, event.alert), event):
        return True
    return not live and _lists(records.get(SHELVED, event.alert), event)


def is_old_news(records: Records, alert_state: AlertState) -> bool:
    """Whether an alert is active only through events that this node has seen closed, and has pruned."""
    events = (alert_state.winning_claim.step.event, *(report.event for report in alert_state.current))
    return all(is_buried(records, event) for event in events)
