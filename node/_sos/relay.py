"""Drives the switchboard with real links. Every node runs this, whether SOS is on there or not."""

from collections.abc import Iterator
from contextlib import contextmanager

import trio

from consensus._cbor import Malformed
from gossip._libp2p import FOREIGN, Broken
from gossip._transport import Transport
from node._runtime.runtime import Runtime
from node._sos.circuits import News, Switchboard

PROTOCOL = "/tocsin/sos-relay/1.0.0"
TICK_SECONDS = 0.5
IDLE_SECONDS = 30.0
RETRY_SECONDS = 1.0
FOREIGN_RETRY_SECONDS = 30.0
MAX_UNREAD_NEWS = 1000


class Relay:
    """The relay has links of its own, made when needed, to the members that this node is linked to."""

    def __init__(self, node: Runtime) -> None:
        self._node, state = node, node.core.state
        self._switchboard = Switchboard(state.signing_key, state.clock, self._neighbours, self._is_member)
        self._busy_at: dict[bytes, float] = {}
        """For each link that is up."""
        self._dialling: set[bytes] = set()
        self._work, self._news = trio.Event(), trio.Event()

    def _neighbours(self) -> set[bytes]:
        return {peer for peer, link in self._node.core.state.links.items() if link.shared} | {*self._busy_at}

    def _is_member(self, peer: bytes) -> bool:
        return self._node.core.state.find_member(peer) is not None

    @contextmanager
    def listening(self) -> Iterator[None]:
        switchboard = self._switchboard
        switchboard.listening = True
        try:
            yield
        finally:
            switchboard.listening = False
            switchboard.circuits.clear()
            switchboard.news.clear()

    def seek(self, peer: bytes) -> None:
        self._switchboard.seek(peer)
        self._work.set()

    def send(self, peer: bytes, data: bytes) -> None:
        self._switchboard.send(peer, data)
        self._work.set()

    def close(self, peer: bytes) -> None:
        self._switchboard.close(peer)
        self._work.set()

    def through(self, peer: bytes) -> tuple[bytes, ...]:
        circuit = self._switchboard.circuits.get(peer)
        return circuit.path[1:-1] if circuit else ()

    async def news(self) -> list[News]:
        while not self._switchboard.news:
            self._news = trio.Event()
            await self._news.wait()
        found, self._switchboard.news = self._switchboard.news, []
        return found

    async def link_up(self, peer: bytes) -> None:
        if self.is_stranger(peer):
            raise Broken("it is not a member")
        self._busy_at[peer] = trio.current_time()
        self._work.set()

    async def link_down(self, peer: bytes) -> None:
        self._busy_at.pop(peer, None)

    async def receive(self, peer: bytes, bodies: list[bytes]) -> None:
        self._busy_at[peer] = trio.current_time()
        try:
            for body in bodies:
                if len(self._switchboard.news) < MAX_UNREAD_NEWS:
                    self._switchboard.receive(peer, body)
        except Malformed as fault:
            self.refused(fault.cause)
            raise Broken(str(fault)) from None
        finally:
            self._work.set()

    def outgoing(self, peer: bytes) -> bytes:
        return bytes(self._switchboard.outboxes.pop(peer, b""))

    def is_stranger(self, peer: bytes) -> bool:
        return not self._is_member(peer)

    def refused(self, cause: str) -> None:
        self._node.refused(f"sos-relay-{cause}")

    async def _dial(self, transport: Transport, peer: bytes) -> None:
        cause = await transport.dial(peer, self._node.core.dialler.addresses(peer), lambda: None)
        await trio.sleep(FOREIGN_RETRY_SECONDS if cause == FOREIGN else RETRY_SECONDS)
        if peer not in self._busy_at:
            # What has waited this long is of no more use to its circuit.
            self._switchboard.outboxes.pop(peer, None)
        self._dialling.discard(peer)

    def _tend(self, transport: Transport, nursery: trio.Nursery) -> None:
        switchboard, now = self._switchboard, trio.current_time()
        switchboard.keep_time()
        for peer in switchboard.outboxes:
            if peer in self._busy_at:
                self._busy_at[peer] = now
                transport.wake(peer)
            elif peer not in self._dialling:
                self._dialling.add(peer)
                nursery.start_soon(self._dial, transport, peer)
        for peer, busy_at in self._busy_at.items():
            if now - busy_at > IDLE_SECONDS:
                transport.close(peer)
        if switchboard.news:
            self._news.set()

    async def run(self) -> None:
        with self._node.links.transport.beside(PROTOCOL, self) as transport:
            async with trio.open_nursery() as nursery:
                while True:
                    self._work = trio.Event()
                    self._tend(transport, nursery)
                    idle = not (self._busy_at or self._switchboard.circuits)
                    with trio.move_on_after(float("inf") if idle else TICK_SECONDS):
                        await self._work.wait()
