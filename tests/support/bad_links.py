"""Real nodes on bad links, for the tests and the benchmark."""

import queue
import socket
import subprocess
import threading
import time
from contextlib import closing, contextmanager, suppress

from firmware_sim._cluster import eventually
from firmware_sim._scenario import Scenario
from firmware_sim._venue import _level_disks, build
from gossip._addresses import parse
from gossip._state import JOINED, NAME
from gossip._tables import SINGLETONS
from node._core.core import Batch
from node._runtime.store import Store

FIRE = {"message": "Smoke in the east wing", "zone": "hall", "type": "fire", "severity": 3}
PORT = 7400
NO_DISCOVERY = ("--listen", f"/ip4/0.0.0.0/tcp/{PORT}", "--no-discovery")


def start(lan, *nodes):
    for node in nodes:
        node.launch(*NO_DISCOVERY, prefix=lan.inside(node.name))
    return [node.ready() for node in nodes]


def federate(founder, *others):
    founder.api.post("/v1/zones", name="hall")
    for node in others:
        founder.enrol(node)
        node.api.post("/v1/zones/join", zone="hall")
    eventually(lambda: len(founder.api.get("/v1/zones")[0]["members"]) == 1 + len(others))


def sounded(node):
    return [entry["alert"] for entry in node.entries("tocsin.alarm")]


def patiently(condition, seconds):
    """Asks seldom, so as not to keep the nodes busy."""
    return eventually(lambda: condition() or time.sleep(0.2), seconds=seconds)


def behind_on_a_slow_link(lan, missed):
    """Two members at 10 kbit/s each way. The second has just started, and lacks these alerts."""
    a, b = start(lan, lan.host("a", "198.51.100.1"), lan.host("b", "198.51.100.2"))
    federate(a, b)
    b.kill()
    alerts = [a.api.post("/v1/alerts", **FIRE)["id"] for _ in range(missed)]
    shaping = "tc qdisc add dev eth0 root tbf rate 10kbit burst 1600 limit 100000"
    for node in (a, b):
        subprocess.run([*lan.inside(node.name), *shaping.split()], check=True)
    start(lan, b)
    return a, b, alerts


def _delay(source, sink, seconds):
    chunks = queue.SimpleQueue()

    def read():
        with suppress(OSError):
            while data := source.recv(65536):
                chunks.put((time.monotonic() + seconds, data))
        chunks.put((0, b""))

    def write():
        with suppress(OSError), closing(sink):
            while (chunk := chunks.get())[1]:
                time.sleep(max(0, chunk[0] - time.monotonic()))
                sink.sendall(chunk[1])
            sink.shutdown(socket.SHUT_RDWR)

    for task in (read, write):
        threading.Thread(target=task, daemon=True).start()


@contextmanager
def far_away(node, round_trip):
    """An address on loopback at which the node answers after a delay."""
    address, key = parse(node.address)

    def serve():
        with suppress(OSError):
            while True:
                caller, _ = listener.accept()
                # TCP's own handshake takes a round trip too.
                time.sleep(round_trip)
                called = socket.create_connection((address.host, address.port))
                _delay(caller, called, round_trip / 2)
                _delay(called, caller, round_trip / 2)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield type(address)("ip4", *listener.getsockname()).of(key)
        with suppress(OSError):
            listener.shutdown(socket.SHUT_RDWR)


def two_survivors(lan, members):
    """Two nodes, not yet started, from opposite sides of a ring whose other members never answer a call."""
    venue = build(Scenario(nodes=members), seed=1)
    ring = sorted(venue.members, key=lambda node: node.key)
    hosts = {ring[0]: "198.51.100.1", ring[members // 2]: "198.51.100.2"}
    for number, member in enumerate(ring, 1):
        member.core.upkeep.addresses = (f"/ip4/{hosts.get(member, f'203.0.113.{number}')}/tcp/{PORT}",)
        member.write(lambda core: core.upkeep.announce())
    _level_disks(venue)
    nodes = []
    for name, (member, host) in zip("ab", hosts.items(), strict=True):
        node = lan.host(name, host)
        # What is sent this way vanishes with no word back.
        lan.ip(name, "neighbour add 198.51.100.254 lladdr 02:00:00:00:00:01 dev eth0")
        lan.ip(name, "route add 203.0.113.0/24 via 198.51.100.254")
        node.home.write_secret(node.home.key_file, bytes(member.signer))
        node.home.database.unlink()
        records = {one.key: member.disk.record(SINGLETONS.name, one.key) for one in (NAME, JOINED)}
        events = [event for fed in member.core.state.ledger.joined for event in member.disk.everything(fed)]
        with closing(Store(node.home.database)) as store:
            store.commit(Batch(events, {SINGLETONS.name: records}, [], member.wall()))
        nodes.append(node)
    return nodes
