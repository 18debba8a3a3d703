"""`tocsin watch`: the active alerts, live."""

import queue
import sys
import threading
import time
from collections.abc import Iterator

from rich.console import Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.text import Text

from node._alerts import formatting
from node._base.text import inert
from node._cli.client import Client, Json, NotRunning, alert_path
from node._cli.output import client, console, document, facts, say
from node._cli.parser import Args

ALARM = "tocsin.alarm"
LOST = "THE NODE IS NOT ANSWERING: alerts are not reaching this screen."
RETRY_SECONDS = 0.5
REDRAW_SECONDS = 1.0
FROZEN_SECONDS = 5.0

_COLOURS = {1: "blue", 2: "cyan", 3: "yellow", 4: "dark_orange", 5: "red"}


def _batches(node: Client, after: int) -> Iterator[list[Json]]:
    """All the entries that have come since the last batch; at least one batch a second. Outlives the node."""
    waiting: queue.SimpleQueue[Json] = queue.SimpleQueue()

    def follow() -> None:
        cursor = after
        while True:
            try:
                for entry in filter(None, node.entries(cursor)):
                    cursor = entry["seq"]
                    waiting.put(entry)
            except NotRunning:
                time.sleep(RETRY_SECONDS)

    threading.Thread(target=follow, daemon=True).start()
    while True:
        try:
            batch = [waiting.get(timeout=REDRAW_SECONDS)]
        except queue.Empty:
            batch = []
        yield batch + [waiting.get() for _ in range(waiting.qsize())]


def _panel(alert: Json) -> Panel:
    pairs = [("Raised by", formatting.raiser(alert)), *formatting.delivery(alert)]
    lines = [Text(inert(alert["message"]), style="bold"), *(Text(inert(line)) for line in facts(pairs))]
    title = f"{formatting.severity(alert).upper()}: {formatting.kind(alert)} in {alert['zone']}"
    foot = f"{alert['id'][:8]} {formatting.status(alert)}"
    if alert["to_confirm_here"]:
        lines.append(Text(f"Please confirm: tocsin alert confirm {alert['id'][:8]}", style="reverse"))
    colour = _COLOURS[alert["severity"]]
    return Panel(
        Group(*lines), title=Text(inert(title), style="bold"), subtitle=Text(foot), border_style=colour
    )


def render(status: Json | None, active: list[Json]) -> RenderableType:
    warnings = [LOST] if status is None else status["problems"]
    parts: list[RenderableType] = [Text(inert(line), style="bold white on red") for line in warnings]
    if status is not None:
        parts.append(
            Text(inert(f"{status['name']}: peers {len(status['peers'])}, active alerts {len(active)}"))
        )
    return Group(*parts, *map(_panel, active[:50]))


def _draw(node: Client, first: Json) -> None:
    status: Json | None = first
    active = node.get("/v1/alerts")
    with Live(render(status, active), console=console(), auto_refresh=False, screen=True) as live:
        live.refresh()
        for batch in _batches(node, first["seq"]):
            if any(entry["name"] == ALARM for entry in batch):
                live.console.bell()
            try:
                status, active = node.get("/v1/status"), node.get("/v1/alerts")
            except NotRunning:
                status = None
            live.update(render(status, active), refresh=True)


def _changes(node: Client, status: Json) -> Iterator[Json]:
    """Each alarm once, and an update whenever an alert looks different."""
    shown: dict[str, object] = {}
    unshown: list[Json] = []
    lost = False
    for alert in node.get("/v1/alerts"):
        yield {"event": "active", **alert}
    for batch in _batches(node, status["seq"]):
        unshown += (entry for entry in batch if entry["alert"])
        try:
            node.get("/v1/settings")
            views = {name: node.get(alert_path(name)) for name in {entry["alert"] for entry in unshown}}
        except NotRunning:
            if not lost:
                yield {"event": "node-lost"}
            lost = True
            continue
        if lost:
            yield {"event": "node-back"}
        lost = False
        alarms = [entry["alert"] for entry in unshown if entry["name"] == ALARM]
        yield from ({"event": "alarm", **views[name]} for name in alarms)
        for name, view in views.items():
            if view["meant"] and name not in alarms and view != shown.get(name):
                yield {"event": "update", **view}
        shown, unshown = views or shown, []


def _line(change: Json) -> str:
    if "id" not in change:
        return LOST if change["event"] == "node-lost" else "The node is answering again."
    where = f"{change['zone']}, {formatting.status(change)}"
    what = f"{formatting.severity(change)} {formatting.kind(change)} in {where}"
    heard = f"stored by {len(change['stored_by'])}, confirmed by {len(change['confirmed'])}"
    parts = (
        f"{change['event'].upper()} {change['id'][:8]} {what}",
        formatting.raiser(change),
        heard,
        formatting.tally(change),
    )
    return "; ".join(filter(None, parts)) + f": {change['message']}"


def watch(args: Args) -> None:
    node = client(args, FROZEN_SECONDS)
    status = node.get("/v1/status")
    if sys.stdout.isatty() and not args.json:
        _draw(node, status)
    for change in _changes(node, status):
        if args.json:
            document(change)
        else:
            say(_line(change))
