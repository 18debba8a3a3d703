"""Finding out which federations a link's two ends share."""

from collections.abc import Callable, Iterable

from consensus._bodies import PROOF, Grant, Leave
from consensus._envelope import NO_ALERT, Event
from consensus._trust import Trust
from consensus._trust_log import TrustLog
from gossip._budget import UPDATES, units
from gossip._frames import Hello, Proof, bundles
from gossip._link_health import LinkHealth
from gossip._state import Link, NodeState


def proven(state: NodeState, event: Event, preview: Trust) -> bool:
    """Whether an event handed over by an outsider is signed by someone its federation has admitted."""
    signer = preview.signer(event)
    if signer is None or (event.alert == NO_ALERT and event.kind not in PROOF):
        return False
    if event.fed not in state.ledger.joined:
        return True
    # A revoked moderator may still be heard on revocations: in a mutual one it may be the senior.
    if event.kind in ("revoke", "keep") and signer.terms.role != "member":
        return True
    trust = state.ledger.trust_log(event.fed).trust
    return not trust.revocations.voiding(event, signer)


class Authenticator:
    def __init__(
        self, state: NodeState, health: LinkHealth, on_shared: Callable[[Link, bytes], None]
    ) -> None:
        self._state = state
        self._health = health
        self._on_shared = on_shared
        self._seen: tuple[int, list[bytes]] = (-1, [])

    def greet(self, link: Link, *, answer: bool = False) -> None:
        state = self._state
        wall = max(0, state.clock.wall())
        feds = tuple(state.ledger.joined)
        twin = link.peer in self._health.twins()
        link.send(Hello(state.name, wall, feds, tuple(link.shared), answer, self._health.run, twin))

    def on_hello(self, link: Link, hello: Hello) -> None:
        state = self._state
        # A hello that wants an answer comes from a peer that has forgotten this link.
        mutual = set() if hello.answer else self._mutual(link)
        link.hello, link.skew = hello, (hello.time - state.clock.wall()) / 1000
        for fed in state.ledger.joined:
            if fed in hello.feds:
                self._prove(link, fed, hello)
        self._review(link, mutual, greet=hello.answer)

    def _prove(self, link: Link, fed: bytes, hello: Hello) -> None:
        trust_log = self._state.ledger.trust_log(fed)
        trust = trust_log.trust
        events: list[Event] = []
        if fed not in hello.shared or self._state.key not in trust.members:
            events += self._credentials(trust_log)
        # A node that was removed must learn it, or its people would think that their alerts still arrive.
        was_removed = link.peer in trust.grants_by_key and link.peer not in trust.members
        if was_removed or (events and link.peer in trust.grants_by_key):
            events += trust_log.revocation_proof(trust.grants_by_key[link.peer])
        for bundle in bundles(dict.fromkeys(event.raw for event in events)):
            link.send(Proof(bundle))

    def _credentials(self, trust_log: TrustLog) -> list[Event]:
        me = self._state.key
        if grants := trust_log.trust.grants_by_key.get(me):
            # Our goodbye goes as a proof: once it is said, we are no longer a member who can push it.
            goodbyes = [event for event, _, _ in trust_log.trust.statements(Leave) if event.author == me]
            return [*(event for grant in grants for event in trust_log.proof(grant)), *goodbyes]
        # Enrolled by scanning, with a chain too long for one code: the peer holds the rest of it.
        return [
            one for one in trust_log.events.values() if isinstance(one.body, Grant) and one.body.key == me
        ]

    def on_proof(self, link: Link, proof: Proof) -> None:
        self.admit(link, self._state.parsed(proof.events))

    def admit(self, link: Link | None, offered: Iterable[Event]) -> None:
        state = self._state
        events = [event for event in offered if event.fed in state.ledger.joined and event.alert == NO_ALERT]
        events = [event for event in events if not state.ledger.holds(event) and state.verify(event)]
        previews = {
            fed: state.ledger.trust_log(fed).preview(events) for fed in {event.fed for event in events}
        }
        for event in events:
            if not proven(state, event, previews[event.fed]):
                state.dropped["unproven"] += 1
            elif link is None or state.budgets.spend(
                units(len(event.raw)), (("proof", event.grant), UPDATES)
            ):
                state.add(event, link)
        self.refresh()

    def refresh(self) -> None:
        """To be called whenever trust may have changed."""
        ledger = self._state.ledger
        version, joined = self._seen
        if version != ledger.version:
            self._seen = (ledger.version, list(ledger.joined))
            for link in self._state.links.values():
                self._review(link, self._mutual(link), greet=joined != ledger.joined)

    @staticmethod
    def _mutual(link: Link) -> set[bytes]:
        return set(link.shared).intersection(link.hello.shared) if link.hello else set()

    def _review(self, link: Link, mutual: set[bytes], *, greet: bool) -> None:
        before = link.shared
        link.shared = [fed for fed in self._state.ledger.joined if self._shares(link, fed)]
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
        trust, me = self._state.ledger.trust_log(fed).trust, self._state.key
        # A node enrolled by scanning may lack part of its own chain, and must be able to fetch it.
        removed = me in trust.grants_by_key and me not in trust.members
        return link.hello is not None and fed in link.hello.feds and link.peer in trust.nodes and not removed
