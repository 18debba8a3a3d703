"""Real processes on real libp2p connections."""

import os
import resource
import signal
import subprocess
import sys
from collections import Counter

import pytest
import trio

from firmware_sim._cluster import TOCSIN, eventually
from gossip._addresses import parse
from gossip._frames import Hello, write
from gossip._libp2p import Adapter
from node._base.errors import Refusal
from tests.support.machine import contents, need, succeeds

REPEATS = 25


def raise_alert(node, **fields):
    return node.api.post(
        "/v1/alerts", **{"message": "Smoke", "zone": "hall", "type": "fire", "severity": 3} | fields
    )["id"]


def show(node, alert):
    return node.api.get(f"/v1/alerts/{alert}")


def join(node, zone, home, actor=None):
    eventually(lambda: zone in [one["name"] for one in node.api.get("/v1/zones")])
    node.api.post("/v1/zones/join", zone=zone, actor=actor)
    eventually(
        lambda: any(
            one["name"] == zone and (actor or node.name) in one["members"]
            for one in home.api.get("/v1/zones")
        )
    )


def federation(cluster, names):
    founder, *others = nodes = cluster.start(*names)
    founder.api.post("/v1/zones", name="hall")
    for node in others:
        founder.enrol(node)
        join(node, "hall", founder)
    return nodes


def check_scenario(origin, scope, people, replies, forwards, confirmations):
    """`people` lists whom each node must alert; the other tables say what each node's journal must show."""
    alert = raise_alert(origin, scope=scope)
    for node, names in people.items():
        for name in names:
            eventually(lambda node=node: alert in node.alerts())
            node.api.post(f"/v1/alerts/{alert}/confirm", actor=name)
    for node, names in confirmations.items():
        eventually(lambda node=node, names=names: show(node, alert)["confirmed"] == sorted(names))
        assert show(node, alert)["unconfirmed"] == []
    eventually(
        lambda: sorted(entry["actor"] for entry in origin.entries("tocsin.poke.reply", alert)) == replies
    )
    eventually(lambda: len(origin.entries("ch.demp.sis.poke", alert)) == 1)
    for node, names in people.items():
        assert (alert in node.alerts()) == bool(names)
        if names:
            assert (
                len(node.entries("ch.demp.alert.start", alert))
                == len(node.entries("tocsin.alarm", alert))
                == 1
            )
            asked = [
                name
                for entry in node.entries("tocsin.confirm.request", alert)
                for name in entry["data"]["people"]
            ]
            assert sorted(asked) == sorted(set(names) - {origin.name})
    for node, names in forwards.items():
        eventually(
            lambda n=node, to=names: (
                sorted(e["data"]["to"] for e in n.entries("ch.demp.alert.forward", alert)) == to
            )
        )
    return alert


def test_the_zone_scenario(cluster):
    a, b, c, outsider = federation(cluster, "abcd")
    outsider.api.post("/v1/zones/leave", zone="hall")
    eventually(lambda: all(node.api.get("/v1/zones")[0]["members"] == ["a", "b", "c"] for node in (a, b, c)))
    people = {a: ["a"], b: ["b"], c: ["c"], outsider: []}
    for _ in range(REPEATS):
        check_scenario(
            a, "zone", people, ["b", "c", "d"], {a: ["b", "c", "d"]}, dict.fromkeys((a, b, c), "abc")
        )
    assert outsider.entries("tocsin.alarm") == []


def test_the_system_scenario(cluster):
    a, b, outsider = cluster.start(*"abc")
    for zone in ("hall", "kitchen", "yard"):
        a.api.post("/v1/zones", name=zone)
    for node in (b, outsider):
        a.enrol(node)
    a.api.post("/v1/entities", name="cook")
    join(a, "kitchen", b, "cook")
    join(b, "yard", a)
    outsider.api.post("/v1/zones", name="elsewhere")
    people = {a: ["a", "cook"], b: ["b"], outsider: []}
    for _ in range(REPEATS):
        check_scenario(
            a, "system", people, ["b", "c"], {a: ["b", "c"]}, dict.fromkeys((a, b), ("a", "b", "cook"))
        )
    assert outsider.entries("tocsin.alarm") == []


@pytest.fixture
def partners(cluster):
    a, b = federation(cluster, "ab")
    (c,) = cluster.start("c")
    c.enrol(b)
    return a, b, c


def test_the_federated_scenario(partners):
    a, b, c = partners
    for _ in range(REPEATS):
        check_scenario(
            a, "federated", {a: ["a"], b: ["b"], c: []}, ["b"], {a: ["b"], b: []}, {a: "ab", b: "ab"}
        )
    # This one takes the way that the others would have, and so comes after any of them.
    last = raise_alert(a, scope="open")
    assert eventually(c.alerts).keys() == {last}
    assert [entry["alert"] for entry in eventually(lambda: b.entries("ch.demp.alert.forward"))] == [last]


