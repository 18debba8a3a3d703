"""What the page asks for beyond its stream, mostly for the person in charge."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import segno
import trio
from msgspec import Meta
from starlette.responses import Response, StreamingResponse

from node._admin import peers, status
from node._admin.bridges import list_bridges
from node._admin.log import MAX_LOG_PAGE, ReadLog, read_log
from node._alerts import view as alert_view
from node._base.encoding import read_bytes
from node._base.errors import NotFound, Refusal
from node._core import journal, names
from node._core.core import Core
from node._core.lookup import Request
from node._hub import limits, sessions, view_cache
from node._hub.actions import Id
from node._hub.sessions import Caller
from node._trust import members
from node._zones import ops as zones

if TYPE_CHECKING:
    from node._hub.hub import Hub

CODE_DIGITS = 12

_ROUTINE = (journal.CONFIRM, journal.REPLY)
_UNSHOWN = (journal.ASK, journal.POKE, journal.FORWARD, journal.ALARM)
# The atlas is made from outside data, so it gets no script and no origin of ours.
ATLAS_POLICY = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"


class Follow(Request, kw_only=True, frozen=True):
    after: Annotated[int, Meta(ge=0, le=2**53)] = 0


class OneAlert(Request, kw_only=True, frozen=True):
    id: Id


class Atlas(OneAlert, kw_only=True, frozen=True):
    format: Literal["html", "csv"]


class GuestCode(Request, kw_only=True, frozen=True):
    code: Annotated[str, Meta(max_length=80)]


def _picture(link: str) -> str:
    return segno.make_qr(link, error="M").svg_data_uri(scale=6, light="#fff")


def _atlas_file(hub: "Hub", alert: str, suffix: str) -> Path:
    return hub.node.store.path.parent / "attachments" / alert / f"atlas.{suffix}"


async def follow(hub: "Hub", caller: Caller, request: Follow) -> Response:
    hub.streams.admit(caller)
    # As an event stream, which proxies and browsers know not to hold back.
    return StreamingResponse(hub.streams.stream(caller, request.after), media_type="text/event-stream")


async def own_code(hub: "Hub", caller: Caller, request: Request) -> dict[str, Any]:
    key = caller.key.hex()
    return {"code": key[:CODE_DIGITS], "picture": _picture(f"{hub.url}#verify={key}")}


async def alert(hub: "Hub", caller: Caller, request: OneAlert) -> dict[str, Any]:
    def look(core: Core) -> tuple[dict[str, Any], int]:
        alert_state = view_cache.readable(core, caller, request.id)
        record = core.alerts.record(alert_state.report.event.alert)
        return alert_view.view(core, alert_state), record.seq - 1 if record else 0

    view, start = await hub.node.read(look)
    log = await read_log(hub.node, ReadLog(after=start, alert=request.id, limit=MAX_LOG_PAGE))
    # "Ongoing" only repeats the first confirmation.
    # When there are too many, a crowd's confirmations give way to what changed the alert.
    ranked = sorted(
        (
            entry
            for entry in log
            if entry["name"] not in _UNSHOWN and entry["data"].get("status") != "ongoing"
        ),
        key=lambda entry: (
            entry["name"] not in _ROUTINE or entry["data"].get("answer") == "help",
            entry["seq"],
        ),
    )
    timeline = sorted(ranked[-limits.MAX_TIMELINE :], key=lambda entry: entry["seq"])
    return view | {"timeline": timeline, "atlas": _atlas_file(hub, request.id, "html").is_file()}


async def atlas(hub: "Hub", caller: Caller, request: Atlas) -> Response:
    await hub.node.read(view_cache.readable, caller, request.id)
    try:
        file = _atlas_file(hub, request.id, request.format)
        content = await trio.to_thread.run_sync(read_bytes, file, limits.MAX_ATLAS_BYTES)
    except Refusal:
        raise NotFound("This node holds no atlas of that alert that it can show.") from None
    headers = {"content-security-policy": ATLAS_POLICY}
    if request.format == "csv":
        headers["content-disposition"] = 'attachment; filename="atlas.csv"'
    return Response(content, media_type=f"text/{request.format}", headers=headers)


def _overview(core: Core, caller: Caller) -> dict[str, Any]:
    state, zone_refs = core.state, core.signer.zone_refs()
    trusts = [state.ledger.trust_log(fed).trust for fed in state.federations()]
    trusts = [trust for trust in trusts if caller.key in trust.members]
    everyone = {key: member for trust in trusts for key, member in trust.members.items()}
    # The node's directory also has what only other people on this node may see.
    listed = [
        zone | {"members": len(zone["members"]) if zone["joined"] or not zone["by_invitation"] else None}
        for zone in zones.list_zones(core, zones.ListZones(actor=caller.actor))
        if zone["joined"]
        or (zone["listed"] and caller.key in zone_refs[bytes.fromhex(zone["id"])].membership.trust.members)
    ]
    return {
        "zones": listed,
        "people": [members.view(core, member) for member in everyone.values()],
        "nodes": [
            {
                "name": names.node_label(state, key),
                "here": key == state.key,
                "linked": key in state.links,
            }
            for key, member in everyone.items()
            if member.is_node
        ],
        "problems": status.status(core, Request())["problems"],
    }


async def overview(hub: "Hub", caller: Caller, request: Request) -> dict[str, Any]:
    bridges = await list_bridges(hub.node, request)
    return await hub.node.read(_overview, caller) | {"bridges": bridges, "phones": hub.streams.phones}


async def probe(hub: "Hub", caller: Caller, request: Request) -> list[dict[str, Any]]:
    return await peers.probe(hub.node, peers.ProbeNodes())


def _guest(core: Core, code: str) -> dict[str, Any]:
    digits = re.sub(r"[\s-]", "", code).lower()
    if not re.fullmatch(f"[0-9a-f]{{{CODE_DIGITS},64}}", digits):
        raise Refusal(f"A guest's code has {CODE_DIGITS} digits and letters.")
    try:
        return members.view(core, members.find(core, f"#{digits}", None))
    except NotFound:
        raise NotFound("Nobody here has that code.") from None


async def find_guest(hub: "Hub", caller: Caller, request: GuestCode) -> dict[str, Any]:
    return await hub.node.read(_guest, request.code)


async def verify(hub: "Hub", caller: Caller, request: GuestCode) -> dict[str, Any]:
    def grant(core: Core) -> tuple[dict[str, Any], bytes | None]:
        guest = _guest(core, request.code)
        key = bytes.fromhex(guest["key"])
        standing = core.state.find_member(key)
        # Or this would hand a moderator the way to sign in as an admin.
        if standing is None or standing.verified:
            raise Refusal(f"{guest['name']} is verified already.")
        terms = members.Promote(name=sessions.actor(key), status="verified", actor=caller.actor)
        return members.promote(core, terms), key if key in core.signer.keys and not standing.is_node else None

    member, local = await hub.node.write(grant)
    ticket = hub.ticket(local) if local else None
    return member | {"ticket": ticket and ticket | {"picture": _picture(ticket["url"])}}
