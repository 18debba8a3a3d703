"""What is waiting to go down one link, and in which order it goes."""

from collections import OrderedDict, deque
from collections.abc import Callable, Container, Iterable
from itertools import groupby
from typing import NamedTuple

from consensus._envelope import NO_ALERT, Event
from gossip._frames import MAX_BUNDLE_BYTES, Events, bundles, write

MAX_QUEUED_BYTES = 8 * 1024 * 1024

# Federations and keys, by alert. A plain dict takes ever longer to find its first item as they are removed.
_Backlog = OrderedDict[bytes, set[tuple[bytes, bytes]]]


class Item(NamedTuple):
    data: bytes
    fed: bytes | None = None
    """Not sent if the peer has stopped being a member of this federation."""
    framed: bool = True
    quiet: bool = False
    raises: bytes | None = None
    """The alert that counts as relayed once this is written."""


def event_item(event: Event, *, quiet: bool = False) -> Item:
    raises = event.alert if event.kind == "raise" and not quiet else None
    return Item(event.raw, event.fed, framed=False, quiet=quiet, raises=raises)


class Outbox:
    def __init__(self, load: Callable[[bytes, bytes], Event | None]) -> None:
        self._load = load
        self._size = 0
        self._control: deque[Item] = deque()
        # A queue for each author, served in turn, so that one flood holds up nobody else's alarm.
        self._urgent: dict[bytes, deque[Item]] = {}
        self._trust: deque[Item] = deque()
        self._rest: deque[Item] = deque()
        # Catch-up waits as keys, by alert, and is read from the store only as the link drains.
        self._active = _Backlog()
        self._history = _Backlog()
        self._withheld = _Backlog()
        self.overflowed = False

    def _put(self, queue: deque[Item], item: Item, *, bounded: bool = True) -> None:
        if bounded and self._size > MAX_QUEUED_BYTES:
            self.overflowed = True
        else:
            queue.append(item)
            self._size += len(item.data)

    def control(self, item: Item) -> None:
        self._put(self._control, item)

    def urgent(self, author: bytes, item: Item) -> None:
        queue = self._urgent.get(author, deque())
        # Even a full outbox has room for the first alarm of an author who is not the one filling it.
        self._put(queue, item, bounded=bool(queue))
        if queue:
            self._urgent[author] = queue

    def trust(self, item: Item) -> None:
        self._put(self._trust, item)

    def later(self, item: Item) -> None:
        self._put(self._rest, item)

    def catch_up(self, fed: bytes, keys: Iterable[bytes], active: Container[bytes]) -> None:
        for key in keys:
            alert = key[: len(NO_ALERT)]
            if alert != NO_ALERT:
                (self._active if alert in active else self._withheld).setdefault(alert, set()).add((fed, key))
            elif event := self._load(fed, key):
                self.trust(event_item(event, quiet=True))

    def release_history(self) -> None:
        """Closed alerts wait for the end of a pull and go whole: a report without its close would sound."""
        for alert, keys in self._withheld.items():
            self._history.setdefault(alert, set()).update(keys)
        self._withheld.clear()

    def _unpack(self, backlog: _Backlog, *, quiet: bool) -> deque[Item]:
        keys = sorted(backlog.popitem(last=False)[1])
        events = [event for fed, key in keys if (event := self._load(fed, key))]
        events.sort(key=lambda event: (event.kind == "raise") == quiet)
        self._size += sum(len(event.raw) for event in events)
        return deque(event_item(event, quiet=quiet) for event in events)

    def _next_control(self) -> Item | None:
        return self._control.popleft() if self._control else None

    def _next_urgent(self) -> Item | None:
        if (
            NO_ALERT not in self._urgent
            and self._active
            and (items := self._unpack(self._active, quiet=False))
        ):
            self._urgent[NO_ALERT] = items
        if not self._urgent:
            return None
        author = next(iter(self._urgent))
        queue = self._urgent.pop(author)
        if len(queue) > 1:
            self._urgent[author] = queue
        return queue.popleft()

    def _next_other(self) -> Item | None:
        if self._trust:
            return self._trust.popleft()
        while not self._rest and self._history:
            self._rest = self._unpack(self._history, quiet=True)
        return self._rest.popleft() if self._rest else None

    def take(self, feds: Container[bytes]) -> tuple[bytes, list[bytes]]:
        """The next write, and the alerts that it relays. Alerts go first but cannot starve the rest."""
        items: list[Item] = []
        for source in (self._next_control, self._next_urgent, self._next_other):
            room = MAX_BUNDLE_BYTES // 2
            while room > 0 and (item := source()):
                self._size -= len(item.data)
                if item.fed is None or item.fed in feds:
                    items.append(item)
                    room -= len(item.data)
        return _merge(items), [item.raises for item in items if item.raises]

    def __bool__(self) -> bool:
        return bool(self._size or self._active or self._history)


def _merge(items: list[Item]) -> bytes:
    parts: list[bytes] = []
    for (framed, quiet), run in groupby(items, key=lambda item: (item.framed, item.quiet)):
        data = (item.data for item in run)
        parts += data if framed else (write(Events(bundle, quiet)) for bundle in bundles(data))
    return b"".join(parts)
