"""Choosing whom to dial and when, so that the mesh stays whole with few links.

Members form a ring in the order of their keys. Each links to the next one that answers, and to a few
further round, so losing any set of nodes leaves the rest connected and a healed partition is found again.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator

from consensus._bodies import MAX_ADDRESSES
from gossip._addresses import Address, numeric, parse
from gossip._state import NodeState
from gossip._tables import AfterLoss, Table
from gossip._timers import jitter

FULL_MESH_NODES = 7
FINGERS = 3
# Links that are no longer wanted are closed beyond this many, since each costs a copy of every event.
# While some member cannot be reached, one of them may be the only way there, and more are kept.
SPARE_LINKS = 6
SPARE_LINKS_IN_DOUBT = 12
MAX_DIALS = 32
# A call to a machine with no power takes seconds to fail. Calls tried before leave room for new ones.
MAX_REDIALS = 24
MAX_REMEMBERED = 64
MAX_SEEN = 256
DISCOVERED_STRANGERS = 4
FIRST_RETRY = 0.2
LAST_RETRY_REMEMBERED = 3.0
LAST_RETRY_MEMBER = 15.0
EXPLORE_SECONDS = 30.0

PEERS = Table("peer", tuple[str, ...], AfterLoss.SNAPSHOT)
"""The addresses of each remembered peer, by its key."""


class Dialler:
    def __init__(self, state: NodeState) -> None:
        self._state = state
        self.remembered = state.records.scan(PEERS)
        """Peers that the operator named, or whose invitation was accepted."""
        self.seen: dict[bytes, list[Address]] = {}
        """Nodes that announce themselves on the local network."""
        self._dialling: set[bytes] = set()
        self._dialled: dict[bytes, None] = {}
        self._retry: dict[bytes, tuple[float, float]] = {}
        self._explore_at = state.clock.now() + EXPLORE_SECONDS
        self._rings: tuple[int, list[list[bytes]]] = (-1, [])

    def remember(self, peer: bytes, addresses: list[Address]) -> None:
        known = tuple(dict.fromkeys((*map(str, addresses), *self.remembered.get(peer, ()))))[:MAX_ADDRESSES]
        if known != self.remembered.get(peer):
            self.remembered[peer] = known
            self._state.records.put(PEERS, peer, known)
        self._retry.pop(peer, None)

    def see(self, peer: bytes, addresses: list[Address]) -> None:
        """With no addresses, the node has gone."""
        if self.seen.pop(peer, None) != addresses:
            self._retry.pop(peer, None)
        if addresses:
            self.seen[peer] = addresses[:MAX_ADDRESSES]
        if len(self.seen) > MAX_SEEN:
            self._retry.pop(oldest := next(iter(self.seen)), None)
            del self.seen[oldest]

    def has_failed(self, peer: bytes) -> bool:
        return peer in self._retry and peer not in self._state.links

    def forget(self, peer: bytes) -> None:
        self.remembered.pop(peer, None)
        self._state.records.delete(PEERS, peer)

    def addresses(self, peer: bytes) -> list[Address]:
        ledger = self._state.ledger
        found = [*self.seen.get(peer, ()), *(parse(text)[0] for text in self.remembered.get(peer, ()))]
        for fed in ledger.joined:
            trust_log = ledger.trust_log(fed)
            if peer in trust_log.addresses and peer in trust_log.trust.nodes:
                found += numeric(trust_log.addresses[peer][2].addresses)
        return list(dict.fromkeys(found))

    def _ring_members(self) -> list[list[bytes]]:
        """For each federation, the other nodes in ring order from this one."""
        state = self._state
        if self._rings[0] != state.ledger.version:
            rings = []
            for fed in state.federations():
                keys = sorted(state.ledger.trust_log(fed).trust.nodes)
                after = bisect_right(keys, state.key)
                rings.append(keys[after:] + keys[: after - 1])
            self._rings = (state.ledger.version, rings)
        return self._rings[1]

    def _strangers(self) -> list[bytes]:
        state = self._state
        keys = sorted(self.seen, key=lambda key: (key < state.key, key))
        return [key for key in keys if state.find_member(key) is None]

    def _around(self, ring: list[bytes], wanted: int) -> Iterator[bytes]:
        """The first few that answer. One that has failed before is retried, but is not waited for.

        Each failure lets one more be tried at once, so the search widens quickly where many are dead.
        """
        untried = wanted
        for peer in ring:
            yield peer
            if peer in self._state.links:
                wanted -= 1
                untried -= 1
            elif peer in self._retry:
                untried += 1
            elif self.addresses(peer):
                untried -= 1
            if not wanted or not untried:
                return

    def _is_cut_off(self, ring: list[bytes]) -> bool:
        links = self._state.links
        return any(peer in self._retry for peer in ring) and not any(peer in links for peer in ring)

    def _wanted(self) -> Iterator[bytes]:
        yield from self.remembered
        now = self._state.clock.now()
        yield from self._around(self._strangers(), DISCOVERED_STRANGERS)
        for ring in self._ring_members():
            if len(ring) < FULL_MESH_NODES:
                yield from ring
                continue
            for finger in range(FINGERS):
                start = round(len(ring) ** (finger / FINGERS)) - 1
                yield from self._around(ring[start:] + ring[:start], 1)
            if self._is_cut_off(ring):
                yield from ring
            if now >= self._explore_at:
                # Two groups may be able to reach each other through one pair only.
                yield ring[int.from_bytes(self._state.clock.random(4)) % len(ring)]

    def _turn(self, peer: bytes) -> float:
        """The untried go first, and then whoever has waited longest. A remembered peer has a head start."""
        if peer not in self._retry:
            return -math.inf
        return self._retry[peer][0] - (LAST_RETRY_MEMBER if peer in self.remembered else 0)

    def plan(self) -> tuple[list[tuple[bytes, list[Address]]], list[bytes]]:
        """Whom to dial now, and which of our own spare links to close."""
        state, now = self._state, self._state.clock.now()
        wanted = dict.fromkeys(self._wanted())
        if now >= self._explore_at:
            self._explore_at = now + EXPLORE_SECONDS
        dials = []
        idle = (peer for peer in wanted if peer not in state.links and peer not in self._dialling)
        for peer in sorted(idle, key=self._turn):
            is_due = peer not in self._retry or self._retry[peer][0] <= now
            slots = MAX_REDIALS if peer in self._retry else MAX_DIALS
            if is_due and len(self._dialling) < slots and (addresses := self.addresses(peer)):
                self._dialling.add(peer)
                dials.append((peer, addresses))
        spare = [peer for peer in self._dialled if peer in state.links and peer not in wanted]
        kept = SPARE_LINKS_IN_DOUBT if any(map(self.has_failed, wanted)) else SPARE_LINKS
        return dials, spare[: max(0, len(state.links) - kept)]

    def connected(self, peer: bytes) -> None:
        self._dialling.discard(peer)
        self._dialled[peer] = None

    def ended(self, peer: bytes, lasted: float = 0.0) -> None:
        """A dial failed, or the link that it made went down. One that drops at once counts as a failure."""
        self._dialling.discard(peer)
        self._dialled.pop(peer, None)
        if lasted > LAST_RETRY_REMEMBERED:
            self._retry.pop(peer, None)
            return
        longest = LAST_RETRY_REMEMBERED if peer in self.remembered else LAST_RETRY_MEMBER
        delay = min(longest, max(FIRST_RETRY, 2 * self._retry.get(peer, (0.0, 0.0))[1]))
        clock = self._state.clock
        self._retry[peer] = (clock.now() + jitter(clock, delay), delay)
