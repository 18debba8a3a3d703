"""Live links to peers: listening, dialling, heartbeats, and one connection for each peer."""

import errno
import logging
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol

import ifaddr
import trio

from consensus._bodies import MAX_ADDRESSES
from consensus._cbor import Malformed
from gossip._addresses import Address
from gossip._frames import HEARTBEAT, PROTOCOL, Splitter
from gossip._libp2p import Adapter, Broken, Pipe
from gossip._outbox import ALL_THE_ROOM, Room
from gossip._pacing import Pacer
from gossip._sockets import retry_steadily

HEARTBEAT_SECONDS = 2.0
SILENCE_SECONDS = 7.0
STALL_SECONDS = 30.0
CONNECT_SECONDS = 5.0
NEXT_ADDRESS_SECONDS = 0.25
SIMULTANEOUS_SECONDS = 2.0
MAX_HANDSHAKES = 64
MAX_LINKS = 128
MAX_STRANGER_LINKS = 32

log = logging.getLogger("tocsin.transport")


class Endpoint(Protocol):
    """What the transport needs of a node. The simulator drives the same core without either."""

    async def link_up(self, peer: bytes) -> None: ...

    async def link_down(self, peer: bytes) -> None: ...

    async def receive(self, peer: bytes, bodies: list[bytes]) -> None: ...

    def outgoing(self, peer: bytes) -> bytes: ...

    def is_stranger(self, peer: bytes) -> bool: ...

    def refused(self, cause: str) -> None: ...


@dataclass(eq=False)
class _Connection:
    dialled: bool
    opened: float
    """When its handshake began."""
    began: float
    pacer: Pacer = field(default_factory=Pacer)
    scope: trio.CancelScope = field(default_factory=trio.CancelScope)
    wake: trio.Event = field(default_factory=trio.Event)
    ended: trio.Event = field(default_factory=trio.Event)


def bind(address: Address) -> socket.socket:
    """Raises OSError if the port is taken: without SO_REUSEPORT, two nodes cannot share one unawares."""
    family = socket.AF_INET6 if address.family == "ip6" else socket.AF_INET
    return socket.create_server((address.host, address.port), family=family, backlog=256)


def dialable(listeners: list[socket.socket]) -> list[Address]:
    """Where others can reach these sockets: a wildcard stands for each of the machine's addresses."""
    found = []
    for listener in listeners:
        host, port = listener.getsockname()[:2]
        hosts = [host]
        if host in ("0.0.0.0", "::"):
            ips = [
                ip for adapter in ifaddr.get_adapters() for ip in adapter.ips if ip.is_IPv6 == (host == "::")
            ]
            hosts = [ip.ip if isinstance(ip.ip, str) else ip.ip[0] for ip in ips]
            hosts = sorted((one for one in hosts if not one.startswith("fe80:")), key=_is_loopback)
        found += [Address("ip6" if ":" in one else "ip4", one, port) for one in hosts]
    return list(dict.fromkeys(found))[:MAX_ADDRESSES]


def _is_loopback(host: str) -> bool:
    return host.startswith("127.") or host == "::1"


def _cause(group: BaseExceptionGroup[Exception]) -> str:
    first = group.exceptions[0]
    return _cause(first) if isinstance(first, BaseExceptionGroup) else str(first)


async def _write_paced(pipe: Pipe, pacer: Pacer, data: bytes) -> None:
    """In pieces, because a node of the first release takes a piece that is slow to come for silence."""
    while True:
        if pacer.wants_ping():
            pacer.pinged(trio.current_time())
            await pipe.ping()
        if not data:
            return
        piece, data = data[: pacer.window], data[pacer.window :]
        pacer.wrote(len(piece), trio.current_time())
        await pipe.write(piece)


