"""Where SOS meets the core: raising the alert, and who may hear it."""

from contextlib import suppress
from typing import Any

from consensus._alert_state import Verdict
from node._alerts import ops as alerts
from node._base.errors import Refusal
from node._core import lookup
from node._core.core import Core
from node._response import responses, routing
from node._response.playbook_store import BLANK
from node._response.responders import responders
from node._sos.ops import Trigger
from node._sos.transfer import Terms

MAX_RESPONDER_NODES = 16
ACTIVE_SECONDS = 1.0
CLOSED_SECONDS = 30.0


def trigger(core: Core, request: Trigger) -> dict[str, Any]:
    records = core.station.records
    name = lookup.actor(core, request.actor, passive=True).key + request.key.encode()
    if (answer := records.get("sos.trigger", name, dict[str, Any])) is None:
        fields = {one: getattr(request, one) for one in request.__struct_fields__ if one != "key"}
        answer = alerts.raise_alert(core, alerts.RaiseAlert(**fields, details={"sos": True}))
        records.put("sos.trigger", name, answer)
    return answer


def is_sos(verdict: Verdict) -> bool:
    # With a source key, someone else could join the alert and pass for the device.
    body = verdict.report.body
    return verdict.member and body.source is None and body.details.get("sos") is True


def terms_of(core: Core, alert: bytes) -> Terms | None:
    verdict = core.station.ledger.verdict(alert) if core.alerts.mark(alert) else None
    if verdict is None or not is_sos(verdict):
        return None
    members, raiser = verdict.registry.trust.members, verdict.report.raiser
    people = [members[key] for key in responders(core, verdict) if key in members]
    response = core.response.incident(verdict)[0]
    # A recording must have somewhere to go before anyone has written a route for it.
    if not response.members(response.groups) - {raiser.owner.key}:
        audience = verdict.registry.roster.audience(verdict.report.body).values()
        people += [one for one in audience if one.terms.role != "member" or one.has_authority]
    people.sort(key=lambda one: one.weakness)
    nodes = list(dict.fromkeys(one.node for one in people))[:MAX_RESPONDER_NODES]
    chosen = {one.key: one.node for one in people if one.node in nodes and one.key != raiser.owner.key}
    return Terms(raiser.node, raiser.key, chosen, verdict.active)


def group(core: Core, *alerts: bytes) -> None:
    """Joins two reports of the same sounds, however far apart they seem, unless someone split them."""
    station, agent = core.station, core.response
    verdicts = [verdict for alert in alerts if (verdict := station.ledger.verdict(alert)) and verdict.active]
    if len(verdicts) != 2 or not responses.may_merge(*verdicts):
        return
    fed, (one, other) = verdicts[0].registry.fed, map(agent.fold, verdicts)
    apart = routing.long_apart(one.book, one.circumstances, other.circumstances)
    joined = any(part.alert == other.alert for part in agent.incident(one.verdict))
    me = station.me(fed)
    if apart or joined or one.done("split") or other.done("split") or me is None or not me.verified:
        return
    if agent.edition(fed) is not BLANK:
        # This node may have no right to write to a sealed zone.
        with suppress(Refusal):
            agent.join(me.key, one, other)


class Directory:
    """`terms_of`, which is asked for every frame, worked out only now and then. Trust counts at once."""

    def __init__(self) -> None:
        self._known: dict[bytes, tuple[object, float, Terms]] = {}

    def terms(self, core: Core, alert: bytes) -> Terms | None:
        station = core.station
        stamp, now = (station.ledger.version, alert in station.active), station.world.now()
        known = self._known.get(alert)
        if known is not None and known[0] == stamp and now < known[1]:
            return known[2]
        if (terms := terms_of(core, alert)) is not None:
            self._known[alert] = (stamp, now + (ACTIVE_SECONDS if terms.active else CLOSED_SECONDS), terms)
        return terms
