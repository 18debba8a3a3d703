import trio

from firmware_sim._cluster import PATIENCE_SECONDS


async def alerts_once(node, condition):
    """A node's active alerts, as soon as they meet the condition."""
    with trio.fail_after(3 * PATIENCE_SECONDS):
        while not condition(alerts := await node.call("GET", "/v1/alerts")):  # noqa: ASYNC110
            await trio.sleep(0.05)
    return alerts
