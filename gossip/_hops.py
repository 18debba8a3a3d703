"""How far an alert has come, and what it costs to take it one link further.

A circle is a federation. Spreading inside one is free; entering another, or crossing a link
between strangers, is a hop.
"""

from dataclasses import dataclass

from consensus._alert_state import Verdict
from gossip._state import Link, Station

# An alert that begins here, or comes from a stranger, is in all of this node's circles at once.
EVERY_CIRCLE = b""


@dataclass(frozen=True, slots=True)
class Reach:
    circles: dict[bytes, int]
    """This node's federations in which the alert spreads, each with the hops used."""
    onward: int | None
    """The hops used once it has crossed to a stranger, if it may."""

    def over(self, link: Link) -> tuple[int | None, bytes | None]:
        """The count and circle to send it with; no count if it may not go."""
        if not link.shared:
            return self.onward, None
        options = [(self.circles[fed], fed) for fed in link.shared if fed in self.circles]
        return min(options) if options else (None, None)


def limit(verdict: Verdict) -> int:
    return max(one.body.hops if one.body.scope == "open" else 0 for one in verdict.reports.values())


def arrivals(station: Station, alert: bytes) -> dict[bytes, int]:
    return station.records.get("hops", alert, dict[bytes, int]) or {}


def note_arrival(station: Station, alert: bytes, circle: bytes | None, hops: int) -> bool:
    """Whether this copy has come a shorter way than any before it."""
    known, circle = arrivals(station, alert), circle or EVERY_CIRCLE
    if any(known.get(name, hops + 1) <= hops for name in (circle, EVERY_CIRCLE)):
        return False
    station.records.put("hops", alert, known | {circle: hops})
    return True


def began_here(station: Station, verdict: Verdict) -> bool:
    trust = verdict.registry.trust
    return any(trust.origin(report.raiser) == station.key for report in verdict.reports.values())


def _hosted_circles(station: Station, verdict: Verdict) -> list[bytes]:
    """A zone's home node takes its alerts into its other federations, where they reach zones there too."""
    report = verdict.report
    if report.event.sealed or verdict.registry.trust.successor(report.body.home) != station.key:
        return []
    rosters = {fed: station.ledger.registry(fed).roster for fed in station.federations()}
    return [
        fed
        for fed, roster in rosters.items()
        if any(zone in roster.zones for zone in roster.zones_reached(report.body))
    ]


def reach(station: Station, verdict: Verdict) -> Reach:
    report = verdict.report
    known = arrivals(station, report.event.alert)
    if verdict.member:
        known[report.event.fed] = 0
        if report.body.scope in ("zone", "system"):
            known |= dict.fromkeys(_hosted_circles(station, verdict), 0)
        elif began_here(station, verdict):
            known[EVERY_CIRCLE] = 0
    if not known:
        return Reach({}, None)
    further = min(known.values()) + 1
    onward = further if further <= min(limit(verdict), station.settings.max_hops) else None
    circles = {}
    for fed in station.federations():
        counts = [count for count in (known.get(fed), known.get(EVERY_CIRCLE), onward) if count is not None]
        if counts:
            circles[fed] = min(counts)
    return Reach(circles, onward)
