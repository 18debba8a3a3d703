"""Thirty members: from sending the request to raise, to reading the alarm from every other node."""

import time

from firmware_sim._cluster import eventually
from tests.benchmarks._profile import profiled
from tests.benchmarks._tools import ALERT, alarms, federation, spread

# Long enough for the receipts of one alert not to be timed with the next.
QUIET_SECONDS = 2


def measure(cluster):
    nodes = federation(cluster, 30)
    streams, taken = [alarms(node) for node in nodes], []
    with profiled("one alert and its receipts, in all nodes", len(nodes), nodes):
        for raiser in nodes:
            began = time.perf_counter()
            alert = raiser.api.post("/v1/alerts", **ALERT)["id"]
            assert {next(stream)["alert"] for stream in streams} == {alert}
            taken.append(time.perf_counter() - began)
            time.sleep(QUIET_SECONDS)
            path = f"/v1/alerts/{alert}"
            eventually(lambda r=raiser, p=path: len(r.api.get(p)["stored_by"]) == len(nodes))
    yield f"{sum(len(node.peers()) for node in nodes) / len(nodes):.1f} links a node"
    yield f"to the last of 30, none missed: {spread(taken)}"
