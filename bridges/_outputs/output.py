"""What all outputs share: following the journal, retrying, and saying how it goes."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import trio
from msgspec import structs

from bridges import Bridge, BridgeContext, Commit, NotFound, NotStored, Refusal
from bridges._outputs.notification import Notification, OutputSettings, from_entry, wanted
from bridges._outputs.queue import Owed, Queue
from bridges.toolkit import ALARM, listed, normalise, short_hash

DISK_RETRY_SECONDS = 1.0
ZONE_CHECK_SECONDS = 2.0
PROBLEM_AFTER_SECONDS = 60.0
SAVE_EVERY_ENTRIES = 1000

S = TypeVar("S", bound=OutputSettings)
T = TypeVar("T")

Reached = Callable[[str], None]


class Undelivered(Exception):
    """Its text is shown and logged, so it is always our own: what the other side says may hold a secret."""

    def __init__(self, cause: str, pause: float = 0.0) -> None:
        super().__init__(cause)
        self.pause = pause


async def in_thread(threads: trio.CapacityLimiter, work: Callable[..., T], *args: object) -> T:
    """Never in trio's shared threads: the store commits in those, and must not wait for someone's server."""
    # The stubs that libp2p installs for trio are older than this keyword.
    return await trio.to_thread.run_sync(work, *args, abandon_on_cancel=True, limiter=threads)  # type: ignore[call-arg]


class Output(Bridge[S]):
    targets: Sequence[str] = ("",)
    """Those who succeed or fail one by one, such as the recipients of a mail."""

    def __init__(self, settings: S, folder: Path) -> None:
        super().__init__(settings, folder)
        if any("/" in zone for zone in settings.zones):
            raise Refusal("`zones` takes the names of zones alone, with no node/ before them.")
        if settings.verified_only and settings.strangers:
            raise Refusal("`verified_only` and `strangers` contradict each other; set one of them.")

    @abstractmethod
    async def deliver(self, notification: Notification, targets: Sequence[str], reached: Reached) -> None:
        """Returns once all `targets` have it, or raises Undelivered after naming those that do."""

    async def run(self, context: BridgeContext) -> None:
        # Not through `commit`, which a full disk refuses even when it only reads.
        queue = await context.read(Queue)
        await _Courier(self, context, queue).run()


class _Bell:
    """Keeps a ring that comes while nobody is waiting."""

    def __init__(self) -> None:
        self._event = trio.Event()

    def ring(self) -> None:
        self._event.set()

    async def wait(self) -> None:
        await self._event.wait()
        self._event = trio.Event()


class _Courier:
    def __init__(self, output: Output[Any], context: BridgeContext, queue: Queue) -> None:
        self._output, self._context, self._queue = output, context, queue
        self._settings: OutputSettings = output.settings
        self._work, self._unsaved, self._room = _Bell(), _Bell(), _Bell()
        self._last = "ready"

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._follow)
            nursery.start_soon(self._save)
            if self._settings.zones:
                nursery.start_soon(self._check_zones)
            while True:
                now = trio.current_time()
                for owed in self._queue.start(now):
                    nursery.start_soon(self._attempt, owed)
                self._show()
                with trio.move_on_at(self._queue.next_due(now)):
                    await self._work.wait()

    async def _alert(self, notification: Notification) -> dict[str, Any] | None:
        try:
            alert: dict[str, Any] = await self._context.query("/v1/alerts/{id}", id=notification.alert)
        except NotFound:
            return None
        return alert

    async def _follow(self) -> None:
        node = await self._context.query("/v1/status")
        async for entry in self._context.entries(self._queue.cursor):
            if entry["name"] == ALARM:
                notification = from_entry(entry, node)
                if wanted(self._settings, notification, await self._alert(notification)):
                    while not self._queue.add(entry["seq"], notification):
                        await self._room.wait()
                    self._work.ring()
            self._queue.cursor = entry["seq"]
            if entry["name"] == ALARM or entry["seq"] % SAVE_EVERY_ENTRIES == 0:
                self._unsaved.ring()
                await trio.lowlevel.checkpoint()

    async def _attempt(self, owed: Owed) -> None:
        queue, settings = self._queue, self._settings
        if alert := await self._alert(owed.notification):
            # What arrives late must not pass for an emergency that is still going on.
            now = {key: alert[key] for key in ("status", "active", "position")}
            owed.notification = structs.replace(owed.notification, **now)
        first = owed.fault is None
        over = not (alert and alert["active"])
        if not first and over and trio.current_time() - owed.failing_since >= settings.give_up_seconds:
            queue.abandon(owed, "its alert is closed")
            self._last = f"gave up on alert {owed.notification.alert[:8]}: {owed.fault}"
        elif failure := await self._deliver(owed):
            queue.failed(owed, str(failure), trio.current_time(), failure.pause)
        else:
            queue.delivered(owed)
            self._last = f"handed over alert {owed.notification.alert[:8]}"
        for bell in (self._work, self._unsaved, self._room):
            bell.ring()

    async def _deliver(self, owed: Owed) -> Undelivered | None:
        def reached(target: str) -> None:
            self._queue.reached(owed, short_hash(target).hex())
            self._unsaved.ring()

        targets = [one for one in self._output.targets if short_hash(one).hex() not in owed.reached]
        try:
            with trio.fail_after(self._settings.timeout_seconds):
                if targets:
                    await self._output.deliver(owed.notification, targets, reached)
        except Undelivered as failure:
            return failure
        except trio.TooSlowError:
            return Undelivered(f"it took longer than {self._settings.timeout_seconds:g} s")
        except Exception as error:  # noqa: BLE001
            # One notification that trips a library must not stop the others, nor log a secret.
            return Undelivered(f"it failed with {type(error).__name__}")
        return None

    def _failing(self) -> list[Owed]:
        return [one for one in self._queue.owed.values() if one.fault]

    def _show(self) -> None:
        failing, waiting = self._failing(), len(self._queue.owed)
        text = f"{waiting} waiting" + (f": {failing[-1].fault}" if failing else "") if waiting else self._last
        self._context.health("delivery", not failing, text)

    def _write(self, commit: Commit) -> None:
        self._queue.write(commit)
        name = self._context.name
        long_ago = trio.current_time() - PROBLEM_AFTER_SECONDS
        if stuck := [one for one in self._failing() if one.failing_since <= long_ago]:
            text = f"the output {name} on {self._context.node_name} cannot deliver: {stuck[0].fault}"
            commit.problem(f"output {name}", text)
        elif not self._queue.owed:
            commit.problem(f"output {name}", None)

    async def _save(self) -> None:
        while True:
            try:
                await self._context.commit(self._write)
            except NotStored:
                self._queue.written(stored=False)
                await trio.sleep(DISK_RETRY_SECONDS)
            else:
                self._queue.written(stored=True)
                await self._unsaved.wait()

    async def _check_zones(self) -> None:
        """A misspelt zone, or one that nobody here has joined, would otherwise be found out in a fire."""
        while True:
            here = {one["name"] for one in await self._context.query("/v1/entities")}
            heard = {
                normalise(zone["name"])
                for zone in await self._context.query("/v1/zones", all=True)
                if zone["joined"] or here.intersection(zone["members"] or ())
            }
            deaf = [zone for zone in self._settings.zones if normalise(zone) not in heard]
            text = f"nobody on this node is in {listed(deaf)}; use `tocsin zone join`" if deaf else "joined"
            self._context.health("zones", not deaf, text)
            await trio.sleep(ZONE_CHECK_SECONDS)
