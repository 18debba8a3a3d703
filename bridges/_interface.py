"""What a bridge implements, and all that it is given of the node."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

from msgspec import Struct

from bridges._commit import Commit, Device, Occurrence, Report
from node._app.routes import ROUTES
from node._base.errors import Refusal
from node._core.core import Core
from node._runtime.runtime import Runtime

__all__ = [
    "Bridge",
    "BridgeContext",
    "Commit",
    "Device",
    "Occurrence",
    "Port",
    "Refusal",
    "Report",
    "Settings",
]

T = TypeVar("T")


class Settings(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """The base of a bridge's table in the configuration, and of any table inside it."""


S = TypeVar("S", bound=Settings)


class BridgeContext:
    """One bridge's way into the node. Bridges get one from `Bridge.run`, and never make one."""

    def __init__(self, node: Runtime, name: str, kind: str) -> None:
        self._node = node
        self.name = name
        self._health: dict[str, dict[str, Any]] = {}
        self._row = node.bridges[name] = {
            "name": name,
            "kind": kind,
            "state": "starting",
            "restarts": 0,
            "error": None,
        }
        self._row["devices"] = self._health.values()

    @property
    def folder(self) -> Path:
        """The node's home folder."""
        return self._node.store.path.parent

    async def commit(self, action: Callable[[Commit], T]) -> T:
        """Runs `action`, which must be quick, and returns once all that it did is on disk together.

        Raises Refusal if the disk refuses; then none of it happened. If `action` itself raises, what it
        had done until then is kept.
        """
        return await self._node.write(lambda core: action(Commit(core, self.name)))

    async def _look(self, read: Callable[[Commit, int], T]) -> T:
        """For the bridges of this package: `read` gets the journal's last `seq`, and must change nothing."""
        return await self._node.read(lambda core: read(Commit(core, self.name), core.journal.last))

    async def _problem(self, name: str, text: str | None) -> None:
        """For the bridges of this package: a problem of the node itself, or None when it is over."""
        await self._node.write(lambda core: core.monitor.report(name, text))

    async def device(self, name: str, category: str, position: tuple[float, float] | None = None) -> Device:
        """This bridge's passive device of that name, with a key of its own, made on first use."""
        device = await self._node.write(
            lambda core: Commit(core, self.name)._device(name, category, position)
        )
        if name not in self._health:
            self.health(name, True, "attached")
        return device

    def health(self, device: str, well: bool, text: str) -> None:
        """What `tocsin bridge list` shows. It raises no alert."""
        self._health[device] = {"name": device, "well": well, "text": text}

    def refused(self, cause: str) -> None:
        """Counts bad input in `tocsin status`. Causes must be a fixed set, with nothing from outside."""
        self._node.refused(f"{self.name}: {cause}")

    async def query(self, path: str, /, **fields: object) -> Any:
        """A GET route of the HTTP API, such as `query("/v1/alerts/{id}", id=alert)`."""
        route = next(one for one in ROUTES if (one.method, one.path) == ("GET", path))
        return await route.call(self._node, fields)

    async def entries(self, after: int) -> AsyncIterator[dict[str, Any]]:
        """The journal after a `seq`, for ever."""
        after = min(after, await self._node.read(lambda core: core.journal.last))
        while True:
            for entry in await self._node.next_entries(after):
                after = entry.seq
                yield entry.view()

    async def stored_elsewhere(self, report: Report, seconds: float) -> bool:
        """Waits until another node has signed for holding this report."""

        def held(core: Core) -> bool:
            holders = core.router.receipts.holders(bytes.fromhex(report.alert), [bytes.fromhex(report.id)])
            return bool(holders - {core.state.key})

        return await self._node.until(held, seconds)


Port = BridgeContext
"""The name under which it was first released."""


class Bridge(ABC, Generic[S]):
    """Subclass `Bridge[YourSettings]`, and name the class in the entry-point group `tocsin.bridges`."""

    def __init__(self, settings: S, folder: Path) -> None:
        """Checks what the types cannot, raising Refusal, and opens nothing: `bridge check` stops here.

        `folder` is that of the configuration file, against which its paths are read.
        """
        self.settings = settings
        self.folder = folder

    @abstractmethod
    async def run(self, context: BridgeContext, /) -> None:
        """A trio task that lasts as long as the node. If it raises, it is reported and run again."""
