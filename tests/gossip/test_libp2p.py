"""Each way in which py-libp2p can stop a node, against the real transport and stock libp2p hosts."""

import os
import struct
from contextlib import asynccontextmanager, suppress

import pytest
import trio
import trio.testing
from libp2p import new_host
from libp2p.crypto import ed25519
from libp2p.network.config import RetryConfig
from libp2p.peer.id import ID
from libp2p.security.insecure.transport import PLAINTEXT_PROTOCOL_ID, InsecureTransport
from multiaddr import Multiaddr

from gossip import _libp2p, _transport
from gossip._addresses import Address, key_of, numeric, parse, peer_id
from gossip._frames import PROTOCOL
from gossip._libp2p import Adapter
from gossip._transport import Transport, bind, dialable
from tests.support.events import key, signer


async def until(condition):
    with trio.fail_after(30):
        while not condition():  # noqa: ASYNC110
            await trio.sleep(0.005)


class Peer:
    """A transport with the least endpoint that it needs."""

    def __init__(self, nursery, name, port=0):
        self.nursery, self.key = nursery, key(name)
        self.links, self.received, self.queue, self.refusals, self.ups = set(), [], [], [], 0
        self.transport = Transport(bytes(signer(name)), self.key, self)
        self.listener = bind(Address("ip4", "127.0.0.1", port))
        (self.address,) = dialable([self.listener])
        self.scope = trio.CancelScope()
        nursery.start_soon(self._listen)

    async def _listen(self):
        with self.scope, self.listener:
            await self.transport.listen(self.listener)

    async def link_up(self, peer):
        self.links.add(peer)
        self.ups += 1

    async def link_down(self, peer):
        self.links.discard(peer)

    async def receive(self, peer, bodies):
        if b"crash" in bodies:
            raise RuntimeError("a handler failed")
        self.received += bodies

    def outgoing(self, peer):
        return self.queue.pop() if self.queue else b""

    def is_stranger(self, peer):
        return True

    def refused(self, cause):
        self.refusals.append(cause)

    def send(self, other, body):
        self.queue.append(len(body).to_bytes(4) + body)
        self.transport.wake(other.key)

    async def dial(self, other, *addresses):
        self.nursery.start_soon(self.transport.dial, other.key, [*addresses, other.address], lambda: None)
        await until(lambda: self.key in other.links and other.key in self.links)

    async def works(self):
        visitor = Peer(self.nursery, os.urandom(8).hex())
        await visitor.dial(self)
        visitor.send(self, visitor.key)
        await until(lambda: visitor.key in self.received)
        return True


@pytest.fixture
async def node(nursery):
    return Peer(nursery, "node")


@asynccontextmanager
async def stock_host(node, **options):
    keys = ed25519.create_new_key_pair(bytes(signer("stock")))
    host = new_host(key_pair=keys, **{name: make(keys) for name, make in options.items()})
    host.get_network().retry_config = RetryConfig(max_retries=0)
    async with host.run([]):
        try:
            yield (
                host,
                lambda: host.get_network().dial_addr(
                    Multiaddr(str(node.address)), ID.from_base58(peer_id(node.key))
                ),
            )
        finally:
            with trio.move_on_after(2, shield=True):
                await host.close()


@asynccontextmanager
async def raw_link(node, name="raw"):
    """A secured link whose other end the test works by hand. Ends when the node drops it."""
    stream = await trio.open_tcp_stream(node.address.host, node.address.port)
    try:
        async with Adapter(bytes(signer(name))).connect(stream, node.key) as pipe:
            await until(lambda: key(name) in node.links)
            yield pipe
    except* _libp2p.Broken:
        pass


async def test_a_stock_libp2p_host_can_talk_to_a_node(node):
    async with stock_host(node) as (host, dial):
        await dial()
        stream = await host.new_stream(ID.from_base58(peer_id(node.key)), [PROTOCOL])
        await stream.write(b"\0\0\0\2hi")
        await until(lambda: node.received == [b"hi"])
        assert node.links == {key_of(host.get_id().to_base58())} == {key("stock")}


async def test_plaintext_is_refused(node):
    async with stock_host(node, sec_opt=lambda keys: {PLAINTEXT_PROTOCOL_ID: InsecureTransport(keys)}) as (
        _,
        dial,
    ):
        with pytest.raises(Exception, match=r"upgrade security|Failed to connect"):
            await dial()
    assert not node.ups


