"""Following one feed: its documents go to the publisher, and its silence to the watchdog."""

import hashlib
import os
import time
from collections.abc import Sequence
from functools import partial

import trio

from bridges import BridgeContext, Commit, NotStored, Refusal
from bridges._seismic import wire
from bridges._seismic.detector import Detector
from bridges._seismic.feeds import Reading, read_feed
from bridges._seismic.publisher import AlertPublisher
from bridges._seismic.quake import Quake, moment
from bridges._seismic.silence import SilenceWatchdog
from bridges._seismic.stations import Channel
from bridges._sources import MAX_FILES, MAX_PAGES, Condition, Document, Query, Source
from bridges.toolkit import PLAUSIBLE, counted, short_hash

PAGE_EVENTS = 1000
MAX_REMEMBERED_FILES = 2 * MAX_FILES
# Services select by origin time, and publish or revise an event hours after it.
OVERLAP_SECONDS = 86_400.0
CLOCK_SET = PLAUSIBLE.start / 1000


class Feed:
    def __init__(self, name: str, source: Source, channels: Sequence[Channel]) -> None:
        self._name, self._source, self._channels = name, source, channels
        self._given = source.url.params if source.url else {}
        self._fdsn = source.url is not None and source.url.path.rstrip("/").endswith("/event/1/query")
        limit = self._given.get("limit", "")
        self._page = int(limit) if limit.isdecimal() and int(limit) else PAGE_EVENTS
        self._newest: float | None = None
        self._seen: set[Quake] = set()
        self._listed: set[Quake] = set()
        self._read: dict[str, tuple[float, bytes]] = {}
        self._slot = short_hash(name, str(source.url or source.name)).hex()
        self._last_page = b""
        self._fault: str | None = None

    def _query(self) -> Query:
        """The window hangs on the newest event seen, so neither an outage nor a wrong clock leaves a hole."""
        self._listed, self._seen, self._last_page = self._seen or self._listed, set(), b""
        if not self._fdsn:
            return {}
        query, start = {"limit": str(self._page)}, self._newest or self._source.began
        if start > CLOCK_SET and not {"start", "starttime"} & set(self._given):
            query["starttime"] = f"{moment(start - OVERLAP_SECONDS):%Y-%m-%dT%H:%M:%S}"
        return query

    def _next_page(self, document: Document, reading: Reading) -> Query | None:
        offset = int(document.query.get("offset", 1)) + len(reading)
        bounded = {"start", "starttime"} & {*self._given, *document.query}
        # A server that ignores `offset` gives the same page for ever.
        repeated, self._last_page = document.data == self._last_page, document.data
        if not (self._fdsn and bounded) or repeated or len(reading) < self._page:
            return None
        if offset > self._page * MAX_PAGES:
            self._fault = f"{document.name} has more than the limit of {MAX_PAGES} pages; ask it for less."
            return None
        return {**document.query, "offset": str(offset)}

    async def _take_file(self, document: Document, publisher: AlertPublisher, *, repeat: bool) -> None:
        if wire.is_miniseed(document.data):
            if not self._channels:
                raise Refusal(f"{document.name} is miniSEED, which needs the setting `stations`.")
            if not (document.backlog or repeat):
                await self._take_waveforms(document, publisher)
            return
        reading = await trio.to_thread.run_sync(read_feed, document.data, document.name)
        if not repeat:
            await publisher.hear(reading.quakes, lambda _: document.backlog, reading.retracted)
        if reading.faults:
            raise Refusal(reading.faults[0])

    async def _take_waveforms(self, document: Document, publisher: AlertPublisher) -> None:
        segments, damaged = await trio.to_thread.run_sync(wire.read_records, document.data)
        detector = Detector(self._channels)
        await publisher.hear(await trio.to_thread.run_sync(detector.replay, segments))
        if damaged:
            raise Refusal(f"{document.name} is damaged in {counted(damaged, 'place')}; the rest was used.")
        if detector.unknown >= {one.code for one in segments}:
            raise Refusal(f"{document.name} has no channel that `stations` describes at that time.")

    async def _take_once(self, context: BridgeContext, publisher: AlertPublisher, document: Document) -> None:
        """After a restart every file comes again, and an old one would undo a revision and sound it anew."""
        key = short_hash(os.fsencode(document.name)).hex()
        digest, prefix = hashlib.sha256(document.data).digest()[:16], f"read {self._slot} "
        repeat, fault = key in self._read and self._read[key][1] == digest, None
        try:
            await self._take_file(document, publisher, repeat=repeat)
        except NotStored:
            raise
        except Refusal as why:
            fault = why

        def remember(commit: Commit) -> None:
            commit.put(prefix + key, (time.time(), digest))
            if len(self._read) >= MAX_REMEMBERED_FILES:
                del self._read[oldest := min(self._read, key=self._read.__getitem__)]
                commit.delete(prefix + oldest)

        if not repeat:
            await context.commit(remember)
            self._read[key] = (time.time(), digest)
        if fault:
            raise fault

    async def _take_page(
        self, context: BridgeContext, publisher: AlertPublisher, document: Document
    ) -> Query | None:
        reading = await trio.to_thread.run_sync(read_feed, document.data, document.name)
        # Only what this service has changed, or two that lag each other would take turns at every poll.
        fresh = [one for one in reading.quakes if one not in self._listed]
        # A service that first answers late may list an earthquake from after our start.
        since = self._source.began if self._source.began > CLOCK_SET else float("inf")
        await publisher.hear(fresh, lambda at: document.backlog and at < since, reading.retracted)
        self._fault = next(iter(reading.faults), self._fault if "offset" in document.query else None)
        following, now = self._next_page(document, reading), time.time()
        self._seen.update(reading.quakes)
        # An event dated in the future must not move the window past the present.
        newest = max((one.time for one in self._seen if one.time <= now or now < CLOCK_SET), default=0)
        if following is None and newest > (self._newest or 0):
            await context.commit(lambda commit: commit.put(f"newest {self._slot}", newest))
            self._newest = newest
        context.health(self._name, not self._fault, self._fault or f"reading {self._source.name}")
        return following

    async def follow(
        self, context: BridgeContext, publisher: AlertPublisher, watchdog: SilenceWatchdog
    ) -> None:
        source, prefix = self._source, f"read {self._slot} "
        self._newest = await context.commit(lambda commit: commit.get(f"newest {self._slot}", float))
        saved = await context.commit(lambda commit: commit.scan(prefix, tuple[float, bytes]))
        self._read = {key.removeprefix(prefix): one for key, one in saved.items()}
        self._seen = set()
        await context.device(self._name, "feed")

        async def tell(condition: Condition) -> None:
            fault = condition.fault or self._fault
            context.health(self._name, not fault, fault or f"reading {source.name}")
            silence = f"The earthquake feed {source.name} is silent. {fault}" if condition.silent else None
            await watchdog.tell(self._name, "feed", silence)

        take = partial(self._take_page if source.url else self._take_once, context, publisher)
        await source.follow(context, take, tell, query=self._query)
