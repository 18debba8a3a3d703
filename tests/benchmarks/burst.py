"""1,000 alerts, until the last has sounded three links away: through the API, and from a bridge."""

import logging
import time
from concurrent.futures import ThreadPoolExecutor

import trio

from bridges import BridgeContext
from firmware_sim._cluster import LOOPBACK
from node._app.daemon import running
from node._runtime.feature import Options
from tests.benchmarks._profile import profiled
from tests.benchmarks._tools import ALERT, alarms, line

COUNT = 1000
CLIENTS = 16


def through_the_api(first, heard):
    with ThreadPoolExecutor(CLIENTS) as clients:
        began = time.perf_counter()
        raised = clients.map(
            lambda _: first.api.post("/v1/alerts", **ALERT, scope="open")["id"], range(COUNT)
        )
        sounded = {next(heard)["alert"] for _ in range(COUNT)}
        seconds = time.perf_counter() - began
        assert sounded == set(raised)
    return seconds


async def through_a_bridge(first, second, heard):
    """The first node runs in this process, with a bridge that has all the reports waiting at once."""
    async with running(first.home, Options([LOOPBACK], [second.address])) as node:
        port, raised = BridgeContext(node, "burst", "burst"), set()
        device = await port.device("sensor", "sensor")
        assert await node.until(lambda core: any(link.hello for link in core.state.links.values()), 30)

        async def report():
            raised.add((await port.commit(lambda c: c.report(device, **ALERT, scope="open"))).alert)

        async with trio.open_nursery() as nursery:
            began = time.perf_counter()
            for _ in range(COUNT):
                nursery.start_soon(report)
            sounded = await trio.to_thread.run_sync(lambda: {next(heard)["alert"] for _ in range(COUNT)})
            seconds = time.perf_counter() - began
    assert sounded == raised
    return seconds


def measure(cluster):
    first, *others = nodes = line(cluster, 3)
    heard = alarms(nodes[-1])
    logging.getLogger("tocsin.node").setLevel(logging.ERROR)
    with (
        profiled("one alert, in the first node", COUNT, [first]),
        profiled("one alert, in the other three", COUNT, others),
    ):
        seconds = through_the_api(first, heard)
    yield f"through the API, all {COUNT} delivered, {COUNT / seconds:.0f} a second"
    first.kill()
    with profiled("one alert, in the other three", COUNT, others):
        seconds = trio.run(through_a_bridge, first, others[0], heard)
    yield f"from a bridge, all {COUNT} delivered, {COUNT / seconds:.0f} a second"
