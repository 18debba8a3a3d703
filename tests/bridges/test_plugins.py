import os

import pytest

from bridges._commit import Commit
from bridges._loading import load
from firmware_sim._cluster import eventually
from node._admin import status
from node._base.errors import Refusal
from node._zones import ops as zones
from tests.support.machine import ROOT
from tests.support.sim import SETTLE, alarms, alerted, federation, raise_alert, show, vote

CONFIG = '[[bridge]]\nkind = "button"\nfile = "inbox/pressed"\nzone = "hall"\n'


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The manual's example, as another package would install it."""
    info = tmp_path / "site/button-1.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Name: button\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[tocsin.bridges]\nbutton = button_bridge:Button\n")
    paths = [str(info.parent), str(ROOT / "docs/examples")]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(paths))
    for path in paths:
        monkeypatch.syspath_prepend(path)
    (tmp_path / "button.toml").write_text(CONFIG)
    return tmp_path / "button.toml"


def test_the_manuals_bridge_fails_is_restarted_and_raises_an_alert(cluster, installed):
    (a,), gateway = cluster.start("a"), cluster.make("gateway")
    gateway.start(command=("bridge", "run", str(installed)))
    a.api.post("/v1/zones", name="hall")
    a.enrol(gateway)
    eventually(lambda: "There is no folder" in (gateway.tocsin("bridge", "list")[0]["error"] or ""))
    eventually(lambda: "button bridge" in str(gateway.api.get("/v1/status")["problems"]))
    (installed.parent / "inbox").mkdir()
    (installed.parent / "inbox/pressed").touch()
    (alert,) = eventually(a.alerts).values()
    assert (alert["raiser"], alert["verified"], alert["severity"]) == ("help button on gateway", True, 4)
    eventually(lambda: gateway.api.get("/v1/bridges")[0]["devices"][0]["text"] == "pressed")
    assert gateway.tocsin("bridge", "list")[0]["restarts"] >= 1
    with pytest.raises(Refusal, match="passive device"):
        gateway.api.post(f"/v1/alerts/{alert['id']}/confirm", actor=alert["raiser"])


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        (CONFIG.replace("button", "buton"), r"bridge\[1\]: there is no kind buton; the nearest is button"),
        (
            CONFIG + CONFIG + "severty = 3",
            r"bridge\[2\]: there is no such thing as `severty`; the nearest is `severity`",
        ),
        (CONFIG + "severity = 'high'", r"bridge\[1\], severity: expected a whole number, got text"),
        (CONFIG.replace('zone = "hall"', ""), "it needs `zone`"),
        (CONFIG.replace("[[bridge]]", "[bridge]"), "bridge: expected a list, got a table"),
        (f"{CONFIG}name = 'x'\n" * 2, "no other bridge has"),
    ],
)
def test_a_wrong_file_names_the_setting(installed, text, sentence):
    installed.write_text(text)
    with pytest.raises(Refusal, match=sentence):
        load(installed)


def report(node, **fields):
    def action(core):
        commit = Commit(core, "test")
        device = commit._device("panel 1/2", "panel", None)
        return commit.report(device, "Fire", **{"zone": "hall", "type": "fire", "severity": 4} | fields)

    result = node.write(action)
    node.mesh.run(SETTLE)
    return result


def test_a_source_is_one_alert_across_retries_restarts_and_gateways(mesh):
    a, b, late = nodes = federation(mesh, "abc")
    first = report(a, source="7")
    a.restart()
    retry, second = report(a, source="7"), report(b, source="7")
    assert (retry.id, retry.new, second.alert, second.new) == (first.id, False, first.alert, True)
    vote(first.alert, *((node, "resolve") for node in nodes))
    assert not report(late, source="7").new
    assert alarms(b, first.alert) == [("raised", 4)]
    assert report(a, source="7", again=True).new
    assert alerted(nodes, first.alert) == "abc"


def test_an_alarm_for_an_unknown_zone_reaches_everyone(mesh):
    a, b = nodes = federation(mesh, "ab")
    alert = report(a, zone="hal").alert
    assert (alerted(nodes, alert), show(b, alert)["zone"]) == ("ab", "unassigned")
    assert "the nearest is hall" in a.do(status.status)["problems"][0]
    a.do(zones.create_zone, name="hal")
    assert alerted(nodes, report(a, zone="hal").alert) == "a"
    assert a.do(status.status)["problems"] == []


def test_a_bridge_can_withdraw_its_own_notice_and_no_other_alert(mesh):
    a, b = federation(mesh, "ab")
    fire = raise_alert(a)
    notice = a.write(lambda core: Commit(core, "test").announce("On test", zone="hall", type="on-test"))
    for bridge, alert in (("test", fire), ("other", notice)):
        a.write(lambda core, bridge=bridge, alert=alert: Commit(core, bridge).withdraw(alert, "Over"))
    mesh.run(SETTLE)
    assert [show(b, alert)["active"] for alert in (fire, notice)] == [True, True]
    a.write(lambda core: Commit(core, "test").withdraw(notice, "Over"))
    mesh.run(SETTLE)
    assert (show(b, notice)["status"], show(b, notice)["message"]) == ("resolved", "Over")
