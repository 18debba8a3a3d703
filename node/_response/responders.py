"""Who is dealing with an alert."""

from consensus._alert_state import Verdict
from node._core.core import Core
from node._response import responses


def responders(core: Core, verdict: Verdict) -> set[bytes]:
    """The keys of the entities now routed to, called to, sent to or in charge of an alert."""
    if not verdict.member:
        return set()
    parts = core.response.incident(verdict)
    return set(responses.in_charge(parts)).union(*(summons.keys for summons in parts[0].summonses()))
