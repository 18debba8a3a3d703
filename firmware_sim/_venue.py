"""A scenario's nodes, enrolled and seated before the clock starts."""

from dataclasses import dataclass, field

from consensus._bodies import Scope
from consensus._names import normalise
from firmware_sim._disk import MemoryDisk
from firmware_sim._mesh import Mesh, SimNode, Weather
from firmware_sim._scenario import Scenario
from node._admin import settings
from node._base import qr_codes
from node._core import journal
from node._core.core import Batch
from node._trust import enrol
from node._zones import ops as zones

# The checker reads only these, and a thousand nodes would write millions of the others.
_CHECKED = (journal.ALARM, journal.UPDATE, journal.CANCEL, journal.STOP)


@dataclass(frozen=True)
class Raised:
    """An alert that a node acknowledged, as the one who asked for it knows it."""

    id: bytes
    zone: str
    scope: Scope
    hops: int
    severity: int
    at: float


@dataclass
class Venue:
    scenario: Scenario
    mesh: Mesh
    members: list[SimNode]
    strangers: list[SimNode]
    """In a line that begins at the founder."""
    dishonest: list[SimNode]
    authorities: list[SimNode]
    zone_memberships: dict[str, set[SimNode]] = field(default_factory=dict)
    sealed: set[str] = field(default_factory=set)
    raised: list[Raised] = field(default_factory=list)
    revoked: list[SimNode] = field(default_factory=list)

    @property
    def founder(self) -> SimNode:
        return self.members[0]

    @property
    def fed(self) -> bytes:
        return self.founder.core.state.ledger.joined[0]

    @property
    def honest(self) -> list[SimNode]:
        return [node for node in self.members if node not in self.dishonest]


def enrol_by_card(inviter: SimNode, newcomer: SimNode, **terms: object) -> None:
    answer = qr_codes.read(
        inviter.do(enrol.admit_card, code=newcomer.do(enrol.card)["code"], **terms)["code"]
    )
    assert isinstance(answer, qr_codes.Admittance)
    newcomer.write(lambda core: core.enrolment.join(answer, answer.events))
    inviter.write(lambda core: core.dialler.forget(newcomer.key))


def _level_disks(venue: Venue) -> None:
    """As if the federation had been quietly connected for a long time."""
    events = {event.id: event for node in venue.members for event in node.disk.everything(venue.fed)}
    shared = [venue.mesh.codec.parse(event.raw) for event in events.values()]
    for node in venue.members:
        node.disk.commit(Batch(shared, {}, [], node.wall()))
        node.restart()


def build(scenario: Scenario, seed: int) -> Venue:
    network = scenario.network
    shortest, longest = sorted(network.delay_ms)
    mesh = Mesh(seed, Weather(network.loss, network.reorder, (shortest / 1000, longest / 1000)))
    names = [f"node {number}" for number in range(scenario.nodes)] + [
        f"stranger {n}" for n in range(scenario.strangers)
    ]
    nodes = [mesh.add(name, disk=MemoryDisk(lambda entry: entry.name in _CHECKED)) for name in names]
    members, strangers = nodes[: scenario.nodes], nodes[scenario.nodes :]
    liars = scenario.faults.dishonest
    special = mesh.random.sample(members[1:], liars + scenario.people.authorities)
    venue = Venue(scenario, mesh, members, strangers, special[:liars], special[liars:])
    founder = venue.founder
    founder.do(
        settings.set_policy, round_seconds=scenario.round_seconds, hold_seconds=2 * scenario.round_seconds
    )
    for node in members[1:]:
        enrol_by_card(founder, node, status="verified-plus" if node in venue.authorities else "verified")
    for plan in scenario.zone:
        name = normalise(plan.name)
        founder.do(zones.create_zone, name=name, by_invitation=plan.by_invitation)
        venue.zone_memberships[name] = {
            founder,
            *(node for node in members if mesh.random.random() < plan.share),
        }
        if plan.by_invitation:
            venue.sealed.add(name)
    _level_disks(venue)
    seated = [
        (name, node)
        for name, zone_memberships in venue.zone_memberships.items()
        for node in members[1:]
        if node in zone_memberships
    ]
    for name, node in seated:
        if name in venue.sealed:
            founder.do(zones.admit, zone=name, member=node.name)
        else:
            node.do(zones.join_zone, zone=name)
    if seated:
        _level_disks(venue)
    for nearer, further in zip([founder, *strangers], strangers, strict=False):
        mesh.link(further, nearer)
    return venue
