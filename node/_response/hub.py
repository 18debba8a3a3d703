"""The response, for phones: the command line's operations, on the alerts that a phone may see."""

from typing import TYPE_CHECKING, Any, Literal

from starlette.responses import Response

from consensus._bodies import Facts, Message, Name, Severity
from node._alerts import ops as alerts
from node._base.errors import Forbidden, NotFound
from node._core import lookup
from node._core.core import Core
from node._core.lookup import Request
from node._hub import view_cache
from node._hub.actions import Id, OnAlert, passed_on
from node._hub.queries import ATLAS_POLICY, OneAlert
from node._hub.sessions import Caller, TapKey
from node._response import ops as response
from node._response import ops_mobilise as mobilise
from node._response import view as response_view
from node._response.ops_playbook import ShowPlaybook, show_playbook
from node._response.ops_threaded import propose_crews, write_report

if TYPE_CHECKING:
    from node._hub.hub import Hub


class Write(OnAlert, kw_only=True, frozen=True):
    verb: Literal["say", "feedback"]
    text: Message


class Respond(response.ActionRequest, kw_only=True, frozen=True):
    id: Id
    tap: TapKey


class WhatIf(Request, kw_only=True, frozen=True):
    zone: Id
    type: Name
    severity: Severity
    attributes: Facts = {}


def _do(core: Core, caller: Caller, request: Write | Respond) -> dict[str, Any]:
    response.respond(core, response.Respond(actor=caller.actor, **passed_on(request)))
    return {}


def write(core: Core, caller: Caller, request: Write) -> dict[str, Any]:
    """A raiser's message or feedback. Whoever else a guest's entity may be, it is not proven here."""
    alert_state = view_cache.readable(core, caller, request.id)
    if not any(report.raiser.key == caller.key for report in alert_state.live):
        raise Forbidden("Only its raiser writes about an alert without signing in.")
    if caller.member.verified and not caller.secure:
        raise Forbidden("Over plain HTTP, only a guest can write.")
    return _do(core, caller, request)


def respond(core: Core, caller: Caller, request: Respond) -> dict[str, Any]:
    view_cache.readable(core, caller, request.id)
    if request.verb == "merge":
        view_cache.readable(core, caller, lookup.alert(core, request.subject).report.event.alert.hex())
    return _do(core, caller, request)


async def show(hub: "Hub", caller: Caller, request: OneAlert) -> dict[str, Any]:
    def look(core: Core) -> dict[str, Any]:
        alert_state = view_cache.readable(core, caller, request.id)
        rules = core.response.playbook_version(alert_state.trust_log.fed).book.rule
        return response_view.view(core, alert_state) | {"can_mobilise": bool(rules)}

    return await hub.node.read(look)


async def proposals(hub: "Hub", caller: Caller, request: OneAlert) -> dict[str, Any]:
    await hub.node.read(view_cache.readable, caller, request.id)
    return await propose_crews(hub.node, mobilise.Mobilise(id=request.id))


def _zones(core: Core, caller: Caller) -> dict[str, str]:
    """Responders are often in none of the zones that they look after."""
    return {
        name.hex(): zone_ref.zone.terms.name
        for name, zone_ref in core.signer.zone_refs().items()
        if caller.key in zone_ref.members
        or (zone_ref.zone.terms.listed and caller.key in zone_ref.membership.trust.members)
    }


async def playbook(hub: "Hub", caller: Caller, request: Request) -> dict[str, Any]:
    def look(core: Core) -> dict[str, Any]:
        ledger = core.state.ledger
        own = [fed for fed in core.state.federations() if caller.key in ledger.trust_log(fed).trust.members]
        book = show_playbook(core, ShowPlaybook(federation=own[-1].hex()))
        return {"attributes": book["attributes"], "zones": _zones(core, caller)}

    return await hub.node.read(look)


async def what_if(hub: "Hub", caller: Caller, request: WhatIf) -> dict[str, Any]:
    if request.zone not in await hub.node.read(_zones, caller):
        raise NotFound("There is no such zone for you.")
    return await propose_crews(hub.node, mobilise.Mobilise(**passed_on(request)))


async def report(hub: "Hub", caller: Caller, request: OneAlert) -> Response:
    await hub.node.read(view_cache.readable, caller, request.id)
    page = (await write_report(hub.node, alerts.OnAlert(id=request.id)))["html"]
    return Response(page, media_type="text/html", headers={"content-security-policy": ATLAS_POLICY})
