"""Availability and transmission times against the category, from journal entries alone."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from bridges._dc09.clock import MAX_AHEAD_SECONDS
from bridges._dc09.supervision import ALL, CATEGORIES
from bridges.toolkit import iso

WEEK = 7 * 86400
YEAR = 365 * 86400
# Beyond this a panel's stamp is taken for local time or a wrong clock, and counted as unmeasured.
MAX_PANEL_DELAY = 25 * 60

Span = tuple[float, float]


@dataclass
class _Site:
    began: float
    terms: dict[str, Any]
    ended: float | None = None
    outages: list[Span] = field(default_factory=list)
    down_since: float | None = None
    faults: list[float] = field(default_factory=list)
    times: list[tuple[float, float | None]] = field(default_factory=list)

    def take(self, name: str, time: float, data: dict[str, Any]) -> None:
        if name == "path" and data["path"] != ALL:
            self.faults += [time] * (not data["up"])
        elif name == "path" and not data["up"]:
            self.down_since = time - data["seconds"]
        elif name == "path" and self.down_since is not None:
            self.outages.append((self.down_since, time))
            self.down_since = None
        elif name in ("event", "sent"):
            seconds, limit = data["seconds"], MAX_PANEL_DELAY if name == "event" else math.inf
            measured = seconds is not None and -MAX_AHEAD_SECONDS <= seconds <= limit
            self.times.append((time, max(0, seconds) if measured else None))

    def down(self, since: float, until: float) -> list[Span]:
        """Merged, and cut to the period."""
        merged: list[Span] = []
        open_ended = [] if self.down_since is None else [(self.down_since, until)]
        for start, end in sorted(self.outages + open_ended):
            start, end = max(start, since), min(end, until)
            if merged and start <= merged[-1][1]:
                merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
            elif start < end:
                merged.append((start, end))
        return merged


def _sites(entries: Iterable[dict[str, Any]], now: float) -> dict[tuple[str, str], _Site]:
    entries = list(entries)
    # A board that starts in 1970 has not been running for decades: times are put on today's clock.
    times, steps = [], dict[str, float]()
    for entry in reversed(entries):
        bridge, name = entry["actor"], entry["name"].rpartition(".")[2]
        times.append(min(now, datetime.fromisoformat(entry["time"]).timestamp() + steps.get(bridge, 0)))
        if name == "clock":
            steps[bridge] = steps.get(bridge, 0) + entry["data"]["seconds"]
        elif name == "start":
            steps[bridge] = 0
    sites: dict[tuple[str, str], _Site] = {}
    for entry, time in zip(entries, reversed(times), strict=True):
        bridge, name, data = entry["actor"], entry["name"].rpartition(".")[2], entry["data"]
        if name == "start":
            listed = {one["account"].upper(): one for one in data["accounts"]}
            for (owner, account), site in sites.items():
                if owner == bridge and account not in listed and site.ended is None:
                    site.ended = time
            for account, terms in listed.items():
                site = sites.setdefault((bridge, account), _Site(time, terms))
                site.outages.append((site.ended or time - (data["down_seconds"] or 0), time))
                site.terms, site.ended = terms, None
        elif known := sites.get((bridge, data.get("account", "").upper())):
            known.take(name, time, data)
    return sites


def _worst_week(down: list[Span]) -> float:
    """The most seconds lost in any seven days. Some worst week begins where an outage does."""
    worst = total = 0.0
    reached = 0
    for start, end in down:
        while reached < len(down) and down[reached][0] < start + WEEK:
            total += down[reached][1] - down[reached][0]
            reached += 1
        worst = max(worst, total - max(0, down[reached - 1][1] - start - WEEK))
        total -= end - start
    return worst


def _percent(lost: float, span: float) -> float:
    """Rounded down, so that a miss never shows as a pass."""
    return math.floor(round(100_000 * (1 - lost / span), 6)) / 1000 if span > 0 else 100.0


def _row(bridge: str, site: _Site, since: float, until: float) -> dict[str, Any]:
    delays = [seconds for time, seconds in site.times if since <= time <= until]
    taken = sorted(seconds for seconds in delays if seconds is not None)
    category, down = CATEGORIES.get(site.terms["category"]), site.down(since, until)
    row = {"bridge": bridge, **site.terms, "since": iso(int(since * 1000))}
    row |= {
        # Without supervision, nothing is known of the paths.
        "availability": category and _percent(sum(end - start for start, end in down), until - since),
        "worst_week": category and _percent(_worst_week(down), WEEK),
        "path_faults": sum(since <= time <= until for time in site.faults),
        "events": len(delays),
        "measured": len(taken),
        "mean": round(sum(taken) / len(taken), 3) if taken else None,
        "percentile_95": taken[math.ceil(len(taken) * 0.95) - 1] if taken else None,
        "maximum": taken[-1] if taken else None,
    }
    missed = []
    if category:
        missed += ["paths"] * (row["paths"] < 2) + ["worst_week"] * (row["worst_week"] < category.week)
        times = ("mean", "percentile_95", "maximum")
        missed += [name for name in times if taken and row[name] > getattr(category, name)]
    return row | {"missed": missed}


def summarise(entries: Iterable[dict[str, Any]], now: float, since: float | None = None) -> dict[str, Any]:
    """`entries` are all those named `bridge.dc09.*`, in order. The period is a year unless given."""
    since = now - YEAR if since is None else since
    rows, totals = [], dict[str, list[Span]]()
    for (bridge, _), site in _sites(entries, now).items():
        start, end = max(since, site.began), now if site.ended is None else site.ended
        if start <= end:
            rows.append(_row(bridge, site, start, end))
            if site.terms["category"]:
                lost = sum(until - begin for begin, until in site.down(start, end))
                totals.setdefault(site.terms["category"], []).append((lost, end - start))
    overall = []
    for name, spans in sorted(totals.items()):
        availability = _percent(sum(lost for lost, _ in spans), sum(span for _, span in spans))
        overall.append({"category": name, "availability": availability, "required": CATEGORIES[name].year})
    return {"accounts": rows, "all_sites": overall}
