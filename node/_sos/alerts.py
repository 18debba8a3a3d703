"""Where SOS meets the core: raising the alert, and who may hear it."""

from contextlib import suppress

from consensus._alert_state import AlertState
from node._alerts import ops as alerts
from node._base.errors import Refusal
from node._core import lookup
from node._core.core import Core
from node._response import responses, routing
from node._response.agent import ResponseAgent
from node._response.playbook_store import BLANK
from node._response.responders import responders
from node._sos.requests import Trigger
from node._sos.tables import TRIGGERS
from node._sos.transfer import RecordingAccess

MAX_RESPONDER_NODES = 16
ACTIVE_SECONDS = 1.0
CLOSED_SECONDS = 30.0


def trigger(core: Core, request: Trigger) -> alerts.AlertRaised:
    records = core.state.records
    name = lookup.actor(core, request.actor, passive=True).key + request.key.encode()
    if (answer := records.get(TRIGGERS, name)) is None:
        fields = {one: getattr(request, one) for one in request.__struct_fields__ if one != "key"}
        answer = alerts.raise_alert(core, alerts.RaiseAlert(**fields, details={"sos": True}))
        records.put(TRIGGERS, name, answer)
    return answer


def is_sos(alert_state: AlertState) -> bool:
    # With a source key, someone else could join the alert and pass for the device.
    body = alert_state.report.body
    return alert_state.member and body.source is None and body.details.get("sos") is True


def access_of(core: Core, alert: bytes) -> RecordingAccess | None:
    alert_state = core.state.ledger.alert_state(alert) if core.alerts.record(alert) else None
    if alert_state is None or not is_sos(alert_state):
        return None
    members, raiser = alert_state.trust_log.trust.members, alert_state.report.raiser
    people = [members[key] for key in responders(core, alert_state) if key in members]
    response = core.agent(ResponseAgent).incident(alert_state)[0]
    # A recording must have somewhere to go before anyone has written a route for it.
    if not response.members(response.groups) - {raiser.owner.key}:
        audience = alert_state.trust_log.membership.audience(alert_state.report.body).values()
        people += [one for one in audience if one.terms.role != "member" or one.has_authority]
    people.sort(key=lambda one: one.weakness)
    nodes = list(dict.fromkeys(one.node for one in people))[:MAX_RESPONDER_NODES]
    chosen = {one.key: one.node for one in people if one.node in nodes and one.key != raiser.owner.key}
    return RecordingAccess(raiser.node, raiser.key, chosen, alert_state.active)


def group(core: Core, *ids: bytes) -> None:
    """Joins two reports of the same sounds, however far apart they seem, unless someone split them."""
    state, agent = core.state, core.agent(ResponseAgent)
    alert_states = [
        alert_state
        for alert in ids
        if (alert_state := state.ledger.alert_state(alert)) and alert_state.active
    ]
    if len(alert_states) != 2 or not responses.may_merge(*alert_states):
        return
    fed, (one, other) = alert_states[0].trust_log.fed, map(agent.fold, alert_states)
    apart = routing.long_apart(one.book, one.routing_input, other.routing_input)
    joined = any(part.alert == other.alert for part in agent.incident(one.alert_state))
    me = state.own_membership(fed)
    if apart or joined or one.done("split") or other.done("split") or me is None or not me.verified:
        return
    if agent.playbook_version(fed) is not BLANK:
        # This node may have no right to write to a sealed zone.
        with suppress(Refusal):
            agent.join(me.key, one, other)


class AccessCache:
    """`terms_of`, which is asked for every frame, worked out only now and then. Trust counts at once."""

    def __init__(self) -> None:
        self._known: dict[bytes, tuple[object, float, RecordingAccess]] = {}

    def access(self, core: Core, alert: bytes) -> RecordingAccess | None:
        state = core.state
        stamp, now = (state.ledger.version, alert in state.active), state.clock.now()
        known = self._known.get(alert)
        if known is not None and known[0] == stamp and now < known[1]:
            return known[2]
        if (access := access_of(core, alert)) is not None:
            self._known[alert] = (stamp, now + (ACTIVE_SECONDS if access.active else CLOSED_SECONDS), access)
        return access
