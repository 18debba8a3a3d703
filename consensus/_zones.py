"""Zones, who sits in them, and so whom an alert reaches."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

from consensus._bodies import Admission, Raise, Zone, ZoneMembership
from consensus._chain import Member
from consensus._envelope import Event, zone_id
from consensus._trust import Trust


@dataclass(frozen=True, slots=True)
class ZoneState:
    id: bytes
    event: Event
    terms: Zone
    keeper: bytes
    home: bytes
    void: bool
    """Its creator was revoked. It leaves the directory, but its members are still alerted."""


class Membership:
    """A federation's trust and zones at one moment."""

    def __init__(self, trust: Trust, zone_events: list[Event]) -> None:
        self.trust = trust
        self._zone_events = zone_events
        self._audiences: dict[tuple[str, bytes], dict[bytes, Member]] = {}

    @cached_property
    def zones(self) -> dict[bytes, ZoneState]:
        zones = {}
        trust = self.trust
        for event in sorted(self._zone_events, key=lambda one: (trust.authority(one) is not None, one.id)):
            creator = trust.signer(event)
            if creator is not None and creator.device is None and isinstance(event.body, Zone):
                name = zone_id(event.author, event.body.nonce)
                keeper, home = trust.successor(creator.key), trust.successor(trust.origin(creator))
                zones[name] = ZoneState(name, event, event.body, keeper, home, trust.authority(event) is None)
        return zones

    @cached_property
    def zone_memberships(self) -> dict[bytes, dict[bytes, tuple[int, bool]]]:
        """Each entity's own last word on each zone. At equal serials, joined wins."""
        zone_memberships: dict[bytes, dict[bytes, tuple[int, bool]]] = defaultdict(dict)
        for _, seat, member in self.trust.statements(ZoneMembership):
            if member.device is None:
                key, word = self.trust.successor(member.key), (seat.serial, seat.joined)
                zone_memberships[seat.zone][key] = max(word, zone_memberships[seat.zone].get(key, word))
        return zone_memberships

    @cached_property
    def admissions(self) -> dict[bytes, dict[bytes, tuple[int, bool]]]:
        """The keeper's last word on each entity: a serial and whether it was removal, which wins a tie."""
        admissions: dict[bytes, dict[bytes, tuple[int, bool]]] = defaultdict(dict)
        for _, admission, member in self.trust.statements(Admission):
            zone = self.zones.get(admission.zone)
            if zone is not None and self.trust.successor(member.key) == zone.keeper:
                key, word = self.trust.successor(admission.member), (admission.serial, not admission.admitted)
                admissions[zone.id][key] = max(word, admissions[zone.id].get(key, word))
        return admissions

    def may_join(self, zone: ZoneState, key: bytes) -> bool:
        if not zone.terms.sealed or key == zone.keeper:
            return True
        return not self.admissions[zone.id].get(key, (0, True))[1]

    def members_of(self, name: bytes) -> dict[bytes, Member]:
        if ("zone", name) not in self._audiences:
            zone, zone_memberships = self.zones.get(name), self.zone_memberships[name]
            keys = [key for key, (_, joined) in zone_memberships.items() if joined]
            if zone is not None and zone.terms.sealed:
                # Being admitted is enough to be alerted; the member need not answer first.
                keys += [key for key in self.admissions[name] if key not in zone_memberships]
                keys = [key for key in keys if self.may_join(zone, key)]
            members = self.trust.members
            self._audiences["zone", name] = {key: members[key] for key in keys if key in members}
        return self._audiences["zone", name]

    def zones_reached(self, report: Raise) -> list[bytes]:
        if report.scope == "zone":
            return [report.zone]
        home = self.trust.successor(report.home)
        return [report.zone, *(name for name, zone in self.zones.items() if zone.home == home)]

    def audience(self, report: Raise) -> dict[bytes, Member]:
        """Everyone in this federation whom the report is meant for."""
        if report.scope in ("federated", "open"):
            return self.trust.members
        if report.scope == "zone":
            return self.members_of(report.zone)
        cache_key = ("system", report.zone + report.home)
        if cache_key not in self._audiences:
            self._audiences[cache_key] = {
                key: member
                for zone in self.zones_reached(report)
                for key, member in self.members_of(zone).items()
            }
        return self._audiences[cache_key]

    def voters(self, report: Raise) -> set[bytes]:
        return {key for key, member in self.audience(report).items() if member.is_voter}

    def joined_since(self, earlier: "Membership | None", report: Raise, key: bytes) -> bool:
        """Whether `key` has entered a zone that the report reaches since `earlier`, even if it left again."""
        for name in self.zones_reached(report):
            zone = self.zones.get(name)
            if zone is not None and zone.terms.sealed and key != zone.keeper:
                now, then = self.admissions, earlier.admissions if earlier else None
            else:
                now, then = self.zone_memberships, earlier.zone_memberships if earlier else None
            if key in now[name] and (then is None or then[name].get(key) != now[name][key]):
                return True
        return False
