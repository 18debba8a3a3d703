"""How long alerts take on bad links. It needs the right to make network namespaces."""

import time

from firmware_sim._cluster import Cluster
from tests.support import bad_links
from tests.support.bad_links import FIRE, patiently, sounded
from tests.support.namespaces import Lan


def slow_link(cluster):
    with Lan(cluster) as lan:
        a, b, missed = bad_links.behind_on_a_slow_link(lan, missed=40)
        started = time.monotonic()
        patiently(lambda: sounded(b), 120)
        raised = time.monotonic()
        critical = a.api.post("/v1/alerts", **FIRE | {"severity": 5})["id"]
        patiently(lambda: critical in sounded(b), 120)
        yield f"10 kbit/s, 40 missed: a new critical alert sounded after {time.monotonic() - raised:.1f} s"
        patiently(lambda: set(missed) <= set(sounded(b)), 200)
        yield f"10 kbit/s, 40 missed: all had sounded {time.monotonic() - started:.1f} s after the start"


def long_round_trip(cluster):
    a, b = cluster.start("a", "b")
    with bad_links.far_away(a, round_trip=3) as address:
        started = time.monotonic()
        b.api.post("/v1/peers", address=address)
        yield f"round trip of 3 s: linked after {time.monotonic() - started:.1f} s"


def survivors(cluster):
    with Lan(cluster) as lan:
        a, b = bad_links.start(lan, *bad_links.two_survivors(lan, members=100))
        started = time.monotonic()
        patiently(lambda: a.peers() and b.peers(), 120)
        yield f"two survivors of 100: linked {time.monotonic() - started:.1f} s after the start"


def measure(cluster):
    for case in (slow_link, long_round_trip, survivors):
        (folder := cluster.folder / case.__name__).mkdir()
        with Cluster(folder) as own:
            yield from case(own)
