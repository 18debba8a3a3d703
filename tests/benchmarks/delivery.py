"""From sending the request to raise, to reading the alarm on the last node's event stream."""

import time

from tests.benchmarks._profile import profiled
from tests.benchmarks._tools import ALERT, alarms, cores_awake, line, spread

SAMPLES = 100
# Long enough for the receipts and journal writes of one alert not to be timed with the next.
GAP_SECONDS = 0.12


def timings(first, last, samples=SAMPLES, **fields):
    heard, taken = alarms(last), []
    for _ in range(samples):
        time.sleep(GAP_SECONDS)
        began = time.perf_counter()
        alert = first.api.post("/v1/alerts", **ALERT, **fields)["id"]
        assert next(heard)["alert"] == alert
        taken.append(time.perf_counter() - began)
    return taken


def measure(cluster):
    for links in (1, 3):
        nodes = line(cluster, links)
        with profiled("one alert, in all nodes", SAMPLES, nodes):
            taken = timings(nodes[0], nodes[-1], scope="open")
        yield f"{links} link(s): {spread(taken)}"
        with cores_awake():
            taken = timings(nodes[0], nodes[-1], scope="open")
        yield f"{links} link(s), cores kept awake: {spread(taken)}"
        for node in nodes:
            node.kill()
