"""Circuits through other members, for two nodes that cannot reach one another. No sockets, and no clock.

One end floods a `Seek`. The first copy to arrive has the path, along which both ends then send `Carry`
packets. What they carry is boxed between the two ends and numbered. A packet that is lost, like a silence,
ends the circuit, so that it is as reliable as the TCP link for which it stands in.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct
from nacl.exceptions import CryptoError
from nacl.public import Box
from nacl.signing import SigningKey

from consensus._bodies import Count, Id, Key
from consensus._cbor import Malformed, decode, from_plain, pack, unpack
from consensus._envelope import public_key
from gossip._budget import Budgets, Rate
from gossip._timers import Clock
from node._sos.frames import box_for

MAX_RELAYS = 6
CHUNK_BYTES = 16 * 1024
MAX_QUEUED_BYTES = 256 * 1024
MAX_SEEN = 4096
MAX_SOUGHT = 8
HEARTBEAT_SECONDS = 2.0
SILENCE_SECONDS = 7.0
SIMULTANEOUS_SECONDS = 2.0
# From one neighbour: in seeks, and in bytes.
SEEKS = Rate(200, 20)
TRAFFIC = Rate(2 * 1024 * 1024, 512 * 1024)

Path = Annotated[tuple[Key, ...], Meta(min_length=1, max_length=MAX_RELAYS + 2)]
Boxed = Annotated[bytes, Meta(max_length=CHUNK_BYTES + 256)]


class Seek(Struct, frozen=True, tag_field="t", tag="seek"):
    circuit: Id
    target: Key
    path: Path
    """The nodes that it has been through, the seeker first."""
    box: Boxed


class Carry(Struct, frozen=True, tag_field="t", tag="carry"):
    path: Path
    """All of it, the sender first."""
    box: Boxed


class _Content(Struct, frozen=True, omit_defaults=True):
    circuit: Id
    sender: Key
    """A box opens both ways, so without this a relay could hand a node its own words back."""
    seq: Count
    data: bytes = b""
    off: bool = False


class News(NamedTuple):
    kind: Literal["up", "data", "down", "off"]
    peer: bytes
    data: bytes = b""


@dataclass
class Circuit:
    id: bytes
    path: tuple[bytes, ...]
    """This node first."""
    ours: bool
    """Whether this node sought it."""
    began: float
    heard_at: float
    sent_at: float
    sent: int
    received: int = 1


class Switchboard:
    """A switchboard passes on the packets of others, and keeps this node's own circuits."""

    def __init__(
        self,
        signing_key: SigningKey,
        clock: Clock,
        neighbours: Callable[[], Iterable[bytes]],
        is_member: Callable[[bytes], bool],
    ) -> None:
        self._signing_key, self.key = signing_key, public_key(signing_key)
        self._clock, self._neighbours, self._is_member = clock, neighbours, is_member
        self.listening = False
        """Whether SOS is on here. A node where it is off still relays."""
        self.circuits: dict[bytes, Circuit] = {}
        self.outboxes: dict[bytes, bytearray] = {}
        self.news: list[News] = []
        self._budgets = Budgets(clock)
        self._seen: dict[bytes, None] = {}
        self._sought: dict[bytes, list[bytes]] = {}
        self._boxes: dict[bytes, Box] = {}

    def _box(self, peer: bytes) -> Box:
        if peer not in self._boxes:
            self._boxes[peer] = box_for(self._signing_key, peer)
        return self._boxes[peer]

    def _seal(self, peer: bytes, content: _Content) -> bytes:
        return bytes(self._box(peer).encrypt(pack(content), self._clock.random(Box.NONCE_SIZE)))

    def _open(self, peer: bytes, box: bytes) -> _Content | None:
        """A forgery is only dropped, because the neighbour that brought it could not have known."""
        try:
            content = unpack(self._box(peer).decrypt(box), _Content)
        except (CryptoError, ValueError, Malformed):
            return None
        return content if content.sender == peer else None

    def _queue(self, neighbour: bytes, packet: Seek | Carry) -> None:
        body, outbox = pack(packet), self.outboxes.setdefault(neighbour, bytearray())
        if len(outbox) + len(body) <= MAX_QUEUED_BYTES:
            outbox += len(body).to_bytes(4) + body

    def _is_new(self, circuit: bytes) -> bool:
        if circuit in self._seen:
            return False
        self._seen[circuit] = None
        if len(self._seen) > MAX_SEEN:
            del self._seen[next(iter(self._seen))]
        return True

    def seek(self, peer: bytes) -> None:
        circuit = self._clock.random(16)
        self._is_new(circuit)
        self._sought[peer] = [*self._sought.get(peer, ()), circuit][-MAX_SOUGHT:]
        packet = Seek(circuit, peer, (self.key,), self._seal(peer, _Content(circuit, self.key, 0)))
        # Not to the peer itself: it is being dialled, and a second handshake would crowd a slow link.
        for neighbour in sorted(set(self._neighbours()) - {peer}):
            self._queue(neighbour, packet)

    def send(self, peer: bytes, data: bytes) -> None:
        """With no data, it is a heartbeat."""
        if (circuit := self.circuits.get(peer)) is None:
            return
        for start in range(0, len(data) or 1, CHUNK_BYTES):
            content = _Content(circuit.id, self.key, circuit.sent, data[start : start + CHUNK_BYTES])
            self._queue(circuit.path[1], Carry(circuit.path, self._seal(peer, content)))
            circuit.sent += 1
        circuit.sent_at = self._clock.now()

    def close(self, peer: bytes) -> None:
        if self.circuits.pop(peer, None):
            self.news.append(News("down", peer))

    def keep_time(self) -> None:
        now = self._clock.now()
        for peer, circuit in list(self.circuits.items()):
            if now - circuit.heard_at > SILENCE_SECONDS or not self._is_member(peer):
                self.close(peer)
            elif now - circuit.sent_at >= HEARTBEAT_SECONDS:
                self.send(peer, b"")

    def receive(self, neighbour: bytes, body: bytes) -> None:
        """Raises Malformed, which should cost the neighbour its link."""
        if not self._budgets.spend(len(body), (("traffic", neighbour), TRAFFIC)):
            return
        plain = decode(body)
        kind = plain.get("t") if isinstance(plain, dict) else None
        if kind == "seek" and self._budgets.spend(1, (("seeks", neighbour), SEEKS)):
            self._on_seek(neighbour, from_plain(plain, Seek))
        elif kind == "carry":
            self._on_carry(neighbour, from_plain(plain, Carry))

    def _is_sound(self, path: tuple[bytes, ...]) -> bool:
        return len(set(path)) == len(path) and all(map(self._is_member, path))

    def _on_seek(self, neighbour: bytes, seek: Seek) -> None:
        path = (*seek.path, self.key)
        if seek.path[-1] != neighbour or len(path) > MAX_RELAYS + 2 or not self._is_sound(path):
            return
        if seek.target == self.key:
            self._answer(seek, path[::-1])
        elif len(path) <= MAX_RELAYS + 1 and self._is_member(seek.target) and self._is_new(seek.circuit):
            for other in sorted(set(self._neighbours()) - set(path)):
                self._queue(other, Seek(seek.circuit, seek.target, path, seek.box))

    def _answer(self, seek: Seek, path: tuple[bytes, ...]) -> None:
        peer, content = path[-1], self._open(path[-1], seek.box)
        if content is None or content.circuit != seek.circuit or not self._is_new(seek.circuit):
            return
        if not self.listening:
            refusal = _Content(seek.circuit, self.key, 0, off=True)
            self._queue(path[1], Carry(path, self._seal(peer, refusal)))
        elif self._adopt(seek.circuit, path, ours=False):
            self.send(peer, b"")

    def _adopt(self, name: bytes, path: tuple[bytes, ...], *, ours: bool) -> bool:
        """When both seek at once, both keep the circuit of the lower key. Otherwise the old one is stale."""
        peer, now = path[-1], self._clock.now()
        old = self.circuits.get(peer)
        crossed = old is not None and old.ours != ours and now - old.began < SIMULTANEOUS_SECONDS
        if crossed and ours != (self.key < peer):
            return False
        self.close(peer)
        # The seek was the seeker's packet 0.
        self.circuits[peer] = Circuit(name, path, ours, now, now, now, sent=int(ours))
        self.news.append(News("up", peer))
        return True

    def _on_carry(self, neighbour: bytes, carry: Carry) -> None:
        path = carry.path
        if (
            self.key not in path[1:]
            or path[path.index(self.key) - 1] != neighbour
            or not self._is_sound(path)
        ):
            return
        if path[-1] != self.key:
            self._queue(path[path.index(self.key) + 1], carry)
        elif self.listening and (content := self._open(path[0], carry.box)):
            self._take(content, path[::-1])

    def _take(self, content: _Content, path: tuple[bytes, ...]) -> None:
        peer = content.sender
        circuit, sought = self.circuits.get(peer), self._sought.get(peer, [])
        if content.seq == 0 and content.circuit in sought:
            del sought[: sought.index(content.circuit) + 1]
            if content.off:
                self.news.append(News("off", peer))
            else:
                self._adopt(content.circuit, path, ours=True)
        elif circuit is None or circuit.id != content.circuit or content.seq < circuit.received:
            return
        elif content.seq > circuit.received:
            self.close(peer)
        else:
            circuit.received += 1
            circuit.heard_at = self._clock.now()
            if content.data:
                self.news.append(News("data", peer, content.data))
