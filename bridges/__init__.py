"""Plugins for the outside world. These names are the whole public interface: see docs/bridges.md."""

from typing import TYPE_CHECKING, Any

__all__ = [
    "Bridge",
    "BridgeContext",
    "Commit",
    "Device",
    "Occurrence",
    "Port",
    "Refusal",
    "Report",
    "Settings",
]

if TYPE_CHECKING:
    from bridges._interface import (
        Bridge,
        BridgeContext,
        Commit,
        Device,
        Occurrence,
        Port,
        Refusal,
        Report,
        Settings,
    )


def __getattr__(name: str) -> Any:
    # On demand, so that a command of a bridge starts without loading the node.
    if name not in __all__:
        raise AttributeError(name)
    from bridges import _interface

    return getattr(_interface, name)
