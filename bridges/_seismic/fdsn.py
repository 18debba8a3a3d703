"""Asking an FDSN event service for all that it has, whichever of the optional parameters it knows."""

from collections.abc import AsyncGenerator, Mapping

import trio

from bridges import Refusal
from bridges._seismic.feeds import Reading, read_feed
from bridges._sources import Document, Get, Query, Rejected

PAGE_EVENTS = 1000
MAX_PAGES = 50
# A refusal may have been a passing fault, so after this many lists the parameter is tried again.
RETRY_AFTER_LISTS = 100

# In the order in which they are given up.
_OPTIONAL = ("offset", "updatedafter", "limit")


class Service:
    def __init__(self, given: Mapping[str, str]) -> None:
        """`given` are the parameters of the operator's own URL."""
        self._given = given
        self._refused: set[str] = set()
        self._lists = 0

    @property
    def has_start(self) -> bool:
        return "start" in self._given or "starttime" in self._given

    async def _ask(self, get: Get, query: Query) -> Document | None:
        """Leaves out one optional parameter after another until the service answers."""
        query = {name: value for name, value in query.items() if name not in self._refused}
        dropped: set[str] = set()
        while True:
            try:
                document = await get({name: query[name] for name in query if name not in dropped})
            except Rejected:
                if (name := next((one for one in _OPTIONAL if one in query.keys() - dropped), None)) is None:
                    raise
                if name == "offset":
                    self._refused.add(name)
                    return None
                dropped.add(name)
            else:
                self._refused |= dropped
                return document

    async def pages(self, get: Get, query: Query) -> AsyncGenerator[tuple[Document, Reading], None]:
        """Until one is empty or brings nothing new. A short one proves nothing: servers have own limits."""
        self._lists += 1
        if self._lists % RETRY_AFTER_LISTS == 0:
            self._refused.clear()
        if "limit" not in self._given:
            query = {**query, "limit": str(PAGE_EVENTS)}
        asked = str({**self._given, **query}["limit"])
        offset, seen, short = 1, set[object](), False
        for number in range(1, MAX_PAGES + 1):
            try:
                document = await self._ask(get, query if offset == 1 else {**query, "offset": str(offset)})
            except Refusal:
                # After a short page we asked only to be sure, and some servers fail past their last.
                if short:
                    return
                raise
            if document is None:
                return
            reading = await trio.to_thread.run_sync(read_feed, document.data, document.name)
            entries = {*reading.quakes, *reading.retracted, *reading.faults}
            if entries <= seen:
                return
            seen |= entries
            offset += len(reading)
            short = asked.isdecimal() and len(reading) < int(asked)
            if number == MAX_PAGES:
                reading.faults.append(
                    f"{document.name} has reached the limit of {MAX_PAGES} pages; ask for less."
                )
            yield document, reading
            # With no start, paging would go back through the whole catalogue.
            if "offset" in self._refused or not (self.has_start or "starttime" in query):
                return
