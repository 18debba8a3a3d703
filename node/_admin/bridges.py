"""The state of the attached bridges."""

from typing import Any

from node._core.lookup import Request
from node._runtime.runtime import Runtime


async def list_bridges(node: Runtime, request: Request) -> list[dict[str, Any]]:
    return [row | {"devices": list(row["devices"])} for row in node.bridges.values()]
