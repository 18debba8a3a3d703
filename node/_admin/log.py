"""Reading the journal, and checking every stored signature."""

from typing import Annotated

import trio
from msgspec import Meta

from consensus._cbor import Malformed
from consensus._envelope import parse, verify
from consensus._names import normalise
from node._base.requests import Moment, Request, View
from node._core import lookup
from node._core.journal import Entry, EntryView, milliseconds
from node._runtime.runtime import Runtime
from node._runtime.store import Store

MAX_LOG_PAGE = 5000


class ReadLog(Request, kw_only=True, frozen=True):
    after: Annotated[int, Meta(ge=0, le=2**62)] = 0
    limit: Annotated[int, Meta(ge=1, le=MAX_LOG_PAGE)] = 1000
    alert: str | None = None
    name: str | None = None
    actor: str | None = None
    since: Moment | None = None
    until: Moment | None = None


class BadEvent(View, kw_only=True, frozen=True):
    id: str
    cause: str


class LogVerified(View, kw_only=True, frozen=True):
    checked: int
    bad: list[BadEvent]


async def read_log(node: Runtime, request: ReadLog) -> list[EntryView]:
    alert = (await node.read(lookup.alert, request.alert)).report.event.alert if request.alert else None
    since = milliseconds(request.since) if request.since else None
    until = milliseconds(request.until) if request.until else None

    def wanted(entry: Entry) -> bool:
        return (
            (alert is None or entry.alert == alert)
            and (request.name is None or request.name.lower() in entry.name)
            and (request.actor is None or normalise(request.actor) == normalise(entry.actor))
            and (since is None or entry.time >= since)
            and (until is None or entry.time < until)
        )

    found: list[Entry] = []
    after = request.after
    while len(found) < request.limit and (page := node.entries(after)):
        found += filter(wanted, page)
        after = page[-1].seq
        await trio.lowlevel.checkpoint()
    return [entry.view() for entry in found[: request.limit]]


def _verify_all(store: Store) -> LogVerified:
    checked, bad = 0, []
    for name, raw in store.signed():
        checked += 1
        try:
            event = parse(raw)
            verify(event)
            if event.id != name:
                raise Malformed("misfiled")
        except Malformed as fault:
            bad.append(BadEvent(id=name.hex(), cause=fault.cause))
    return LogVerified(checked=checked, bad=bad)


async def verify_log(node: Runtime, request: Request) -> LogVerified:
    return await trio.to_thread.run_sync(_verify_all, node.store)
