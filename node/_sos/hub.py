"""SOS on the page: the local API's operations, with the phone's entity as the actor."""

from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta

from consensus._bodies import Count, Position
from node._base.requests import Request
from node._core.core import Core
from node._hub.actions import Id, Tap, TapRaised, own_zone, passed_on
from node._hub.hub import Hub
from node._hub.sessions import Caller, TapKey
from node._runtime.feature import HubExtension
from node._runtime.route import Access, Route
from node._sos import ops, requests
from node._sos.tables import settings_of
from node._sos.view import FeedAnswer, FeedTaken, RecordingPage, RecordingView, ReplyQueued


class TriggerTap(Tap, kw_only=True, frozen=True):
    zone: Id
    position: Position | None = None


class OneRecording(Request, kw_only=True, frozen=True):
    id: Id


class PhoneFeed(OneRecording, kw_only=True, frozen=True):
    first: Count
    items: Annotated[list[dict[str, Any]], Meta(max_length=requests.MAX_FED)]
    after: Count


class PhoneListen(OneRecording, kw_only=True, frozen=True):
    first: Count | None = None


class PhoneReply(OneRecording, kw_only=True, frozen=True):
    tap: TapKey
    text: Annotated[str, Meta(max_length=requests.MAX_TEXT)] = ""
    voice: Annotated[list[bytes], Meta(max_length=requests.MAX_VOICE_PACKETS)] = []
    stop: bool = False


def trigger(core: Core, caller: Caller, request: TriggerTap) -> TapRaised:
    own_zone(core, caller, request.zone)
    fields = requests.Trigger(
        zone=request.zone, key=request.tap, position=request.position, actor=caller.actor
    )
    return TapRaised(id=ops.trigger_sos(core, fields).id)


async def show(hub: Hub, caller: Caller, request: OneRecording) -> RecordingView:
    return await ops.show_recording(hub.node, requests.OnRecording(id=request.id, actor=caller.actor))


async def feed(hub: Hub, caller: Caller, request: PhoneFeed) -> FeedTaken | FeedAnswer:
    return await ops.feed_recording(hub.node, requests.Feed(actor=caller.actor, **passed_on(request)))


async def listen(hub: Hub, caller: Caller, request: PhoneListen) -> RecordingPage:
    return await ops.listen_to_recording(hub.node, requests.Listen(actor=caller.actor, **passed_on(request)))


async def reply(hub: Hub, caller: Caller, request: PhoneReply) -> ReplyQueued:
    fields = requests.Reply(actor=caller.actor, key=request.tap, **passed_on(request))
    return await ops.reply_to_recording(hub.node, fields)


EXTENSION = HubExtension(
    routes=[
        Route("POST", "/hub/sos", trigger, Access.SIGNED_IN),
        Route("POST", "/hub/sos/feed", feed, Access.SIGNED_IN),
        Route("POST", "/hub/sos/listen", listen, Access.SIGNED_IN),
        Route("POST", "/hub/sos/reply", reply, Access.SIGNED_IN),
        Route("GET", "/hub/sos/{id}", show, Access.SIGNED_IN),
    ],
    static=Path(__file__).with_name("static"),
    aliases={"ear.js": "sos/mic-worklet.js"},
    node_flags={"sos": lambda core: settings_of(core).enabled},
    alert_flags={"sos": lambda alert_state: alert_state.report.body.details.get("sos") is True},
)
