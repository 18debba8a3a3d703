"""What a running node knows of the health of its bridges."""

from dataclasses import dataclass, field
from typing import Literal

from node._base.requests import View

BridgeState = Literal["starting", "running", "failed", "finished"]


class DeviceHealth(View, kw_only=True, frozen=True):
    name: str
    well: bool
    text: str


@dataclass
class BridgeHealth:
    name: str
    kind: str
    state: BridgeState = "starting"
    restarts: int = 0
    error: str | None = None
    devices: dict[str, DeviceHealth] = field(default_factory=dict)


class BridgeView(View, kw_only=True, frozen=True):
    name: str
    kind: str
    state: BridgeState
    restarts: int
    error: str | None
    devices: list[DeviceHealth]
