"""Showing a zone that is misspelt, or that nobody here has joined. It would otherwise come out in a fire."""

from collections.abc import Collection
from typing import Any

import trio

from bridges import BridgeContext
from bridges.toolkit import listed, normalise

CHECK_SECONDS = 2.0


def _is_named(zone: dict[str, Any], text: str) -> bool:
    home, _, name = text.rpartition("/")
    by_name = normalise(name) == normalise(zone["name"]) and normalise(home) in ("", normalise(zone["node"]))
    return by_name or bool(zone["id"].startswith(text.lower()))


async def _faults(context: BridgeContext, hears: Collection[str], raises_in: Collection[str]) -> list[str]:
    zones = await context.query("/v1/zones", all=True)
    faults = []
    if hears:
        here = {one["name"] for one in await context.query("/v1/entities")}
        heard = {
            normalise(zone["name"])
            for zone in zones
            if zone["joined"] or here.intersection(zone["members"] or ())
        }
        if deaf := [name for name in hears if normalise(name) not in heard]:
            faults.append(f"nobody on this node is in {listed(deaf)}; use `tocsin zone join`")
    if unknown := [name for name in raises_in if not any(_is_named(zone, name) for zone in zones)]:
        faults.append(f"this node knows no zone {listed(unknown)}; see `tocsin zone list`")
    return faults


async def check_zones(
    context: BridgeContext, *, hears: Collection[str] = (), raises_in: Collection[str] = ()
) -> None:
    """Runs for ever. A bridge hears only zones that are joined here, and can raise in any that is known."""
    while True:
        faults = await _faults(context, hears, raises_in)
        context.health("zones", not faults, "; ".join(faults) or ("joined" if hears else "known"))
        await trio.sleep(CHECK_SECONDS)