def test_the_open_scenario(partners):
    a, b, c = partners
    people, forwards = {a: ["a"], b: ["b"], c: ["c"]}, {a: ["b"], b: ["c"], c: []}
    for _ in range(REPEATS):
        check_scenario(a, "open", people, ["b"], forwards, {a: "ab", b: "abc", c: "bc"})
    assert [len(node.entries("ch.demp.alert.forward")) for node in partners] == [REPEATS, REPEATS, 0]


def test_two_hops_alert_exactly_three_of_five_also_after_restarts(cluster):
    first, *others = nodes = cluster.start(*"abcde")
    for node, previous in zip(others, nodes, strict=False):
        node.tocsin("peer", "add", previous.address)
    first.tocsin("zone", "create", "hall")

    def raised(hops):
        words = (
            "Flood",
            "--zone",
            "hall",
            "--type",
            "flood",
            "--severity",
            4,
            "--scope",
            "open",
            "--hops",
            hops,
        )
        return first.tocsin("alert", "raise", *words)["id"]

    def alerted(alert):
        last = raised(7)
        eventually(lambda: last in nodes[-1].alerts())
        return "".join(node.name for node in nodes if alert in node.alerts())

    live = raised(2)
    assert alerted(live) == "abc"
    for node in others:
        node.kill()
    missed = raised(2)
    for node in others:
        node.launch()
    for node in others:
        node.ready()
    eventually(lambda: missed in nodes[2].alerts())
    assert alerted(live) == alerted(missed) == "abc"


def test_a_killed_node_catches_up_and_nothing_sounds_twice(cluster):
    a, b, victim = federation(cluster, "abc")
    raised = []
    for _ in range(3):
        for number in range(20):
            raised.append(raise_alert(a))
            if number == 7:
                victim.kill()
            if number % 2:
                eventually(lambda: raised[-1] in b.alerts())
                for node in (a, b):
                    node.api.post(f"/v1/alerts/{raised[-1]}/vote", choice=5)
        victim.start()
        expected = {alert: 5 if number % 2 else 3 for number, alert in enumerate(raised)}
        eventually(
            lambda e=expected: {alert: view["severity"] for alert, view in victim.alerts().items()} == e
        )
    alarms = victim.entries("tocsin.alarm")
    assert Counter(one["alert"] for one in alarms if one["data"]["reason"] == "raised") == Counter(raised)
    assert max(Counter((one["alert"], one["data"]["severity"]) for one in alarms).values()) == 1


def test_three_people_vote_an_alert_from_3_to_5(cluster):
    nodes = federation(cluster, "abc")
    alert = nodes[0].tocsin("alert", "raise", "Smoke", "--zone", "hall", "--type", "fire", "--severity", 3)[
        "id"
    ]
    for node in nodes:
        eventually(lambda node=node: alert in node.alerts())
        node.tocsin("vote", alert[:6], 5)
    for node in nodes:
        eventually(lambda node=node: node.tocsin("alert", "show", alert)["severity"] == 5)


def test_losing_the_first_node_splits_nothing_even_after_a_restart(cluster):
    a, b, c = federation(cluster, "abc")
    eventually(lambda: "c" in b.peers() and all(peer["addresses"] for peer in c.api.get("/v1/peers")))
    for node in (a, c):
        node.kill()
    c.start(
        "--listen",
        "/ip4/127.0.0.2/tcp/0" if sys.platform == "linux" else "/ip4/127.0.0.1/tcp/0",
        "--no-discovery",
    )
    alert = raise_alert(b)
    eventually(lambda: alert in c.alerts())


def test_a_node_survives_a_frozen_peer_and_600_reconnections(cluster):
    a, b, frozen = federation(cluster, "abc")
    frozen.child.send_signal(signal.SIGSTOP)
    raised = {raise_alert(a, message="x" * 2000) for _ in range(150)}
    address, key = parse(a.address)

    async def reconnect():
        adapter = Adapter(os.urandom(32))
        for _ in range(600):
            async with adapter.connect(await trio.open_tcp_stream(address.host, address.port), key) as pipe:
                assert b"hello" in await pipe.read()

    trio.run(reconnect)
    eventually(lambda: a.peers() == {"b"} and b.alerts().keys() == raised)
    assert all("c" not in view["stored_by"] for view in a.alerts().values())
    frozen.child.send_signal(signal.SIGCONT)
    eventually(lambda: frozen.alerts().keys() == raised)


def test_a_stranger_who_never_stops_talking_holds_up_no_alert(cluster):
    a, b = federation(cluster, "ab")
    for _ in range(200):
        raise_alert(a, scope="open")
    address, key = parse(a.address)

    async def flood():
        stream = await trio.open_tcp_stream(address.host, address.port)
        async with Adapter(os.urandom(32)).connect(stream, key) as pipe:
            # Each of these makes the node offer all of its open alerts again: minutes of work in all.
            await pipe.write(write(Hello("x", 0, (), (), answer=True)) * 5000)
            alert = await trio.to_thread.run_sync(raise_alert, b)
            await trio.to_thread.run_sync(eventually, lambda: "a" in show(b, alert)["stored_by"])
            answered = 0
            with trio.move_on_after(1):
                while True:
                    answered += (await pipe.read()).count(b"hello")
            return answered

    assert 0 < trio.run(flood) < 5000


