"""How far an alert has come, and what it costs to take it one link further.

A circle is a federation. Spreading inside one is free; entering another, or crossing a link
between strangers, is a hop.
"""

from dataclasses import dataclass

from consensus._alert_state import AlertState
from gossip._state import Link, NodeState
from gossip._tables import Table

# An alert that begins here, or comes from a stranger, is in all of this node's circles at once.
EVERY_CIRCLE = b""

HOPS = Table("hops", dict[bytes, int])
"""For each alert, the fewest hops by which it has reached each circle."""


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


def limit(alert_state: AlertState) -> int:
    return max(one.body.hops if one.body.scope == "open" else 0 for one in alert_state.current)


def arrivals(state: NodeState, alert: bytes) -> dict[bytes, int]:
    return state.records.get(HOPS, alert) or {}


def note_arrival(state: NodeState, alert: bytes, circle: bytes | None, hops: int) -> bool:
    """Whether this copy has come a shorter way than any before it."""
    known, circle = arrivals(state, alert), circle or EVERY_CIRCLE
    if any(known.get(name, hops + 1) <= hops for name in (circle, EVERY_CIRCLE)):
        return False
    state.records.put(HOPS, alert, known | {circle: hops})
    return True


def began_here(state: NodeState, alert_state: AlertState) -> bool:
    trust = alert_state.trust_log.trust
    return any(trust.origin(report.raiser) == state.key for report in alert_state.current)


def _hosted_circles(state: NodeState, alert_state: AlertState) -> list[bytes]:
    """A zone's home node takes its alerts into its other federations, where they reach zones there too."""
    report = alert_state.report
    if report.event.sealed or alert_state.trust_log.trust.successor(report.body.home) != state.key:
        return []
    memberships = {fed: state.ledger.trust_log(fed).membership for fed in state.federations()}
    return [
        fed
        for fed, membership in memberships.items()
        if any(zone in membership.zones for zone in membership.zones_reached(report.body))
    ]


def reach(state: NodeState, alert_state: AlertState) -> Reach:
    report = alert_state.report
    known = arrivals(state, report.event.alert)
    if alert_state.member:
        known[report.event.fed] = 0
        if report.body.scope in ("zone", "system"):
            known |= dict.fromkeys(_hosted_circles(state, alert_state), 0)
        elif began_here(state, alert_state):
            known[EVERY_CIRCLE] = 0
    if not known:
        return Reach({}, None)
    further = min(known.values()) + 1
    onward = further if further <= min(limit(alert_state), state.settings.max_hops) else None
    circles = {}
    for fed in state.federations():
        counts = [count for count in (known.get(fed), known.get(EVERY_CIRCLE), onward) if count is not None]
        if counts:
            circles[fed] = min(counts)
    return Reach(circles, onward)
