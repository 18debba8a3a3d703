"""The store's in-memory twin. What is committed survives a simulated crash; nothing else does."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable

from consensus._envelope import Event
from node._core.core import Batch
from node._core.journal import Entry


class MemoryDisk:
    def __init__(self, keep: Callable[[Entry], bool] = lambda entry: True) -> None:
        self._keep = keep
        self._events: dict[bytes, dict[bytes, tuple[Event, int]]] = defaultdict(dict)
        # By space and the first 16 bytes of the key, which is how most are looked for.
        self._records: dict[str, dict[bytes, dict[bytes, bytes]]] = defaultdict(lambda: defaultdict(dict))
        self._last = 0
        self.journal: list[Entry] = []

    def commit(self, batch: Batch) -> None:
        for alert in batch.pruned:
            self._events.pop(alert, None)
        if batch.journal_through:
            self.journal = [entry for entry in self.journal if entry.seq > batch.journal_through]
        for event in batch.events:
            self._events[event.alert][event.id] = (event, batch.time)
        for space, items in batch.records.items():
            for key, value in items.items():
                if value is None:
                    self._records[space][key[:16]].pop(key, None)
                else:
                    self._records[space][key[:16]][key] = value
        if batch.entries:
            self._last = batch.entries[-1].seq
            self.journal += filter(self._keep, batch.entries)

    def backup(self, without: Container[str]) -> "MemoryDisk":
        """A copy, less the tables that a restore leaves out."""
        copy = MemoryDisk(self._keep)
        copy._events.update((alert, dict(events)) for alert, events in self._events.items())
        for space, groups in self._records.items():
            if space not in without:
                copy._records[space].update((start, dict(group)) for start, group in groups.items())
        copy._last = self._last
        copy.journal = list(self.journal)
        return copy

    def everything(self, fed: bytes) -> list[Event]:
        return [event for events in self._events.values() for event, _ in events.values() if event.fed == fed]

    def events(self, alert: bytes) -> Iterable[Event]:
        return [event for event, _ in self._events.get(alert, {}).values()]

    def keys(self, fed: bytes) -> list[bytes]:
        return sorted(event.key for event in self.everything(fed))

    def signed_by(self, fed: bytes, authors: Iterable[bytes]) -> Iterable[tuple[Event, int]]:
        wanted = set(authors)
        stored = (pair for events in self._events.values() for pair in events.values())
        return [(event, time) for event, time in stored if event.fed == fed and event.author in wanted]

    def record(self, space: str, key: bytes) -> bytes | None:
        return self._records[space].get(key[:16], {}).get(key)

    def records(self, space: str, prefix: bytes) -> Iterable[tuple[bytes, bytes]]:
        groups = self._records[space]
        near = [groups.get(prefix[:16], {})] if len(prefix) >= 16 else groups.values()
        return sorted(item for group in near for item in group.items() if item[0].startswith(prefix))

    def last_entry(self) -> int:
        return self._last
