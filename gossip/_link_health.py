"""Faults that show only over several links: one that keeps breaking, and two machines with one key."""

from collections import deque
from collections.abc import Callable

from gossip._frames import Hello
from gossip._state import Link, NodeState

MEMORY_SECONDS = 600.0
# Two machines take turns every few seconds, so a quiet this long means that one has been stopped.
TWIN_SECONDS = 90.0
# A restart or two is no fault.
MANY_BREAKS = 4
MAX_BREAKS = 100
MAX_RUNS = 4


class LinkHealth:
    """Link health is kept for members alone, since strangers' keys are free to make."""

    def __init__(self, state: NodeState) -> None:
        self._state = state
        self.run = state.clock.random(16)
        """Names this run of the node. A restart never brings an earlier run back, but a twin does."""
        self.on_twin: Callable[[], None] = lambda: None
        self._runs: dict[bytes, deque[bytes]] = {}
        self._twin_seen_at: dict[bytes, float] = {}
        self._breaks: dict[bytes, deque[float]] = {}

    def _is_recent(self, moment: float) -> bool:
        return self._state.clock.now() - moment < MEMORY_SECONDS

    def twins(self) -> list[bytes]:
        """The keys, perhaps this node's own, that two machines have lately been using."""
        now = self._state.clock.now()
        return [key for key, moment in self._twin_seen_at.items() if now - moment < TWIN_SECONDS]

    def breaks(self, peer: bytes) -> int:
        """How often the link to a member has lately ended."""
        return sum(map(self._is_recent, self._breaks.get(peer, ())))

    def unsteady(self) -> list[bytes]:
        return [peer for peer in self._breaks if self.breaks(peer) >= MANY_BREAKS]

    def on_link_down(self, link: Link) -> None:
        if self._state.find_member(link.peer) is not None:
            self._breaks.setdefault(link.peer, deque(maxlen=MAX_BREAKS)).append(self._state.clock.now())

    def on_hello(self, link: Link, hello: Hello) -> None:
        if hello.run is None or self._state.find_member(link.peer) is None:
            return
        if hello.twin:
            self._note_twin(self._state.key)
        runs = self._runs.setdefault(link.peer, deque(maxlen=MAX_RUNS))
        if runs and runs[-1] == hello.run:
            return
        if hello.run in runs:
            self._note_twin(link.peer)
        runs.append(hello.run)

    def _note_twin(self, key: bytes) -> None:
        self._twin_seen_at[key] = self._state.clock.now()
        self.on_twin()
