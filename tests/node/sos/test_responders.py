"""Who is a responder, and grouping by markers, on a simulated mesh."""

from node._response.agent import ResponseAgent
from node._sos import alerts
from node._sos import ops as sos
from node._sos.frames import Item
from node._trust import revoke as revocation
from tests.node.response.test_response import do, load
from tests.node.sos.rig import Rig
from tests.support import sim


def trigger(node, **fields):
    node.do(sos.configure_sos, enabled=True)
    alert = node.do(sos.trigger_sos, zone="hall", key="k", **fields)["id"]
    node.mesh.run(1)
    return bytes.fromhex(alert)


def test_the_routed_are_the_responders_and_with_no_route_those_in_charge_of_the_zone(mesh):
    ana, dan, _, chloe, _ = nodes = sim.federation(mesh, ["Ana", "Dan", "Ben", "Chloé", "Max"])

    def names():
        return {node.name for node in nodes if node.key in alerts.access_of(dan.core, alert).nodes}

    assert alerts.access_of(dan.core, bytes.fromhex(sim.raise_alert(dan))) is None
    alert = trigger(dan, type="fire")
    assert names() == {"Ana"}
    load(ana)
    assert names() == {"Ben"}
    do(chloe, alert.hex(), "take")
    assert names() == {"Ben", "Chloé"}
    ana.do(revocation.revoke, name="Ben")
    mesh.run(1)
    assert "Ben" not in names()


def test_reports_with_the_same_loud_sounds_are_grouped_unless_a_person_has_split_them(mesh):
    ana, dan, ben, *_ = sim.federation(mesh, ["Ana", "Dan", "Ben", "Chloé", "Max"])
    load(ana)
    pair = trigger(ana, position=(46.0, 6.0)), trigger(dan, position=(46.1, 6.0))

    def parts():
        ben.write(lambda core: alerts.group(core, *pair))
        mesh.run(1)
        return len(ana.core.agent(ResponseAgent).incident(sim.alert_state(ana, pair[0].hex())))

    assert len(ana.core.agent(ResponseAgent).incident(sim.alert_state(ana, pair[0].hex()))) == 1
    assert parts() == 2
    do(ben, pair[0].hex(), "split", subject=pair[1].hex())
    assert parts() == 1


def test_a_match_is_found_once_when_its_markers_come(tmp_path):
    device = Rig(tmp_path).device
    one, other, third = (letter * 16 for letter in (b"1", b"2", b"3"))
    for alert, times in ((one, (1, 3, 8)), (other, (5, 7, 12)), (third, (1, 6, 20))):
        device.manager.feed(alert, 0, [Item(kind="marker", at=at * 1000, text="loud") for at in times])
    assert device.manager.new_matches() == [(one, other), (other, one)]
    assert device.manager.new_matches() == []
