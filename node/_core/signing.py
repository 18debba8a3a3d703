"""Signing events for the entities and devices whose keys this node holds."""

from dataclasses import dataclass

from nacl.encoding import RawEncoder
from nacl.hash import blake2b
from nacl.signing import SigningKey

from consensus._alert_state import Verdict
from consensus._bodies import MAX_BOXES, Body, Found, Grant
from consensus._cbor import Malformed
from consensus._chain import Member, refusal
from consensus._envelope import NO_ALERT, Event, Sealed, public_key, short_hash, sign
from consensus._sealing import key_id, seal
from consensus._zones import Roster, ZoneState
from gossip._state import Station
from node._base.errors import Forbidden, Refusal


@dataclass(frozen=True, slots=True)
class Place:
    """A zone, and the federation in which this node uses it."""

    fed: bytes
    roster: Roster
    zone: ZoneState

    @property
    def members(self) -> dict[bytes, Member]:
        return self.roster.members_of(self.zone.id)

    @property
    def nodes(self) -> set[bytes]:
        return {member.node for member in self.members.values()}


class Author:
    def __init__(self, station: Station) -> None:
        self._station = station
        self.signers = {station.key: station.signer}
        for nonce in station.records.scan("actor", bytes).values():
            self._derive(nonce)

    def _derive(self, nonce: bytes) -> bytes:
        # Derived from the node's key, so that the one key file is the only secret to guard and back up.
        seed = blake2b(nonce, key=bytes(self._station.signer), person=b"tocsin entity", encoder=RawEncoder)
        signer = SigningKey(seed)
        self.signers[public_key(signer)] = signer
        return public_key(signer)

    def new_key(self) -> bytes:
        nonce = self._station.world.random(16)
        key = self._derive(nonce)
        self._station.records.put("actor", key, nonce)
        return key

    def found(self, body: Found) -> None:
        station = self._station
        root = sign(station.signer, body, time=station.world.wall())
        station.add(root)
        station.name = body.name
        station.records.put("node", b"name", body.name)
        station.set_joined([root.id])

    def places(self) -> dict[bytes, Place]:
        """Every zone by id. One that came along into a later federation is used there."""
        rosters = {fed: self._station.ledger.registry(fed).roster for fed in self._station.federations()}
        return {
            name: Place(fed, roster, zone)
            for fed, roster in rosters.items()
            for name, zone in roster.zones.items()
        }

    def standing(self, key: bytes, fed: bytes) -> Member:
        """A local key's standing in a federation. One that is new there is brought in first."""
        station = self._station
        trust = station.ledger.registry(fed).trust
        known = station.fellow(key)
        if key not in trust.members and known is not None and key != station.key:
            if not any(map(trust.revoked, trust.grants_by_key.get(key, ()))):
                self._bring(known, fed)
            trust = station.ledger.registry(fed).trust
        if key not in trust.members:
            who = known.terms.name if known else "This entity"
            raise Forbidden(f"{who} is not a member of that federation.")
        return trust.members[key]

    def _bring(self, known: Member, fed: bytes) -> None:
        me = self._station.key
        if known.device is not None:
            self.issue(known.owner.key, known.device, fed)
            return
        terms = Grant(known.key, me, known.terms.name, known.terms.entity, status="verified")
        if not known.verified or refusal(self.standing(me, fed), terms):
            terms = Grant(known.key, me, known.terms.name, known.terms.entity)
        self.issue(me, terms, fed)

    def issue(
        self,
        key: bytes,
        body: Body,
        fed: bytes,
        *,
        alert: bytes = NO_ALERT,
        refs: tuple[bytes, ...] | None = None,
        sealed_for: Place | None = None,
        under: Member | None = None,
    ) -> Event:
        station = self._station
        grant = (under or self.standing(key, fed)).event.id
        if refs is None:
            refs = station.ledger.registry(fed).heads() if alert == NO_ALERT else ()
        try:
            sealed = self._seal(sealed_for, body) if sealed_for else None
            time = station.world.wall()
            event = sign(
                self.signers[key],
                body,
                time=time,
                fed=fed,
                grant=grant,
                alert=alert,
                refs=refs,
                sealed=sealed,
            )
        except Malformed as fault:
            raise Refusal(f"That cannot be sent ({fault}).") from None
        station.add(event)
        return event

    def follow_up(self, key: bytes, body: Body, verdict: Verdict, refs: tuple[bytes, ...]) -> Event:
        """An event about an alert, in the federation that decides it, sealed if the alert is."""
        report = verdict.report
        fed, place = report.event.fed, None
        roster = verdict.registry.roster
        if report.event.sealed and body.__struct_fields__:
            if report.body.zone not in roster.zones:
                raise Refusal("The zone of this alert has not reached this node yet; try again in a moment.")
            place = Place(fed, roster, roster.zones[report.body.zone])
        return self.issue(key, body, fed, alert=report.event.alert, refs=refs, sealed_for=place)

    def _seal(self, place: Place, body: Body) -> Sealed:
        station, zone = self._station, place.zone.id
        keyring, nodes = station.ledger.keyring, place.nodes
        if station.key not in nodes:
            raise Forbidden(
                f"The zone {place.zone.terms.name} is by invitation, and nobody on this node is in it."
            )
        # Any change of members, even one undone since, calls for a new key.
        state = short_hash(place.fed, sorted(nodes), sorted(place.roster.admissions[zone].items()))
        known = station.records.get("zonekey", zone, tuple[bytes, bytes])
        if known is not None and known[0] == state and keyring.holders[known[1]] <= nodes:
            secret = keyring.secrets[known[1]]
        else:
            secret = station.world.random(32)
            self.share_key(place, secret, nodes)
            station.records.put("zonekey", zone, (state, key_id(secret)))
        return seal(secret, station.world.random(24), body)

    def share_key(self, place: Place, secret: bytes, nodes: set[bytes]) -> None:
        station, ordered = self._station, sorted(nodes)
        for start in range(0, len(ordered), MAX_BOXES):
            nonce, some = station.world.random(24), ordered[start : start + MAX_BOXES]
            self.issue(
                station.key,
                station.ledger.keyring.share(place.zone.id, secret, nonce, some),
                place.fed,
                refs=(),
            )
