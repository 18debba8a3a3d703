"""The bridge of kind `cap`: public warnings from a file, a folder or a URL become alerts."""

from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import httpx
import trio
from msgspec import Meta

from bridges import Bridge, BridgeContext, Commit, NotStored, Refusal
from bridges._cap.message import Message
from bridges._cap.placing import Map, place
from bridges._cap.reader import MAX_CAP_BYTES, Contents, read
from bridges._cap.tracking import Rules, Tracker, fingerprint, has_read, lapsed
from bridges._sources import Condition, Document, Source, SourceSettings
from bridges.geo import zone_shape
from bridges.toolkit import Name, Severity, normalise

MAX_GEOCODES = 200
MAX_FETCHES = 4
INDEX_SECONDS = 30.0

_Link = tuple[str, str]


class CapSettings(SourceSettings, kw_only=True, frozen=True):
    zone: Annotated[str, Meta(min_length=1)]
    scope: Literal["zone", "system", "federated"] = "zone"
    language: Annotated[str, Meta(pattern=r"^[A-Za-z]{2,3}([-_][A-Za-z0-9]{1,8})*$")] = "en"
    geocodes: Annotated[tuple[Name, ...], Meta(max_length=MAX_GEOCODES)] = ()
    min_severity: Severity = 1


class CapImport(Bridge[CapSettings]):
    def __init__(self, settings: CapSettings, folder: Path) -> None:
        super().__init__(settings, folder)
        self._source = Source(settings, folder, limit=MAX_CAP_BYTES, rewind=True)

    async def run(self, context: BridgeContext) -> None:
        rules = Rules(
            await context.device("CAP feed", "feed"), self.settings.scope, self.settings.min_severity
        )
        intake = _Intake(self.settings, self._source, context, rules)
        await self._source.follow(context, intake.take, intake.tell)


class _Intake:
    def __init__(self, settings: CapSettings, source: Source, context: BridgeContext, rules: Rules) -> None:
        self._settings, self._source, self._context, self._rules = settings, source, context, rules
        self._fetched: set[_Link] = set()
        self._tries: dict[_Link, int] = {}
        self._backlog: set[_Link] = set()
        self._condition = Condition(None, False)
        self._heard = False
        self._entry_fault: str | None = None
        self._last = "no new message"

    def _show(self) -> None:
        fault = self._condition.fault or self._entry_fault
        self._context.health(self._rules.device.name, fault is None, fault or self._last)

    async def tell(self, condition: Condition) -> None:
        self._condition, name = condition, self._context.name
        self._heard &= not condition.silent
        self._show()
        text = f"the CAP feed {name} is silent: {condition.fault}" if condition.silent else None
        # A restart is no proof that the silence is over.
        if condition.silent or condition.fault is None or self._heard:
            await self._context.commit(lambda commit: commit.problem(f"feed {name}", text))

    async def take(self, document: Document) -> None:
        contents = await trio.to_thread.run_sync(read, document.data, document.name)
        self._heard = True
        found = [(message, document.backlog) for message in contents.messages]
        linked = await self._fetch(contents, document.backlog)
        for link, messages in linked.items():
            found += [(message, link in self._backlog) for message in messages]
        found.sort(key=lambda pair: pair[0].sent.timestamp() if pair[0].sent else 0.0)
        # What was there before us is read backwards, so that a warning cancelled since does not sound.
        for message, backlog in [
            *(one for one in found[::-1] if one[1]),
            *(one for one in found if not one[1]),
        ]:
            try:
                await self._handle(message, backlog)
            except NotStored:
                raise
            except Refusal as why:
                contents.faults.append(f"{document.name}: {why}")
                linked = {link: messages for link, messages in linked.items() if message not in messages}
        self._fetched = self._fetched.intersection(contents.links).union(linked)
        fault = next(iter(contents.faults), None)
        # One bad entry is no reason to poll an index less often.
        self._entry_fault = fault if self._source.url else None
        self._show()
        if fault and not self._source.url:
            raise Refusal(fault)

    async def _fetch(self, index: Contents, backlog: bool) -> dict[_Link, list[Message]]:
        """The index's new entries. Those that fail go last next time, so they cannot starve the others."""
        source, found = self._source, dict[_Link, list[Message]]()
        self._backlog = set(index.links) if backlog else self._backlog.intersection(index.links)
        self._tries = {link: self._tries.get(link, 0) for link in index.links if link not in self._fetched}
        waiting = iter(sorted(self._tries, key=self._tries.__getitem__))

        async def work() -> None:
            for link in waiting:
                self._tries[link] += 1
                try:
                    data = await source.fetch(self._address(link[0]))
                    entry = await trio.to_thread.run_sync(read, data, f"An entry of {source.name}")
                except Refusal as why:
                    index.faults.append(str(why))
                else:
                    found[link] = entry.messages
                    index.faults += entry.faults

        with trio.move_on_after(INDEX_SECONDS) as patience:
            async with trio.open_nursery() as nursery:
                for _ in range(MAX_FETCHES):
                    nursery.start_soon(work)
        if patience.cancelled_caught:
            index.faults.append(f"{source.name} is slow, and some of its entries are not read yet.")
        return found

    def _address(self, link: str) -> httpx.URL:
        """A feed must not be able to send this node to any other machine."""
        base = self._source.url
        if base is None:
            raise Refusal("The entries of an index are fetched only when it is given as `url`.")
        try:
            url = base.join(link)
        except (httpx.InvalidURL, ValueError):
            raise Refusal(f"An entry of {base.host} has a link that makes no sense.") from None
        if (url.host, url.port) != (base.host, base.port):
            raise Refusal(f"An entry of {base.host} is on another server, {url.host[:80]}, and is not read.")
        return url.copy_with(scheme=base.scheme, userinfo=base.userinfo)

    async def _map(self) -> Map:
        settings, zones = self._settings, await self._context.query("/v1/zones", all=True)
        named = [
            one["id"]
            for one in zones
            if normalise(settings.zone) in (normalise(one["name"]), normalise(f"{one['node']}/{one['name']}"))
        ]
        return Map(
            shapes={one["id"]: zone_shape(one["area"]) for one in zones if one["area"]},
            default=named[0] if len(named) == 1 else settings.zone,
            geocodes=frozenset(code.strip().casefold() for code in settings.geocodes),
            merged=settings.scope != "zone",
        )

    async def _handle(self, message: Message, backlog: bool) -> None:
        key = fingerprint(message)
        if await self._context.commit(partial(has_read, key=key)):
            return
        places = await trio.to_thread.run_sync(place, message, await self._map(), self._settings.language)
        # Only here does the clock count. Whatever comes while we listen sounds, however old it seems.
        history = backlog and lapsed(message, datetime.fromtimestamp(self._source.began, UTC))

        def apply(commit: Commit) -> str:
            return Tracker(commit, self._rules, message).apply(key, places, history=history)

        self._last = await self._context.commit(apply)
