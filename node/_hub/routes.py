"""The page's own routes, as a table. The server and the tests of who is refused both go by it."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_type_hints

from node._hub import actions, login, queries
from node._hub.sessions import Access
from node._response import hub as responding
from node._sos import hub as sos


@dataclass(frozen=True)
class Route:
    """A plain function `(core, caller, request)` is a tap: one commit, however often it is sent.

    A coroutine takes `(hub, caller, request)`; for ANYONE, the caller is a network address.
    """

    method: str
    path: str
    access: Access
    handler: Callable[..., Any]

    @cached_property
    def shape(self) -> Any:
        return get_type_hints(self.handler, localns={"Hub": object})["request"]

    @property
    def is_tap(self) -> bool:
        return not inspect.iscoroutinefunction(self.handler)


ROUTES = [
    Route("POST", "/hub/poster", Access.ANYONE, login.poster),
    Route("POST", "/hub/join", Access.ANYONE, login.join),
    Route("POST", "/hub/signin", Access.ANYONE, login.sign_in),
    Route("GET", "/hub/stream", Access.GUEST, queries.follow),
    Route("GET", "/hub/code", Access.GUEST, queries.own_code),
    Route("POST", "/hub/enter", Access.GUEST, actions.enter),
    Route("POST", "/hub/raise", Access.GUEST, actions.raise_alert),
    Route("POST", "/hub/confirm", Access.GUEST, actions.confirm),
    Route("POST", "/hub/cancel", Access.GUEST, actions.cancel),
    Route("POST", "/hub/write", Access.GUEST, responding.write),
    Route("POST", "/hub/vote", Access.SIGNED_IN, actions.vote),
    Route("POST", "/hub/order", Access.SIGNED_IN, actions.order),
    Route("GET", "/hub/alerts/{id}", Access.SIGNED_IN, queries.alert),
    Route("GET", "/hub/alerts/{id}/atlas.{format}", Access.SIGNED_IN, queries.atlas),
    Route("POST", "/hub/respond", Access.SIGNED_IN, responding.respond),
    Route("GET", "/hub/alerts/{id}/response", Access.SIGNED_IN, responding.show),
    Route("GET", "/hub/alerts/{id}/proposals", Access.SIGNED_IN, responding.proposals),
    Route("GET", "/hub/alerts/{id}/report", Access.SIGNED_IN, responding.report),
    Route("GET", "/hub/playbook", Access.SIGNED_IN, responding.playbook),
    Route("POST", "/hub/whatif", Access.SIGNED_IN, responding.what_if),
    Route("POST", "/hub/sos", Access.SIGNED_IN, sos.trigger),
    Route("POST", "/hub/sos/feed", Access.SIGNED_IN, sos.feed),
    Route("POST", "/hub/sos/listen", Access.SIGNED_IN, sos.listen),
    Route("POST", "/hub/sos/reply", Access.SIGNED_IN, sos.reply),
    Route("GET", "/hub/sos/{id}", Access.SIGNED_IN, sos.show),
    Route("GET", "/hub/overview", Access.IN_CHARGE, queries.overview),
    Route("POST", "/hub/probe", Access.IN_CHARGE, queries.probe),
    Route("GET", "/hub/guest", Access.IN_CHARGE, queries.find_guest),
    Route("POST", "/hub/verify", Access.IN_CHARGE, queries.verify),
]
