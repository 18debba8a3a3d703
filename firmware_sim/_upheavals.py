"""What happens to a federation over time: newcomers, dismissals, restores from backup, and floods."""

from firmware_sim._disk import MemoryDisk
from firmware_sim._mesh import SimNode
from firmware_sim._script import Script, Wait, pause
from firmware_sim._venue import Venue
from gossip._tables import AfterLoss, names_of
from node._alerts import ops as alerts
from node._app.features import features
from node._base import qr_codes
from node._runtime.feature import tables_of
from node._trust import enrol, revoke
from node._zones import ops as zones

ASK_AGAIN_SECONDS = 10.0
# More than one stranger's budget, in alerts of 14 kB.
FLOOD_ALERTS = 12


def _is_up(node: SimNode) -> Wait:
    return Wait(f"{node.name} to be running", lambda: node.up)


def welcome_newcomer(venue: Venue) -> Script:
    """A new node accepts an invitation over the network, and joins a zone."""
    founder = venue.founder
    node = venue.add_node(f"node {len(venue.mesh.nodes)} new")
    venue.mesh.link(node, founder)
    # One that has crashed may not have stored its welcome.
    while not (node.up and node.core.state.own_membership(venue.fed)):
        yield Wait("the newcomer and the founder to be running", lambda: node.up and founder.up)
        if node.core.state.own_membership(venue.fed):
            break
        code = qr_codes.read(founder.do(enrol.invite)["code"])
        assert isinstance(code, qr_codes.Invitation)
        node.write(lambda core, code=code: core.enrolment.ask(code, node.name, "individual"))  # type: ignore[misc]
        patience = pause(venue, ASK_AGAIN_SECONDS).condition
        yield Wait(
            "the newcomer to be admitted",
            lambda patience=patience: patience() or node.core.state.own_membership(venue.fed),  # type: ignore[misc]
        )
    venue.members.append(node)
    for zone in [name for name in venue.zones if name not in venue.sealed][:1]:
        yield Wait(
            "the newcomer to know the zones",
            lambda: node.up and len(node.do(zones.list_zones)) == len(venue.zones),
        )
        node.do(zones.join_zone, zone=zone)
        venue.enter(zone, node)


def dismiss(venue: Venue, node: SimNode) -> Script:
    """The founder revokes an honest member, who has done nothing that should be undone."""
    yield _is_up(venue.founder)
    venue.founder.do(revoke.revoke, name=node.name)
    venue.revoked.append(node)

    def is_known() -> bool:
        if venue.restores_to_come:
            # Whoever is restored will have forgotten it.
            return False
        running = (one for one in venue.honest if one.up)
        return not any(
            node.key in one.core.state.ledger.trust_log(venue.fed).trust.members for one in running
        )

    yield Wait(f"all to know that {node.name} is revoked", is_known)
    if all(one.up for one in venue.honest):
        venue.known_revoked.append(node)


def back_up(node: SimNode) -> MemoryDisk:
    return node.disk.backup(without=names_of(tables_of(features()), AfterLoss.DISCARD))


def restore(venue: Venue, node: SimNode, backup: MemoryDisk) -> Script:
    def has_nothing_unique() -> bool:
        """What only a lost disk held is lost. That is no broken promise."""
        others = [one for one in venue.steady if one is not node]
        events = (event for event in node.disk.everything(venue.fed) if event.author in node.core.signer.keys)
        return all(
            any(
                one.core.state.ledger.holds(event) or one.disk.record("pruned", event.alert) for one in others
            )
            for event in events
        )

    yield Wait(f"others to hold what {node.name} has signed", has_nothing_unique)
    venue.restored.add(node)
    node.disk = backup
    node.restart()


def flood(venue: Venue) -> Script:
    """A further stranger sends the last in the line more than its budget."""
    flooder = venue.add_node(f"flooder {len(venue.mesh.nodes)}")
    venue.mesh.link(flooder, [venue.founder, *venue.strangers][-1])
    flooder.do(zones.create_zone, name="elsewhere")
    yield _is_up(flooder)
    fields = {"message": "", "type": "noise", "severity": 1, "details": {"noise": "x" * 14_000}}
    for _ in range(FLOOD_ALERTS):
        flooder.do(alerts.raise_alert, zone="elsewhere", scope="open", hops=1, **fields)
