"""One simulated run, from the first link to the check of the promises."""

import statistics
from itertools import islice
from typing import Any

from firmware_sim._faults import Faults
from firmware_sim._mesh import SimNode
from firmware_sim._people import Crowd
from firmware_sim._promises import broken
from firmware_sim._scenario import Scenario
from firmware_sim._venue import Venue, build

WARM_UP_SECONDS = 2.0
CHECK_SECONDS = 3.0
PATIENCE_SECONDS = 600.0
MAX_BREACHES = 5


def _voting(venue: Venue) -> bool:
    return any(node.core.votes.seconds_left(one.id) for node in venue.honest for one in venue.raised)


def _figures(venue: Venue, crowd: Crowd, copies: int, down: dict[bytes, set[SimNode]]) -> dict[str, Any]:
    """Delays are of the nodes that were up from the raise until it reached them."""
    delays = sorted(
        when - raised.at
        for raised in venue.raised
        for node, when in crowd.first_alarms.get(raised.id, {}).items()
        if node not in down[raised.id]
    )
    nodes, ledger = len(venue.members), venue.founder.core.state.ledger
    return {
        "alerts": len(venue.raised),
        "alarms": sum(map(len, crowd.first_alarms.values())),
        "confirmations": sum(len(ledger.alert_events(raised.id).confirms) for raised in venue.raised),
        "median_delay_s": round(statistics.median(delays), 3) if delays else None,
        "last_delay_s": round(delays[-1], 3) if delays else None,
        "copies_per_node": round(copies / nodes / max(1, len(venue.raised)), 1),
        "bytes_per_node": sum(node.bytes_sent for node in venue.members) // nodes,
    }


def run(scenario: Scenario, seed: int) -> dict[str, Any]:
    venue = build(scenario, seed)
    mesh, copies = venue.mesh, 0
    mesh.run(WARM_UP_SECONDS)
    down: dict[bytes, set[SimNode]] = {}

    def count(sender: SimNode, receiver: SimNode, body: bytes) -> None:
        nonlocal copies
        copies += body.count(b"dkinderaise")

    mesh.on_frame = count
    crowd, faults = Crowd(venue), Faults(venue)
    end = mesh.now + scenario.seconds
    while mesh.now < end:
        mesh.run(min(0.25, end - mesh.now))
        for raised in venue.raised:
            reached = crowd.first_alarms.get(raised.id, {})
            down.setdefault(raised.id, set()).update(
                n for n in venue.members if not n.up and n not in reached
            )
    faults.end()
    while True:
        mesh.run(CHECK_SECONDS)
        out_of_time = mesh.now > end + PATIENCE_SECONDS + 3 * scenario.round_seconds
        if out_of_time or not (crowd.busy or _voting(venue) or next(broken(venue), None)):
            break
    breaches = list(islice(broken(venue), MAX_BREACHES))
    return {
        "seed": seed,
        "broken": breaches,
        "seconds": round(mesh.now),
        **_figures(venue, crowd, copies, down),
    }
