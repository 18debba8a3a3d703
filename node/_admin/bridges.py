"""The state of the attached bridges, and the tables that they keep in the node."""

from gossip._tables import AfterLoss, Table
from node._base.requests import Request
from node._runtime.health import BridgeView
from node._runtime.runtime import Runtime

BRIDGE_DEVICES = Table("device", str, AfterLoss.SNAPSHOT)
"""The key, in hex, of each bridge's device, by a hash of both their names."""
BRIDGE_VALUES = Table("bridge", object)
"""Each bridge's own values, of types that it chooses, after a hash of its name."""


async def list_bridges(node: Runtime, request: Request) -> list[BridgeView]:
    return [
        BridgeView(
            name=one.name,
            kind=one.kind,
            state=one.state,
            restarts=one.restarts,
            error=one.error,
            devices=list(one.devices.values()),
        )
        for one in node.bridges.values()
    ]
