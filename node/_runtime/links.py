"""A running node's links: handing their frames to the core, and dialling whom the core wants."""

import time
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Protocol, TypeVar

import trio

from gossip._addresses import Address
from gossip._transport import Transport
from node._base.errors import Unreachable
from node._core.core import Core

# Only a handshake that keeps moving takes this long. A dead address fails in seconds.
CONNECT_SECONDS = 70.0
DIAL_CHECK_SECONDS = 0.5
SLICE_SECONDS = 0.02


T = TypeVar("T")


class Driver(Protocol):
    """What the links need of the runtime that drives the core."""

    core: Core

    async def ingest(self, news: Callable[[Core], T]) -> T: ...

    def ingest_soon(self, news: Callable[[Core], object]) -> None: ...

    async def until(self, condition: Callable[[Core], object], seconds: float) -> bool: ...

    async def supervise(self, name: str, task: Callable[[], Awaitable[object]]) -> None: ...

    def wake(self) -> None: ...

    def refused(self, cause: str) -> None: ...


class Links:
    """The links are the transport's endpoint, and carry out the dialler's plan."""

    def __init__(self, node: Driver, seed: bytes) -> None:
        self._node = node
        self.transport = Transport(seed, node.core.state.key, self)
        self._replan = trio.Event()
        self._nursery: trio.Nursery

    def start(self, nursery: trio.Nursery) -> None:
        self._nursery = nursery
        nursery.start_soon(self._node.supervise, "dialling", self._keep_dialling)

    def flush(self) -> bool:
        """Wakes the links that have something to write, and says whether there are any."""
        busy = [peer for peer, link in self._node.core.state.links.items() if link.outbox]
        for peer in busy:
            self.transport.wake(peer)
        return bool(busy)

    async def link_up(self, peer: bytes) -> None:
        await self._node.ingest(lambda core: core.router.link_up(peer))

    async def link_down(self, peer: bytes) -> None:
        self._node.ingest_soon(lambda core: core.router.link_down(peer))
        self._replan.set()

    async def receive(self, peer: bytes, bodies: list[bytes]) -> None:
        """Each link has the core for one slice at a time, so that no peer's frames hold up another's."""
        todo = deque(bodies)

        def ingest(core: Core) -> float:
            began, used, size = time.monotonic(), time.thread_time(), 0
            while todo and (not size or time.monotonic() - began < SLICE_SECONDS):
                size += len(todo[0])
                core.receive(peer, todo.popleft())
            chosen = peer in core.dialler.remembered or peer in core.state.origins
            return core.router.pause(peer, size, time.thread_time() - used, chosen=chosen)

        while todo:
            if pause := await self._node.ingest(ingest):
                await trio.sleep(pause)

    def outgoing(self, peer: bytes) -> bytes:
        core = self._node.core
        deadline = core.state.timers.deadline
        data = core.outgoing(peer, self.transport.room(peer))
        if link := core.state.links.get(peer):
            link.round_trip = self.transport.round_trip(peer)
        if core.state.timers.deadline < deadline:
            self._node.wake()
        return data

    def is_stranger(self, peer: bytes) -> bool:
        core = self._node.core
        return core.state.find_member(peer) is None and peer not in core.dialler.remembered

    def refused(self, cause: str) -> None:
        self._node.refused(cause)

    def discovered(self, peer: bytes, addresses: list[Address]) -> None:
        self._node.core.dialler.see(peer, addresses)
        self._replan.set()

    async def _keep_dialling(self) -> None:
        while True:
            self._replan = trio.Event()
            dials, spare = self._node.core.dialler.plan()
            for peer, addresses in dials:
                self._nursery.start_soon(self._dial, peer, addresses)
            for peer in spare:
                self.transport.close(peer)
            with trio.move_on_after(DIAL_CHECK_SECONDS):
                await self._replan.wait()

    async def _dial(self, peer: bytes, addresses: list[Address], causes: list[str] | None = None) -> None:
        dialler, began = self._node.core.dialler, []

        def connected() -> None:
            began.append(trio.current_time())
            dialler.connected(peer)

        cause = await self.transport.dial(peer, addresses, connected)
        dialler.ended(peer, trio.current_time() - began[0] if began else 0.0)
        self._replan.set()
        if causes is not None:
            causes.append(cause)
            self._node.wake()

    async def connect(self, peer: bytes, addresses: list[Address], seconds: float) -> None:
        """Returns once the peer has said hello, and otherwise raises Unreachable with the cause alone."""

        def greeted(core: Core) -> bool:
            link = core.state.links.get(peer)
            return link is not None and link.hello is not None

        node, causes = self._node, list[str]()
        if peer not in node.core.state.links:
            self._nursery.start_soon(self._dial, peer, addresses, causes)
        await node.until(lambda core: greeted(core) or (causes and peer not in core.state.links), seconds)
        # Our call may have lost to one that the peer made at the same moment.
        if not await node.until(greeted, 0.3):
            raise Unreachable(causes[0] if causes else f"no answer within {seconds:.0f} s")
