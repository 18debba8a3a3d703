"""The local API's operations on the hub. They import none of it, so a node without one loads none."""

from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from node._base.errors import Refusal
from node._core.lookup import Request
from node._runtime.runtime import Runtime

if TYPE_CHECKING:
    from node._hub.hub import Hub

HUBS: "WeakKeyDictionary[Runtime, Hub]" = WeakKeyDictionary()


class MakePoster(Request, kw_only=True, frozen=True):
    zone: str
    renew: bool = False


class OnPerson(Request, kw_only=True, frozen=True):
    name: str | None = None


def _hub(node: Runtime) -> "Hub":
    if node not in HUBS:
        raise Refusal("This node serves no hub; start it with `tocsin run --hub HOST:PORT`.")
    return HUBS[node]


def phones(node: Runtime) -> int:
    return HUBS[node].streams.phones if node in HUBS else 0


async def hub_status(node: Runtime, request: Request) -> dict[str, Any]:
    hub = _hub(node)
    return {"url": hub.url, "fingerprint": hub.fingerprint, "phones": hub.streams.phones}


async def make_poster(node: Runtime, request: MakePoster) -> dict[str, Any]:
    """The link by which guests join a zone. It stays the same until it is renewed."""
    return await _hub(node).poster(request.zone, request.renew)


async def sign_in(node: Runtime, request: OnPerson) -> dict[str, Any]:
    """A one-time link and its PIN, for an entity of this node."""
    return await _hub(node).invite(request.name)


async def sign_out(node: Runtime, request: OnPerson) -> dict[str, Any]:
    """Ends every session of an entity of this node."""
    return await _hub(node).sign_out(request.name)
