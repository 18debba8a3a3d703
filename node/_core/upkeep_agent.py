"""The upkeep agent: what a node owes its federations whenever trust, zones or its addresses change."""

from consensus._bodies import Addresses, Admission, Seat
from consensus._envelope import Event
from gossip._state import Station
from gossip._timers import jitter
from node._core import names
from node._core.describe import describe
from node._core.journal import Journal
from node._core.signing import Author, Place

# The keeper and the key's maker share it at once; the others only if those two have not by then.
KEY_SHARING_SECONDS = 4.0

_NOTED = ("grant", "device", "revoke", "leave", "policy", "zone", "seat", "admission")


class UpkeepAgent:
    def __init__(self, station: Station, author: Author, journal: Journal) -> None:
        self._station, self._author, self._journal = station, author, journal
        self.addresses: tuple[str, ...] | None = None

    def run(self) -> None:
        self._come_along()
        self.announce()
        self._share_keys(everyone=False)

    def announce(self) -> None:
        station = self._station
        for fed in station.peopled():
            registry = station.ledger.registry(fed)
            serial, _, known = registry.addresses.get(station.key, (0, b"", Addresses(0, ())))
            if self.addresses is not None and known.addresses != self.addresses:
                self._author.issue(station.key, Addresses(serial + 1, self.addresses), fed, refs=())

    def _come_along(self) -> None:
        """A node that was alone brings its entities, devices and zones into its first federation."""
        station, author = self._station, self._author
        fed = station.records.get("node", b"moving-to", bytes)
        if fed is None or not station.me(fed):
            return
        station.records.delete("node", b"moving-to")
        own = station.ledger.registry(station.ledger.joined[0]).roster
        refused = station.ledger.registry(fed).trust.grants_by_key.keys() - {station.key}
        movers = {key for key in own.trust.members if key in author.signers and key not in refused}
        for member in sorted((own.trust.members[key] for key in movers), key=lambda one: one.seniority):
            author.standing(member.key, fed)
        for zone in own.zones.values():
            if zone.event.author not in movers:
                continue
            author.issue(zone.event.author, zone.terms, fed)
            for key in sorted(movers.intersection(own.members_of(zone.id))):
                if zone.terms.sealed and key != zone.keeper:
                    author.issue(zone.keeper, Admission(zone.id, key, 1, True), fed)
                author.issue(key, Seat(zone.id, 1, True), fed)

    def _share_keys(self, *, everyone: bool) -> None:
        """A member admitted after a key was made must still read the alerts sealed with it."""
        station = self._station
        keyring = station.ledger.keyring
        places = self._author.places() if keyring.secrets else {}
        for name, secret in list(keyring.secrets.items()):
            place = places.get(keyring.zones[name])
            if place is None or station.key not in place.nodes:
                continue
            if lacking := place.nodes - keyring.holders[name]:
                if everyone or self._answers_for(place, name):
                    self._author.share_key(place, secret, lacking)
                else:
                    delay = jitter(station.world, KEY_SHARING_SECONDS)
                    station.timers.after(delay, "keys", lambda: self._share_keys(everyone=True))

    def _answers_for(self, place: Place, name: bytes) -> bool:
        made = self._station.records.get("zonekey", place.zone.id, tuple[bytes, bytes])
        return place.zone.keeper in self._author.signers or (made is not None and made[1] == name)

    def note(self, event: Event) -> None:
        """Writes a trust or zone event to the audit trail."""
        station = self._station
        if event.kind not in _NOTED or event.body is None or event.fed not in station.ledger.joined:
            return
        trust = station.ledger.registry(event.fed).trust
        signer = trust.signer(event)
        actor = names.label(station, signer) if signer else f"#{event.author[:4].hex()}"
        text = describe(station.ledger.registry(event.fed), event)
        self._journal.write(f"tocsin.{event.kind}", actor, text, event=event.id.hex())
