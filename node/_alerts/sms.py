"""Passing an alert on as a line of text, where there is no link."""

from typing import Annotated, Any

from msgspec import Meta

from consensus import _packing
from consensus._cbor import Malformed
from consensus._envelope import alert_id, sign
from gossip._pruned import is_stale
from node._alerts.ops import OnAlert
from node._alerts.view import view
from node._base.errors import Forbidden, Refusal
from node._core import lookup
from node._core.core import Core
from node._core.lookup import Request


class Unpack(Request, kw_only=True, frozen=True):
    text: Annotated[str, Meta(max_length=1000)]


def pack(core: Core, request: OnAlert) -> dict[str, Any]:
    verdict, signers = lookup.alert(core, request.id), core.author.signers
    own = next((one for one in verdict.live if one.raiser.key in signers), None)
    if own is None or not verdict.active:
        raise Forbidden("Only the node that raised an alert can pack it, and only while it is active.")
    if own.event.sealed:
        raise Forbidden("An alert in a zone by invitation cannot be packed, because the text is not sealed.")
    zone, fed = verdict.registry.roster.zones.get(own.body.zone), own.event.fed
    brief = _packing.shorten(own.body, own.raiser, verdict.cause.level, own.event.time)
    if brief is None or zone is None or alert_id(fed, own.raiser.key, brief.report(zone)) != own.event.alert:
        raise Refusal("This alert's source key does not fit in one text; raise a new alert, and pack that.")
    header: dict[str, Any] = {"fed": fed, "grant": own.event.grant, "alert": own.event.alert}
    event = sign(signers[own.raiser.key], brief.report(zone), time=brief.minute * 60_000, **header)
    # Held here too, so that whatever closes the alert here closes the text's report with it.
    core.station.add(event)
    return {"text": _packing.write(brief, event)}


def unpack(core: Core, request: Unpack) -> dict[str, Any]:
    station = core.station
    try:
        brief, signature = _packing.read(request.text)
    except Malformed:
        raise Refusal(
            f"That is not a packed alert, which is {_packing.PREFIX} and up to 158 letters and digits."
        ) from None
    registries = [station.ledger.registry(fed) for fed in station.federations()]
    event = next(
        (one for registry in registries for one in _packing.rebuild(brief, signature, registry)), None
    )
    if event is None:
        raise Refusal("The text is altered or cut short, or its raiser or zone is not known to this node.")
    if is_stale(station.records, event, live=True):
        raise Refusal("That alert was closed long ago.")
    station.add(event)
    core.settle()
    verdict = station.ledger.verdict(event.alert)
    if verdict is None:
        raise Refusal("The text is signed, but is not an alert that this version can read.")
    return view(core, verdict) | {"text": "".join(request.text.split())}
