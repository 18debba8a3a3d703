"""The local API's operations on SOS. They import none of it, so a node where it is off loads none."""

from typing import TYPE_CHECKING, Annotated, Any
from weakref import WeakKeyDictionary

import trio
from msgspec import Meta, Struct, structs

from consensus._bodies import Count, Message, Name, Position, Severity
from node._base.errors import NotStored, Refusal
from node._core.core import Core
from node._core.lookup import Request, given
from node._runtime.runtime import Runtime

if TYPE_CHECKING:
    pass

OPEN_SECONDS = 10.0
MAX_FED = 64
MAX_PAGE = 500
MAX_TEXT = 500
MAX_VOICE_PACKETS = 500

DESKS: "WeakKeyDictionary[Runtime, Handlers]" = WeakKeyDictionary()

OFF = "SOS is off on this node; the operator turns it on with `tocsin sos enable`."


class Settings(Struct, frozen=True):
    enabled: bool = False
    keep_seconds: int = 30 * 86400
    spool_megabytes: int = 64


class Configure(Request, kw_only=True, frozen=True):
    enabled: bool | None = None
    keep_seconds: Annotated[int, Meta(ge=1, le=3650 * 86400)] | None = None
    spool_megabytes: Annotated[int, Meta(ge=1, le=1000)] | None = None


class AsSomeone(Request, kw_only=True, frozen=True):
    actor: str | None = None


class Trigger(AsSomeone, kw_only=True, frozen=True):
    zone: str
    key: Name
    """Random, and the same when the request is sent again, so that one trigger is one alert."""
    message: Message = ""
    type: Name = "sos"
    severity: Severity = 5
    position: Position | None = None
    drill: bool = False


class OnRecording(AsSomeone, kw_only=True, frozen=True):
    id: str


class Feed(OnRecording, kw_only=True, frozen=True):
    first: Count
    items: Annotated[list[dict[str, Any]], Meta(max_length=MAX_FED)] = []
    after: Count = 0


class Listen(OnRecording, kw_only=True, frozen=True):
    first: Count | None = None
    limit: Annotated[int, Meta(ge=1, le=MAX_PAGE)] = 25
    export: bool = False


class Reply(OnRecording, kw_only=True, frozen=True):
    text: Annotated[str, Meta(max_length=MAX_TEXT)] = ""
    voice: Annotated[list[bytes], Meta(max_length=MAX_VOICE_PACKETS)] = []
    stop: bool = False
    key: Name | None = None


def settings_of(core: Core) -> Settings:
    return core.state.records.get("node", b"sos", Settings) or Settings()


async def serve(node: Runtime) -> None:
    """The daemon's task, which only waits until SOS is enabled."""
    while True:
        after = node.core.journal.last
        if (await node.read(settings_of)).enabled:
            from node._sos.handlers import serve_until_disabled

            await serve_until_disabled(node)
            continue
        await node.journal_beyond(after)
        # Out of the way of the alert that most entries are about.
        await trio.sleep(0.25)


async def handlers(node: Runtime) -> "Handlers":
    with trio.move_on_after(OPEN_SECONDS):
        while node not in DESKS:
            if not (await node.read(settings_of)).enabled:
                raise Refusal(OFF)
            await trio.sleep(0.02)
        return DESKS[node]
    raise NotStored("This node cannot open its recordings; its log says why.")


def configure_sos(core: Core, request: Configure) -> dict[str, Any]:
    """Changes what is given, and answers with all the settings."""
    changes = given(request)
    settings = structs.replace(settings_of(core), **changes)
    if changes:
        core.state.records.put("node", b"sos", settings)
        text = ", ".join(f"SOS {name} = {value}" for name, value in changes.items())
        core.journal.write("tocsin.settings", core.state.name, text)
    return structs.asdict(settings)


def trigger_sos(core: Core, request: Trigger) -> dict[str, Any]:
    """Raises the alert. It records nothing: the device feeds what it has recorded."""
    if not settings_of(core).enabled:
        raise Refusal(f"No alert was raised. {OFF}")
    from node._sos import alerts

    return alerts.trigger(core, request)


async def list_recordings(node: Runtime, request: AsSomeone) -> list[dict[str, Any]]:
    return await (await handlers(node)).listing(request)


async def show_recording(node: Runtime, request: OnRecording) -> dict[str, Any]:
    return await (await handlers(node)).show(request)


async def feed_recording(node: Runtime, request: Feed) -> dict[str, Any]:
    """Spools the recorder's items, from number `first`. Answers with any stop, and the replies."""
    if not (await node.read(settings_of)).enabled:
        return {"taken": request.first, "ended": "disabled", "stop": "disabled", "replies": []}
    return await (await handlers(node)).feed(request)


async def listen_to_recording(node: Runtime, request: Listen) -> dict[str, Any]:
    """Frames from number `first`, or else the newest. For responders only, and logged."""
    return await (await handlers(node)).listen(request)


async def reply_to_recording(node: Runtime, request: Reply) -> dict[str, Any]:
    """Queues text, voice or a stop order for the device. It says nothing of delivery."""
    return await (await handlers(node)).reply(request)