@pytest.mark.parametrize(
    "opening",
    [
        b"\x13/multistream/1.0.0\n\x03\xff\xfe\n",
        b"\xff" * 20,
        b"\xff\xff\xff\x7f",
        b"\x13/multistream/1.0.0\n\x00",
        b"",
    ],
    ids=["not-utf-8", "endless-length", "huge-length", "empty-name", "nothing"],
)
async def test_a_bad_stream_stops_neither_the_node_nor_the_connection(node, opening):
    async with stock_host(node) as (host, dial):
        bad = await (await dial()).new_stream()
        await bad.write(opening)
        await bad.close()
        stream = await host.new_stream(ID.from_base58(peer_id(node.key)), [PROTOCOL])
        await stream.write(b"\0\0\0\2hi")
        await until(lambda: node.received == [b"hi"])


async def test_an_exception_in_a_handler_costs_only_that_link(node, nursery):
    other = Peer(nursery, "other")
    await other.dial(node)
    other.send(node, b"crash")
    await until(lambda: not node.links)
    assert await node.works()


@pytest.mark.parametrize(
    "frame",
    [
        struct.pack("!BBHII", 0, 0, 0, 1, 2**31),
        struct.pack("!BBHII", 9, 9, 9, 9, 9),
        struct.pack("!BBHII", 0, 3, 0, 0, 7),
        b"\0",
    ],
    ids=["huge", "unknown", "go-away", "short"],
)
async def test_malformed_yamux_frames(node, frame):
    async with raw_link(node) as pipe:
        await pipe._stream.muxed_conn.secured_conn.write(frame)
        assert await node.works()
    assert await node.works()


async def test_a_peer_that_overruns_the_window_is_dropped(node, monkeypatch):
    monkeypatch.setattr(_libp2p, "MAX_UNREAD_BYTES", 200_000)
    monkeypatch.setattr(_transport, "SILENCE_SECONDS", 600)
    monkeypatch.setattr(node, "receive", lambda *_: trio.Event().wait())
    async with raw_link(node) as pipe:
        await pipe.write(b"\0\0\0\1x")
        with suppress(Exception):
            for _ in range(20):
                header = struct.pack("!BBHII", 0, 0, 0, pipe._stream.stream_id, 50_000)
                await pipe._stream.muxed_conn.secured_conn.write(header + (b"\0\0\0\1x" * 10_000))
        await until(lambda: not node.links)
    await until(lambda: not node.links)


async def test_an_honest_peer_that_outruns_the_reader_is_slowed_and_not_dropped(node, nursery, monkeypatch):
    busy, receive = trio.Event(), node.receive

    async def slowly(*frames):
        await busy.wait()
        await receive(*frames)

    monkeypatch.setattr(node, "receive", slowly)
    count = 3 * _libp2p.MAX_UNREAD_BYTES // 1000
    async with raw_link(node) as pipe:
        assert pipe._stream.recv_window <= _libp2p.yamux.DEFAULT_WINDOW_SIZE
        nursery.start_soon(pipe.write, ((996).to_bytes(4) + bytes(996)) * count)
        await until(lambda: not pipe._stream.send_window)
        busy.set()
        await until(lambda: len(node.received) == count)
    assert len(node.received) == count


async def test_an_oversized_frame_is_counted_and_ends_the_link(node):
    async with raw_link(node) as pipe:
        await pipe.write(b"\xff\xff\xff\xff")
        await until(lambda: not node.links)
    assert node.refusals == ["oversized"]


async def test_600_connections_leave_no_task_or_descriptor_behind(node):
    def usage():
        return trio.lowlevel.current_statistics().tasks_living, len(os.listdir("/dev/fd"))

    await trio.testing.wait_all_tasks_blocked()
    before = usage()
    for _ in range(600):
        async with raw_link(node):
            pass
        await until(lambda: not node.links)
    assert node.ups == 600
    await until(lambda: all(now <= then for now, then in zip(usage(), before, strict=True)))
    assert await node.works()


@pytest.mark.parametrize("flood", [0, 400], ids=["idle", "blocked-writer"])
async def test_a_frozen_peer_is_dropped_and_its_socket_closed(node, monkeypatch, flood):
    monkeypatch.setattr(_transport, "SILENCE_SECONDS", 0.5)
    async with await trio.open_tcp_stream(node.address.host, node.address.port) as stream:
        _, muxer = await Adapter(bytes(signer("raw")))._upgrade(_libp2p._Socket(stream), node.key)
        async with trio.open_nursery() as thawed:
            thawed.start_soon(muxer.start)
            opened = await _libp2p._open_stream(muxer)
            # A window so wide that only the full socket stops the node's writer.
            await opened.send_window_update(2**30)
            thawed.cancel_scope.cancel()
        await until(lambda: node.ups)
        node.queue += [bytes(100_000)] * flood
        node.transport.wake(key("raw"))
        await until(lambda: not node.links)
        assert bool(node.queue) == bool(flood)
        with suppress(trio.BrokenResourceError), trio.fail_after(30):
            while await stream.receive_some():
                pass


