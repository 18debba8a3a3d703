"""Who is dealing with an alert."""

from consensus._alert_state import AlertState
from node._core.core import Core
from node._response import responses
from node._response.agent import ResponseAgent


def responders(core: Core, alert_state: AlertState) -> set[bytes]:
    """The keys of the entities now routed to, called to, sent to or in charge of an alert."""
    if not alert_state.member:
        return set()
    parts = core.agent(ResponseAgent).incident(alert_state)
    return set(responses.in_charge(parts)).union(*(callout.keys for callout in parts[0].callouts()))
