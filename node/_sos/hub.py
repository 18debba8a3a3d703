"""SOS on the page: the local API's operations, with the phone's entity as the actor."""

from typing import TYPE_CHECKING, Annotated, Any

from msgspec import Meta

from consensus._bodies import Count, Position
from node._core.core import Core
from node._core.lookup import Request
from node._hub.actions import Id, Tap, own_place, passed_on
from node._hub.sessions import Caller, TapKey
from node._sos import ops as sos

if TYPE_CHECKING:
    from node._hub.hub import Hub


class Trigger(Tap, kw_only=True, frozen=True):
    zone: Id
    position: Position | None = None


class OnRecording(Request, kw_only=True, frozen=True):
    id: Id


class Feed(OnRecording, kw_only=True, frozen=True):
    first: Count
    items: Annotated[list[dict[str, Any]], Meta(max_length=sos.MAX_FED)]
    after: Count


class Listen(OnRecording, kw_only=True, frozen=True):
    first: Count | None = None


class Reply(OnRecording, kw_only=True, frozen=True):
    tap: TapKey
    text: Annotated[str, Meta(max_length=sos.MAX_TEXT)] = ""
    voice: Annotated[list[bytes], Meta(max_length=sos.MAX_VOICE_PACKETS)] = []
    stop: bool = False


def trigger(core: Core, caller: Caller, request: Trigger) -> dict[str, Any]:
    own_place(core, caller, request.zone)
    fields = sos.Trigger(zone=request.zone, key=request.tap, position=request.position, actor=caller.actor)
    return {"id": sos.trigger_sos(core, fields)["id"]}


async def show(hub: "Hub", caller: Caller, request: OnRecording) -> dict[str, Any]:
    return await sos.show_recording(hub.node, sos.OnRecording(id=request.id, actor=caller.actor))


async def feed(hub: "Hub", caller: Caller, request: Feed) -> dict[str, Any]:
    return await sos.feed_recording(hub.node, sos.Feed(actor=caller.actor, **passed_on(request)))


async def listen(hub: "Hub", caller: Caller, request: Listen) -> dict[str, Any]:
    return await sos.listen_to_recording(hub.node, sos.Listen(actor=caller.actor, **passed_on(request)))


async def reply(hub: "Hub", caller: Caller, request: Reply) -> dict[str, Any]:
    fields = sos.Reply(actor=caller.actor, key=request.tap, **passed_on(request))
    return await sos.reply_to_recording(hub.node, fields)