async def test_heartbeats_keep_a_quiet_link_up(node, nursery, monkeypatch):
    monkeypatch.setattr(_transport, "HEARTBEAT_SECONDS", 0.01)
    async with raw_link(node) as pipe:
        assert set(await pipe.read()) == {0}
        await pipe.write(bytes(4) + b"\0\0\0\1x")
        await until(lambda: node.received == [b"x"])


async def test_a_write_that_times_out_takes_the_whole_connection_with_it(node, nursery, monkeypatch):
    other = Peer(nursery, "other")
    await other.dial(node)
    monkeypatch.setattr(_transport, "STALL_SECONDS", 0)
    other.send(node, b"never")
    await until(lambda: not node.links and not other.links)


async def test_a_failed_dial_bans_nobody_and_every_address_is_tried(node, nursery):
    with bind(Address("ip4", "127.0.0.1", 0)) as closed:
        (dead,) = dialable([closed])
    caller = Peer(nursery, "caller")
    assert "nothing answers" in await caller.transport.dial(node.key, [dead], lambda: None)
    with bind(Address("ip4", "127.0.0.1", 0)) as frozen:
        await caller.dial(node, dead, *dialable([frozen]))


async def test_a_dial_to_a_frozen_listener_has_a_deadline(node, monkeypatch):
    monkeypatch.setattr(_libp2p, "HANDSHAKE_SECONDS", 1.0)
    with bind(Address("ip4", "127.0.0.1", 0)) as frozen:
        cause = await node.transport.dial(key("x"), dialable([frozen]), lambda: None)
    assert cause in ("no answer within 1 s", "the handshake failed")


async def test_the_wrong_node_at_an_address_is_refused(node, nursery):
    cause = await Peer(nursery, "caller").transport.dial(key("someone else"), [node.address], lambda: None)
    assert (cause, node.ups) == ("another node answers at that address", 0)


async def test_stopping_closes_the_listener_and_its_connections(node, nursery):
    other = Peer(nursery, "other")
    await other.dial(node)
    node.scope.cancel()
    await until(lambda: not other.links)
    assert "nothing answers" in await other.transport.dial(node.key, [node.address], lambda: None)
    await other.dial(Peer(nursery, "node", node.address.port))


async def test_a_port_cannot_be_bound_twice(node):
    with pytest.raises(OSError, match="in use"):
        bind(node.address)


async def test_a_simultaneous_dial_leaves_one_working_link(nursery):
    for number in range(10):
        one, other = Peer(nursery, f"one {number}"), Peer(nursery, f"other {number}")
        ended = []

        async def dial(caller, called, ended=ended):
            ended.append(await caller.transport.dial(called.key, [called.address], lambda: None))

        nursery.start_soon(dial, one, other)
        nursery.start_soon(dial, other, one)
        await until(lambda e=ended, a=one, b=other: e and a.links and b.links and not a.transport._handshakes)
        one.send(other, b"hi")
        await until(lambda b=other: b.received)
        assert len(ended) == 1


async def test_silent_and_garbage_connections_keep_nobody_out(node):
    streams = [await trio.open_tcp_stream(node.address.host, node.address.port) for _ in range(300)]
    for stream in streams[::2]:
        with suppress(trio.BrokenResourceError):
            await stream.send_all(os.urandom(200))
    assert await node.works()
    for stream in streams:
        await stream.aclose()


async def test_strangers_make_room_for_each_other(node, monkeypatch):
    monkeypatch.setattr(_transport, "MAX_STRANGER_LINKS", 3)
    for _ in range(6):
        assert await node.works()
    await until(lambda: len(node.links) == 3)


def test_a_wildcard_is_never_advertised():
    class Unbound:
        def getsockname(self):
            return "0.0.0.0", 7400

    hosts = [address.host for address in dialable([Unbound()])]
    assert "0.0.0.0" not in hosts
    assert hosts[-1].startswith("127.")


def test_other_nodes_cannot_make_us_look_up_names_or_dial_nonsense():
    offered = (
        "/dns4/example.test/tcp/1",
        "/ip4/0.0.0.0/tcp/1",
        "/ip4/224.0.0.1/tcp/1",
        "x",
        "/ip4/127.0.0.1/tcp/1",
    )
    assert numeric(offered) == [parse(offered[-1])[0]]