def test_a_node_starts_with_an_empty_resolv_conf_and_no_route(tmp_path):
    unshare = ["unshare", "--net", "--mount", "--map-root-user"]
    need(succeeds(*unshare, "ip", "link"), "needs iproute2 and the right to make namespaces")
    script = """
        set -e
        touch empty && mount --bind empty /etc/resolv.conf
        ip link set lo up && test -z "$(ip route)"
        "$1" -c 'import libp2p' 2>&1 | grep -q NoResolverConfiguration
        "$@" init --name offline
        mkfifo ready
        "$@" run --json > ready & trap "kill $!" EXIT
        read line < ready
        "$@" zone create hall
        "$@" alert raise Smoke --zone hall --type fire --severity 3
        "$@" alert list
    """
    environment = os.environ | {"TOCSIN_HOME": str(tmp_path / "home")}
    done = subprocess.run(
        [*unshare, "sh", "-c", script, "sh", *TOCSIN],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    assert "3 moderate" in done.stdout


def test_a_full_disk_refuses_loudly_and_still_sounds_what_others_raise(cluster):
    need(hasattr(resource, "prlimit"), "needs prlimit")
    a, full = federation(cluster, "ab")
    unlimited = resource.prlimit(full.child.pid, resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
    for _ in range(2):
        with pytest.raises(Refusal, match="Nothing was stored or sent, because the disk refused it"):
            full.tocsin("alert", "raise", "Refused", "--zone", "hall", "--type", "fire", "--severity", 3)
    assert full.api.get("/v1/status")["problems"] == ["b cannot write to its disk, and can raise no alert"]
    heard = raise_alert(a)
    eventually(lambda: full.entries("tocsin.alarm"))
    assert a.api.post("/v1/probe", seconds=30)[0]["reachable"]
    assert "b" not in show(a, heard)["stored_by"] + show(full, heard)["stored_by"]
    resource.prlimit(full.child.pid, resource.RLIMIT_FSIZE, unlimited)
    eventually(lambda: show(a, heard)["stored_by"] == ["a", "b"])
    accepted = raise_alert(full)
    full.kill()
    full.start()
    eventually(lambda: a.alerts().keys() == full.alerts().keys() == {heard, accepted})
    assert len(full.entries("tocsin.alarm", heard)) == 1
    assert full.api.get("/v1/status")["problems"] == []


def test_sealed_text_is_nowhere_in_a_non_members_folder_or_api(cluster):
    a, b, outsider = federation(cluster, "abc")
    a.tocsin("zone", "create", "staff", "--by-invitation")
    a.tocsin("zone", "invite", "staff", "b")
    alert = raise_alert(a, zone="staff", message="swordfish", type="marlin", details={"note": "tuna"})
    eventually(lambda: show(a, alert)["stored_by"] == ["a", "b", "c"] and alert in b.alerts())

    def everything(node):
        paths = ("/v1/alerts", "/v1/log", "/v1/zones", "/v1/status", "/v1/trust")
        answers = [node.api.get(path, **{"all": True} if "alerts" in path else {}) for path in paths]
        return repr(answers).encode() + b"".join([*contents(node.home.path).values(), node.log.read_bytes()])

    for word in (b"swordfish", b"marlin", b"tuna"):
        assert word in everything(b)
        assert word not in everything(outsider)
    with pytest.raises(Refusal, match="There is no alert"):
        show(outsider, alert)


def test_a_node_that_was_stopped_cleanly_starts_on_a_full_disk(cluster):
    (cluster.folder / "full").mkdir()
    mount = ("mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", str(cluster.folder / "full"))
    need(succeeds(*mount), "needs the right to mount a file system")
    try:
        a, full = federation(cluster, ["a", "full"])
        full.child.terminate()
        assert full.child.wait(30) == 0
        full.kill()
        filler = full.home.path / "filler"
        with pytest.raises(OSError, match="No space left"):
            filler.write_bytes(bytes(8 << 20))
        full.start()
        heard = raise_alert(a)
        eventually(lambda: full.entries("tocsin.alarm"))
        assert (
            "full cannot write to its disk, and can raise no alert" in full.api.get("/v1/status")["problems"]
        )
        filler.unlink()
        eventually(lambda: show(a, heard)["stored_by"] == ["a", "full"])
        assert full.tocsin("backup", cluster.folder / "backup.zip")["events"]
    finally:
        for node in cluster.nodes:
            node.kill()
        subprocess.run(["umount", cluster.folder / "full"], check=True)
