"""What a phone does. Each is the command line's own operation, with the phone's entity as the actor."""

from typing import Annotated, Any

from msgspec import Meta

from consensus._bodies import Answer, Choice, Message, Name, Position, Scope, Severity
from node._alerts import ops as alerts
from node._base.errors import Forbidden, Refusal
from node._base.requests import Done, Request, View
from node._core.core import Core
from node._core.signing import ZoneRef
from node._hub import guests, view_cache
from node._hub.sessions import Caller, TapKey
from node._runtime.route import Access

Id = Annotated[str, Meta(pattern=r"^[0-9a-f]{32}\Z")]


class Tap(Request, kw_only=True, frozen=True):
    tap: TapKey


class Enter(Tap, kw_only=True, frozen=True):
    poster: guests.Code


class RaiseTap(Tap, kw_only=True, frozen=True):
    zone: Id
    type: Name
    severity: Severity
    message: Message = ""
    scope: Scope = "zone"
    position: Position | None = None


class AlertTap(Tap, kw_only=True, frozen=True):
    id: Id


class AnswerTap(AlertTap, kw_only=True, frozen=True):
    alarm: int | None = None
    """That of the card which the person saw. A tap can wait on a phone for as long as its node is away."""


class ConfirmTap(AnswerTap, kw_only=True, frozen=True):
    answer: Answer | None = None


class ChooseTap(AnswerTap, kw_only=True, frozen=True):
    choice: Choice


class TapRaised(View, kw_only=True, frozen=True):
    id: str


def passed_on(request: Request) -> dict[str, Any]:
    """The fields that the node's own operation takes."""
    return {name: getattr(request, name) for name in request.__struct_fields__ if name != "tap"}


def own_zone(core: Core, caller: Caller, zone: str) -> ZoneRef:
    zone_ref = core.signer.zone_refs().get(bytes.fromhex(zone))
    if zone_ref is None or caller.key not in zone_ref.members:
        raise Forbidden("You can raise an alert only in a zone that you are in.")
    return zone_ref


def enter(core: Core, caller: Caller, request: Enter) -> Done:
    """Another poster, scanned by a phone that has joined already."""
    guests.join_zone(core, guests.zone_of(core, request.poster), caller.key)
    return Done()


def raise_alert(core: Core, caller: Caller, request: RaiseTap) -> TapRaised:
    zone_ref = own_zone(core, caller, request.zone)
    if request.scope != "zone" and caller.access is Access.GUEST:
        raise Forbidden("A guest alerts their own zone only.")
    actor = guests.stand_in(core, zone_ref) if caller.member.verified and not caller.secure else caller.actor
    return TapRaised(id=alerts.raise_alert(core, alerts.RaiseAlert(actor=actor, **passed_on(request))).id)


def _require_seen(core: Core, request: AnswerTap) -> None:
    record = core.alerts.record(bytes.fromhex(request.id))
    if request.alarm is not None and record is not None and record.alarmed > request.alarm:
        raise Refusal("The alert has sounded again since then; look at it, and answer once more.")


def confirm(core: Core, caller: Caller, request: ConfirmTap) -> Done:
    view_cache.readable(core, caller, request.id)
    if request.answer != "help":
        _require_seen(core, request)
    alerts.acknowledge(core, alerts.ConfirmAlert(id=request.id, actor=caller.actor, answer=request.answer))
    return Done()


def cancel(core: Core, caller: Caller, request: AnswerTap) -> Done:
    """The raiser's own word and never an order, whatever authority a guest's entity has been given since."""
    view_cache.readable(core, caller, request.id)
    if caller.member.verified and not caller.secure:
        raise Forbidden("Over plain HTTP, only a guest can cancel their alert.")
    _require_seen(core, request)
    alerts.revise_alert(core, alerts.ReviseAlert(id=request.id, actor=caller.actor, severity="cancel"))
    return Done()


def vote(core: Core, caller: Caller, request: ChooseTap) -> Done:
    view_cache.readable(core, caller, request.id)
    _require_seen(core, request)
    alerts.vote(core, alerts.Choose(id=request.id, actor=caller.actor, choice=request.choice))
    return Done()


def order(core: Core, caller: Caller, request: ChooseTap) -> Done:
    view_cache.readable(core, caller, request.id)
    _require_seen(core, request)
    alerts.set_alert(core, alerts.Choose(id=request.id, actor=caller.actor, choice=request.choice))
    return Done()
