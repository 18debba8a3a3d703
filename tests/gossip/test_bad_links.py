"""Real processes on slow links, behind NAT and with few survivors. The benchmark `links` times the same."""

import shutil
import subprocess

import pytest

from firmware_sim._cluster import eventually
from node._admin.doctor import examine
from tests.support import bad_links
from tests.support.bad_links import FIRE, federate, patiently, sounded, start
from tests.support.namespaces import Lan

pytestmark = pytest.mark.timeout(400)


@pytest.fixture
def lan(cluster):
    with Lan(cluster) as lan:
        yield lan


def test_at_ten_kilobits_a_new_alarm_overtakes_forty_missed_ones_and_all_arrive(lan):
    a, b, missed = bad_links.behind_on_a_slow_link(lan, missed=40)
    patiently(lambda: sounded(b), 120)
    assert any(peer["waiting_bytes"] for peer in a.api.get("/v1/peers"))
    critical = a.api.post("/v1/alerts", **FIRE | {"severity": 5})["id"]
    patiently(lambda: len(sounded(b)) == 41, 200)
    assert sorted(sounded(b)) == sorted([*missed, critical])
    assert sounded(b).index(critical) < 35


def test_a_link_forms_and_carries_alerts_at_a_round_trip_of_three_seconds(cluster):
    a, b = cluster.start("a", "b")
    a.api.post("/v1/zones", name="hall")
    with bad_links.far_away(a, round_trip=3) as address:
        assert b.api.post("/v1/peers", address=address) == {"name": "a", "connected": True}
        alert = a.api.post("/v1/alerts", **FIRE, scope="open")["id"]
        assert patiently(lambda: sounded(b), 60) == [alert]
        assert eventually(lambda: b.api.get("/v1/peers")[0]["round_trip_ms"]) >= 3000


def test_two_survivors_of_a_hundred_find_each_other(lan):
    a, b = start(lan, *bad_links.two_survivors(lan, members=100))
    patiently(lambda: a.peers() and b.peers(), 120)
    assert a.api.get("/v1/status")["federations"][-1]["nodes"] == 100


def put_behind_nat(lan, site, number, public):
    """The site's nodes share a switch and a router of their own, and both sites use the same addresses."""
    router = f"router{number}"
    lan.host(router, public)
    lan.ip(router, "link add site up type bridge")
    lan.ip(router, "address add 192.168.1.1/24 dev site")
    for host, node in enumerate(site, 2):
        lan.ip(router, f"link add to{host} up master site type veth peer eth0 netns {node.api.namespace}")
        lan.ip(node.name, f"address add 192.168.1.{host}/24 dev eth0")
        lan.ip(node.name, "link set eth0 up")
        lan.ip(node.name, "route add default via 192.168.1.1")
    rules = (
        'table ip nat { chain out { type nat hook postrouting priority 100; oifname "eth0" masquerade; }; }'
    )
    subprocess.run([*lan.inside(router), "nft", "-f", "-"], input=rules, text=True, check=True)
    subprocess.run([*lan.inside(router), "sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward"], check=True)


def test_two_sites_behind_nat_share_alerts_through_one_member_with_a_reachable_address(lan):
    public = lan.host("public", "198.51.100.1")
    north, south = ([lan.host(f"{site}{n}") for n in (1, 2)] for site in ("north", "south"))
    put_behind_nat(lan, north, 1, "198.51.100.2")
    put_behind_nat(lan, south, 2, "198.51.100.3")
    everyone = start(lan, public, *north, *south)
    federate(*everyone)
    public.kill()
    while_down = north[1].api.post("/v1/alerts", **FIRE)["id"]
    patiently(lambda: while_down in sounded(north[0]), 60)
    assert sounded(south[0]) == []
    start(lan, public)
    back = south[1].api.post("/v1/alerts", **FIRE)["id"]
    for node in everyone:
        patiently(lambda node=node: sorted(sounded(node)) == sorted([while_down, back]), 60)
    assert north[0].peers() <= {"north2", "public"}


def test_two_boards_from_one_card_are_named_as_the_cause(cluster):
    a, b = cluster.start("a", "b")
    federate(a, b)
    b.kill()
    clone = cluster.make("clone")
    shutil.rmtree(clone.home.path)
    shutil.copytree(b.home.path, clone.home.path)
    b.start()
    clone.start()
    for node in (a, b, clone):
        problems = eventually(lambda node=node: node.api.get("/v1/status")["problems"], seconds=90)
        assert [text.partition(",")[0] for text in problems] == ["two machines run the node b"]
    eventually(lambda: a.api.get("/v1/peers")[0]["breaks"] >= 4, seconds=90)
    assert any("the link to b has broken" in finding.text for finding in examine(a.home))


def test_restarts_are_not_taken_for_a_second_machine(cluster):
    a, b = cluster.start("a", "b")
    federate(a, b)
    for _ in range(3):
        b.kill()
        b.start()
        alert = b.api.post("/v1/alerts", **FIRE)["id"]
        eventually(lambda alert=alert: alert in a.alerts())
    assert a.api.get("/v1/status")["problems"] == []
