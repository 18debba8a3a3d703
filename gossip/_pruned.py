"""Remembering pruned alerts, so that peers who still hold them do not bring them back."""

from collections.abc import Iterable

from consensus._bodies import DECISIVE
from consensus._envelope import NO_ALERT, Event
from gossip._records import Records
from gossip._tables import Table

# Enough of an id to know it again. A collision would only let one old event through.
_KEPT_BYTES = 8

TOMBSTONES = Table("pruned", list[bytes])
"""For each pruned alert, the start of the id of each of its decisive events."""


def add_tombstone(records: Records, alert: bytes, events: Iterable[Event]) -> None:
    records.put(TOMBSTONES, alert, [event.id[:_KEPT_BYTES] for event in events if event.kind in DECISIVE])


def has_tombstone(records: Records, alert: bytes) -> bool:
    return alert != NO_ALERT and records.get(TOMBSTONES, alert) is not None


def is_stale(records: Records, event: Event, *, live: bool) -> bool:
    """Whether this is history that was pruned. A live report or ruling never seen before is not."""
    known = records.get(TOMBSTONES, event.alert) if event.alert != NO_ALERT else None
    return known is not None and not (live and event.kind in DECISIVE and event.id[:_KEPT_BYTES] not in known)
