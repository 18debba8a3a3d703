"""Finding out which federations a link's two ends share."""

from collections.abc import Callable, Iterable

from consensus._bodies import PROOF, Grant, Leave
from consensus._envelope import NO_ALERT, Event
from consensus._trust import Trust
from consensus._trust_log import Registry
from gossip._budget import UPDATES, units
from gossip._frames import Hello, Proof, bundles
from gossip._state import Link, Station


def proven(station: Station, event: Event, preview: Trust) -> bool:
    """Whether an event handed over by an outsider is signed by someone its federation has admitted."""
    signer = preview.signer(event)
    if signer is None or (event.alert == NO_ALERT and event.kind not in PROOF):
        return False
    if event.fed not in station.ledger.joined:
        return True
    # A revoked moderator may still be heard on revocations: in a mutual one it may be the senior.
    if event.kind in ("revoke", "keep") and signer.terms.role != "member":
        return True
    trust = station.ledger.registry(event.fed).trust
    return not trust.revocations.voiding(event, signer)


class Membership:
    def __init__(self, station: Station, on_shared: Callable[[Link, bytes], None]) -> None:
        self._station = station
        self._on_shared = on_shared
        self._seen: tuple[int, list[bytes]] = (-1, [])

    def greet(self, link: Link, *, answer: bool = False) -> None:
        station = self._station
        wall = max(0, station.world.wall())
        link.send(Hello(station.name, wall, tuple(station.ledger.joined), tuple(link.shared), answer))

    def on_hello(self, link: Link, hello: Hello) -> None:
        station = self._station
        # A hello that wants an answer comes from a peer that has forgotten this link.
        mutual = set() if hello.answer else self._mutual(link)
        link.hello, link.skew = hello, (hello.time - station.world.wall()) / 1000
        for fed in station.ledger.joined:
            if fed in hello.feds:
                self._prove(link, fed, hello)
        self._review(link, mutual, greet=hello.answer)

    def _prove(self, link: Link, fed: bytes, hello: Hello) -> None:
        registry = self._station.ledger.registry(fed)
        trust = registry.trust
        events: list[Event] = []
        if fed not in hello.shared or self._station.key not in trust.members:
            events += self._credentials(registry)
        # A node that was removed must learn it, or its people would think that their alerts still arrive.
        was_removed = link.peer in trust.grants_by_key and link.peer not in trust.members
        if was_removed or (events and link.peer in trust.grants_by_key):
            events += registry.revocation_proof(trust.grants_by_key[link.peer])
        for bundle in bundles(dict.fromkeys(event.raw for event in events)):
            link.send(Proof(bundle))

    def _credentials(self, registry: Registry) -> list[Event]:
        me = self._station.key
        if grants := registry.trust.grants_by_key.get(me):
            # Our goodbye goes as a proof: once it is said, we are no longer a member who can push it.
            goodbyes = [event for event, _, _ in registry.trust.statements(Leave) if event.author == me]
            return [*(event for grant in grants for event in registry.proof(grant)), *goodbyes]
        # Enrolled by scanning, with a chain too long for one code: the peer holds the rest of it.
        return [one for one in registry.events.values() if isinstance(one.body, Grant) and one.body.key == me]

    def on_proof(self, link: Link, proof: Proof) -> None:
        self.admit(link, self._station.parsed(proof.events))

    def admit(self, link: Link | None, offered: Iterable[Event]) -> None:
        station = self._station
        events = [
            event for event in offered if event.fed in station.ledger.joined and event.alert == NO_ALERT
        ]
        events = [event for event in events if not station.ledger.holds(event) and station.genuine(event)]
        previews = {
            fed: station.ledger.registry(fed).preview(events) for fed in {event.fed for event in events}
        }
        for event in events:
            if not proven(station, event, previews[event.fed]):
                station.dropped["unproven"] += 1
            elif link is None or station.budgets.spend(
                units(len(event.raw)), (("proof", event.grant), UPDATES)
            ):
                station.add(event, link)
        self.refresh()

    def refresh(self) -> None:
        """To be called whenever trust may have changed."""
        ledger = self._station.ledger
        version, joined = self._seen
        if version != ledger.version:
            self._seen = (ledger.version, list(ledger.joined))
            for link in self._station.links.values():
                self._review(link, self._mutual(link), greet=joined != ledger.joined)

    @staticmethod
    def _mutual(link: Link) -> set[bytes]:
        return set(link.shared).intersection(link.hello.shared) if link.hello else set()

    def _review(self, link: Link, mutual: set[bytes], *, greet: bool) -> None:
        before = link.shared
        link.shared = [fed for fed in self._station.ledger.joined if self._shares(link, fed)]
        for fed in before:
            # A node that was removed, or has left, is told or tells at once.
            if fed not in link.shared and link.hello is not None:
                self._prove(link, fed, link.hello)
        if greet or link.shared != before:
            self.greet(link)
        for fed in link.shared:
            if fed not in mutual and fed in self._mutual(link):
                self._on_shared(link, fed)

    def _shares(self, link: Link, fed: bytes) -> bool:
        trust, me = self._station.ledger.registry(fed).trust, self._station.key
        # A node enrolled by scanning may lack part of its own chain, and must be able to fetch it.
        removed = me in trust.grants_by_key and me not in trust.members
        return link.hello is not None and fed in link.hello.feds and link.peer in trust.nodes and not removed
