"""The node's health in Prometheus's text format. No alert's text and no person's name is in it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from node._core.core import Core
from node._runtime.health import BridgeView

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


def _family(name: str, meaning: str, values: int | Mapping[Any, int], label: str = "") -> Iterator[str]:
    yield f"# HELP tocsin_{name} {meaning}"
    yield f"# TYPE tocsin_{name} {'counter' if name.endswith('_total') else 'gauge'}"
    if isinstance(values, int):
        yield f"tocsin_{name} {values:d}"
        return
    for key, value in values.items():
        yield f'tocsin_{name}{{{label}="{str(key).translate(_ESCAPES)}"}} {value:d}'


def exposition(core: Core, bridges: Sequence[BridgeView], phones: int, tasks: int) -> str:
    state, monitor = core.state, core.monitor
    levels = Counter(
        record.level
        for alert in state.active
        if (record := core.alerts.record(alert)) and record.is_recipient
    )
    active = {level: levels[level] for level in range(1, 6)}
    running = {one.name: one.state == "running" for one in bridges}
    restarts = {one.name: one.restarts for one in bridges}
    faults = {one.name: sum(not device.well for device in one.devices) for one in bridges}
    families = [
        _family("active_alerts", "Active alerts meant for this node.", active, "severity"),
        _family("peers", "Nodes connected now.", sum(bool(link.hello) for link in state.links.values())),
        _family("problems", "Faults that the node has found.", len(monitor.problems)),
        _family("store_writable", "0 while the disk refuses writes.", "store" not in monitor.problems),
        _family("disk_free_bytes", "Free disk.", {} if monitor.free_bytes is None else monitor.free_bytes),
        _family("journal_entries_total", "Entries in the journal.", core.journal.last),
        _family("dropped_total", "Frames and events dropped.", state.dropped, "cause"),
        _family("bridge_up", "1 while a bridge runs.", running, "bridge"),
        _family("bridge_restarts_total", "Restarts of a bridge.", restarts, "bridge"),
        _family("bridge_faults", "A bridge's devices at fault.", faults, "bridge"),
        _family("tasks", "Tasks in the node's event loop.", tasks),
        _family("hub_phones", "Pages that follow the hub now.", phones),
    ]
    return "".join(f"{line}\n" for family in families for line in family)