class Transport:
    def __init__(self, seed: bytes, key: bytes, endpoint: Endpoint, protocol: str = PROTOCOL) -> None:
        self._adapter = Adapter(seed, protocol)
        self._seed, self._protocol = seed, protocol
        self._beside: dict[str, Transport] = {}
        self.connect_seconds: float | None = None
        self._key = key
        self._endpoint = endpoint
        self._connections: dict[bytes, _Connection] = {}
        self._handshakes: dict[trio.CancelScope, None] = {}

    @contextmanager
    def beside(self, protocol: str, endpoint: Endpoint) -> Iterator["Transport"]:
        """Another protocol on the same ports. Its connections are its own, so no alert queues behind it."""
        other = self._beside[protocol] = Transport(self._seed, self._key, endpoint, protocol)
        self._adapter.protocols.append(protocol)
        try:
            yield other
        finally:
            self._adapter.protocols.remove(protocol)
            del self._beside[protocol]
            for peer in other._connections:
                other.close(peer)

    def wake(self, peer: bytes) -> None:
        if connection := self._connections.get(peer):
            connection.wake.set()

    def room(self, peer: bytes) -> Room:
        connection = self._connections.get(peer)
        return connection.pacer.room(trio.current_time()) if connection else ALL_THE_ROOM

    def round_trip(self, peer: bytes) -> float | None:
        connection = self._connections.get(peer)
        return connection.pacer.round_trip if connection else None

    def close(self, peer: bytes) -> None:
        if connection := self._connections.get(peer):
            connection.scope.cancel()

    async def listen(self, listener: socket.socket) -> None:
        accepting = trio.SocketListener(trio.socket.from_stdlib_socket(listener.dup()))
        async with accepting, trio.open_nursery() as nursery:
            while True:
                try:
                    nursery.start_soon(self._accept, await accepting.accept())
                except OSError as error:
                    if error.errno not in (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOBUFS):
                        raise
                    await trio.sleep(0.1)

    async def _accept(self, stream: trio.SocketStream) -> None:
        # The oldest handshake gives way, so that silent connections cannot keep a real peer out.
        if len(self._handshakes) >= MAX_HANDSHAKES:
            oldest = next(iter(self._handshakes))
            del self._handshakes[oldest]
            oldest.cancel()
        with trio.CancelScope() as scope:
            self._handshakes[scope] = None
            try:
                await self._run(stream, None, lambda: self._handshakes.pop(scope, None))
            finally:
                self._handshakes.pop(scope, None)

    async def dial(self, peer: bytes, addresses: list[Address], connected: Callable[[], object]) -> str:
        """Tries the addresses in a stagger, keeps the link until it ends, and says why it did."""
        attempts: dict[Address, trio.CancelScope] = {address: trio.CancelScope() for address in addresses}
        cause = "it has no address"

        async def attempt(address: Address, over: trio.Event) -> None:
            nonlocal cause

            def won() -> None:
                for other, scope in attempts.items():
                    if other != address:
                        scope.cancel()
                connected()

            with attempts[address]:
                try:
                    with trio.fail_after(self.connect_seconds or CONNECT_SECONDS):
                        stream = await trio.open_tcp_stream(address.host, address.port)
                except (OSError, UnicodeError, trio.TooSlowError):
                    cause = f"nothing answers at {address}"
                else:
                    cause = await self._run(stream, peer, won)
            over.set()

        async with trio.open_nursery() as nursery:
            for address in attempts:
                over = trio.Event()
                nursery.start_soon(attempt, address, over)
                with trio.move_on_after(NEXT_ADDRESS_SECONDS):
                    await over.wait()
        return cause

    async def _run(
        self, stream: trio.SocketStream, expected: bytes | None, secured: Callable[[], object]
    ) -> str:
        cause = "the link was closed"
        opened = trio.current_time()
        if self._protocol != PROTOCOL:
            retry_steadily(stream)
        try:
            async with self._adapter.connect(stream, expected) as pipe:
                secured()
                connection = _Connection(expected is not None, opened, trio.current_time())
                if pipe.protocol == self._protocol:
                    await self._serve(pipe, connection)
                elif other := self._beside.get(pipe.protocol):
                    retry_steadily(stream)
                    await other._serve(pipe, connection)
        except* Broken as failures:
            cause = _cause(failures)
        except* Malformed:
            self._endpoint.refused("oversized")
        except* Exception:
            # Whatever a peer provokes costs it the link, and the node goes on.
            log.exception("a link failed")
        return cause

    def _prefers(self, new: _Connection, old: _Connection, peer: bytes) -> bool:
        """When both dial at once, both keep the call of the lower key. Otherwise the old link is stale."""
        if new.dialled == old.dialled or new.opened - old.began > SIMULTANEOUS_SECONDS:
            return True
        return new.dialled == (self._key < peer)

    def _make_room(self, peer: bytes) -> bool:
        is_stranger = self._endpoint.is_stranger
        strangers = [key for key, one in self._connections.items() if not one.dialled and is_stranger(key)]
        full = len(self._connections) >= MAX_LINKS
        if strangers and (full or (is_stranger(peer) and len(strangers) >= MAX_STRANGER_LINKS)):
            self.close(
                next((key for key in strangers if not self._connections[key].scope.cancel_called), peer)
            )
            return True
        return not full

    async def _serve(self, pipe: Pipe, connection: _Connection) -> None:
        peer = pipe.peer
        while old := self._connections.get(peer):
            if not self._prefers(connection, old, peer):
                return
            old.scope.cancel()
            await old.ended.wait()
        if peer == self._key or not (self._make_room(peer) or connection.dialled):
            return
        self._connections[peer] = connection
        try:
            with connection.scope:
                await self._endpoint.link_up(peer)
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(self._write, pipe, connection)
                    await self._read(pipe)
        finally:
            with trio.CancelScope(shield=True):
                await self._endpoint.link_down(peer)
            del self._connections[peer]
            connection.ended.set()

    async def _read(self, pipe: Pipe) -> None:
        splitter = Splitter()
        silence = trio.CancelScope()

        def heard() -> None:
            silence.deadline = trio.current_time() + SILENCE_SECONDS

        pipe.on_bytes(heard)
        while True:
            silence = trio.move_on_at(trio.current_time() + SILENCE_SECONDS)
            with silence:
                data = await pipe.read()
            if silence.cancelled_caught:
                raise Broken(f"it was silent for {SILENCE_SECONDS:.0f} s")
            if bodies := splitter.feed(data):
                await self._endpoint.receive(pipe.peer, bodies)

    async def _write(self, pipe: Pipe, connection: _Connection) -> None:
        def answered() -> None:
            connection.pacer.answered(trio.current_time())
            connection.wake.set()

        pipe.on_ping_answer(answered)
        paced = self._protocol == PROTOCOL
        heartbeat_at = trio.current_time() + HEARTBEAT_SECONDS
        while True:
            connection.wake = trio.Event()
            data = self._endpoint.outgoing(pipe.peer)
            is_ping_due = paced and connection.pacer.wants_ping()
            if not data and not is_ping_due and trio.current_time() < heartbeat_at:
                with trio.move_on_at(heartbeat_at):
                    await connection.wake.wait()
                continue
            with trio.move_on_after(STALL_SECONDS) as stalled:
                if paced:
                    await _write_paced(pipe, connection.pacer, data or HEARTBEAT)
                else:
                    await pipe.write(data or HEARTBEAT)
            if stalled.cancelled_caught:
                raise Broken("it stopped reading")
            heartbeat_at = trio.current_time() + HEARTBEAT_SECONDS
