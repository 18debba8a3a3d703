"""Drives the exchange with real time, a real disk and real links."""

import sqlite3
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import TypeVar

import trio

from consensus._cbor import Malformed
from gossip._frames import Splitter
from gossip._libp2p import FOREIGN, Broken
from gossip._transport import Transport
from node._base.errors import NotStored
from node._core import journal
from node._core.core import Core
from node._runtime.runtime import Runtime
from node._sos.alerts import AccessCache, group
from node._sos.circuits import News
from node._sos.frames import PROTOCOL
from node._sos.recording import RecordingManager
from node._sos.relay import Relay
from node._sos.spool import Spool
from node._sos.tables import settings_of
from node._sos.transfer import Exchange
from node._sos.view import LinkState

JOURNAL_NAME = "tocsin.sos"
REVIEW_SECONDS = 0.5
# Short, because TCP waits ever longer between its own tries, and a link may be back at any moment.
CONNECT_SECONDS = 1.4
RETRY_SECONDS = 0.2
REBUFFED_SECONDS = 1.0
PATIENT_RETRY_SECONDS = 10.0
ALERT_LINK_SECONDS = 5.0
IDLE_SECONDS = 30.0
# A direct link gets this long, before a way through other members is sought too.
DIRECT_SECONDS = 0.9
SEEK_SECONDS = 1.9
# Every member passes a search on, so one that keeps failing is made less often.
EAGER_SECONDS = 60.0
PATIENT_SEEK_SECONDS = 10.0
CLOSED_SEEK_SECONDS = 120.0
# For this long, having no link yet is not called a fault.
CONNECTING_SECONDS = 4.0
BATCH_MESSAGES = 32
# Between commits, so that many streams share one, and the disk is mostly free for alerts.
COMMIT_SECONDS = 0.08
# Left for the alerts.
RESERVED_DISK_BYTES = 32 * 1024 * 1024

T = TypeVar("T")


@dataclass
class _Commit:
    done: trio.Event = field(default_factory=trio.Event)
    fault: object = None


class Service:
    def __init__(self, node: Runtime, spool: Spool, relay: Relay) -> None:
        self.node, self.spool, self._relay = node, spool, relay
        state, cache = node.core.state, AccessCache()
        self.exchange = Exchange(
            state.signing_key, spool, state.clock, lambda alert: cache.access(node.core, alert)
        )
        settings = settings_of(node.core)
        self.manager = RecordingManager(self.exchange, settings.spool_megabytes << 20, settings.keep_seconds)
        self._turn = trio.Lock()
        self._commit, self._wake = _Commit(), trio.Event()
        self._unfetched = set(state.active)
        self._ready: dict[bytes, bytes] = {}
        self._busy_at: dict[bytes, float] = {}
        self._wanted: dict[bytes, bool] = {}
        self._up_at: dict[bytes, float] = {}
        self._relayed: dict[bytes, Splitter] = {}
        """The peers whose link is a circuit. Those in `_up_at` have a direct one."""
        self._unlinked_since: dict[bytes, float] = {}
        self._sought_at: dict[bytes, float] = {}
        self._off: set[bytes] = set()
        self._dialling: set[bytes] = set()
        self._calls: dict[bytes, trio.CancelScope] = {}
        self.exchange.yields_to = self._alerts_first
        self._transport: Transport | None = None
        self._fault = self._unscrubbed = False

    async def write(self, change: Callable[[], T]) -> T:
        """Returns once the change is on disk. Raises NotStored if none of it is.

        A change that refuses must do so with the spool in order, for it shares its commit with others.
        """
        async with self._turn:
            if self._transport is None:
                raise NotStored("This node's recordings are not open.")
            commit = self._commit
            try:
                result = change()
                self.manager.digest()
            except sqlite3.Error as error:
                self._settle(error)
            else:
                if not self.spool.dirty:
                    self._send()
                    return result
            finally:
                self._wake.set()
        await commit.done.wait()
        if commit.fault is not None:
            raise NotStored(f"This node cannot store the recording: {commit.fault}.")
        return result

    async def _keep_committing(self) -> None:
        while True:
            await self._wake.wait()
            self._wake = trio.Event()
            if not self.spool.dirty:
                continue
            async with self._turn:
                try:
                    # In a thread, so that an alert is not kept waiting by the disk.
                    await trio.to_thread.run_sync(self.spool.commit)
                except sqlite3.Error as error:
                    self._settle(error)
                else:
                    self._settle(None)
            await trio.sleep(COMMIT_SECONDS)

    def _settle(self, fault: object) -> None:
        commit, self._commit = self._commit, _Commit()
        commit.fault, self._fault = fault, fault is not None
        commit.done.set()
        if fault is None:
            self._send()
            return
        self.spool.rollback()
        self.exchange.arrivals.clear()
        # Their cursors and acknowledgements may speak of frames that are now gone.
        for peer in list(self.exchange.links):
            self.exchange.link_down(peer)
            self._end_circuit(peer)
            if self._transport:
                self._transport.close(peer)

    def _send(self) -> None:
        for peer in self.exchange.links:
            if peer in self._relayed:
                if data := self.exchange.outgoing(peer):
                    self._relay.send(peer, data)
            # One batch at a time, so that a peer which does not read makes nothing pile up here.
            elif self._transport and peer not in self._ready and (data := self.exchange.outgoing(peer)):
                self._ready[peer] = data
                self._transport.wake(peer)

    async def link_up(self, peer: bytes) -> None:
        if self.is_stranger(peer):
            raise Broken("it is not a member")
        now = self._busy_at[peer] = self._up_at[peer] = trio.current_time()
        self._end_circuit(peer)
        self._off.discard(peer)
        # A second handshake would crowd a slow link. Only one end gives way at once, or both calls might die.
        if call := self._calls.get(peer):
            call.deadline = now if self.exchange.key > peer else now + REBUFFED_SECONDS
        await self._for_link(lambda: self.exchange.link_up(peer))

    async def link_down(self, peer: bytes) -> None:
        self.exchange.link_down(peer)
        self._ready.pop(peer, None)
        self._busy_at.pop(peer, None)
        self._up_at.pop(peer, None)

    def _end_circuit(self, peer: bytes) -> None:
        self._relay.close(peer)
        if self._relayed.pop(peer, None):
            self.exchange.link_down(peer)

    async def _follow_circuits(self) -> None:
        while True:
            by_peer: dict[bytes, list[News]] = {}
            for one in await self._relay.news():
                by_peer.setdefault(one.peer, []).append(one)
            # Side by side, so that they share a commit.
            async with trio.open_nursery() as nursery:
                for peer, news in by_peer.items():
                    nursery.start_soon(self._follow_circuit, peer, news)

    async def _follow_circuit(self, peer: bytes, news: list[News]) -> None:
        def begin() -> None:
            if peer in self._up_at:
                self._relay.close(peer)
                return
            self._relayed[peer], self._busy_at[peer] = Splitter(), trio.current_time()
            self._off.discard(peer)
            self.exchange.link_up(peer)

        try:
            for kind, same in groupby(news, key=lambda one: one.kind):
                if kind == "up":
                    await self._for_link(begin)
                elif kind == "data" and peer in self._relayed:
                    await self.receive(peer, self._relayed[peer].feed(b"".join(one.data for one in same)))
                elif kind == "off":
                    self._off.add(peer)
                elif kind == "down" and self._relayed.pop(peer, None):
                    self.exchange.link_down(peer)
        except (Broken, Malformed):
            self._end_circuit(peer)

    def link_state(self, peer: bytes) -> tuple[LinkState, tuple[bytes, ...]]:
        """How frames get to or from a node, and through which others; or why they do not."""
        if peer in self._relayed:
            return "relayed", self._relay.through(peer)
        if peer in self._up_at:
            return "direct", ()
        if peer in self._off:
            return "off", ()
        now = trio.current_time()
        return "connecting" if now - self._unlinked_since.get(
            peer, now
        ) < CONNECTING_SECONDS else "no_path", ()

    def _seek_circuits(self, now: float) -> None:
        unlinked = self._wanted.keys() - self.exchange.links.keys()
        self._unlinked_since = {peer: self._unlinked_since.get(peer, now) for peer in unlinked}
        self._sought_at = {peer: when for peer, when in self._sought_at.items() if peer in unlinked}
        for peer, since in self._unlinked_since.items():
            if not self._wanted[peer]:
                pause = CLOSED_SEEK_SECONDS
            elif now - since > EAGER_SECONDS:
                pause = PATIENT_SEEK_SECONDS
            else:
                pause = SEEK_SECONDS
            if now >= (self._sought_at[peer] + pause if peer in self._sought_at else since + DIRECT_SECONDS):
                self._sought_at[peer] = now
                self._relay.seek(peer)

    def _alerts_first(self, peer: bytes) -> bool:
        """After an outage the link for alerts is being made too. Not for long: the two may never have one."""
        first_hop = next(iter(self._relay.through(peer)), peer)
        link = self.node.core.state.links.get(first_hop)
        if link is not None and link.hello is not None:
            return bool(link.outbox)
        return trio.current_time() - self._up_at.get(peer, 0) < ALERT_LINK_SECONDS

    async def receive(self, peer: bytes, bodies: list[bytes]) -> None:
        def take(some: list[bytes]) -> None:
            for body in some:
                self.exchange.receive(peer, body)

        self._busy_at[peer] = trio.current_time()
        # A few at a time, so that an alert gets its turn in the middle of a backlog.
        for start in range(0, len(bodies), BATCH_MESSAGES):
            await self._for_link(partial(take, bodies[start : start + BATCH_MESSAGES]))

    async def _for_link(self, change: Callable[[], object]) -> None:
        """What was not stored is not acknowledged, and comes again on the next link."""
        try:
            await self.write(change)
        except Malformed as fault:
            self.refused(fault.cause)
            raise Broken(str(fault)) from None
        except NotStored as fault:
            self.refused("not-stored")
            raise Broken(str(fault)) from None

    def outgoing(self, peer: bytes) -> bytes:
        return self._ready.pop(peer, b"") or (b"" if self._turn.locked() else self.exchange.outgoing(peer))

    def is_stranger(self, peer: bytes) -> bool:
        return self.node.core.state.find_member(peer) is None

    def refused(self, cause: str) -> None:
        self.node.refused(f"sos-{cause}")

    async def run(self) -> None:
        """Returns when SOS is disabled."""
        node, after = self.node, self.node.core.journal.last
        try:
            with node.links.transport.beside(PROTOCOL, self) as transport, self._relay.listening():
                self._transport, transport.connect_seconds = transport, CONNECT_SECONDS
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(self._keep_committing)
                    nursery.start_soon(self._follow_circuits)
                    while (settings := await node.read(settings_of)).enabled:
                        self.manager.spool_bytes = settings.spool_megabytes << 20
                        self.manager.keep_seconds = settings.keep_seconds
                        entries = node.entries(after)
                        with suppress(NotStored):
                            await self._review(transport, nursery, entries)
                            after = entries[-1].seq if entries else after
                        with suppress(NotStored):
                            await self._tell()
                        await trio.sleep(REVIEW_SECONDS)
                    nursery.cancel_scope.cancel()
        finally:
            self._transport = None
            self._settle("SOS was stopped")

    async def _review(self, transport: Transport, nursery: trio.Nursery, news: list[journal.Entry]) -> None:
        exchange, now = self.exchange, trio.current_time()

        free = self.node.core.monitor.free_bytes
        exchange.room = free is None or free >= RESERVED_DISK_BYTES

        def wanted_links() -> tuple[bool, dict[bytes, bool]]:
            # The journal has those that were closed before they came.
            alerts = {*self._unfetched, *(one.alert for one in news if one.alert)} - self.spool.tracks.keys()
            self._unfetched = set()
            for alert in alerts:
                access = exchange.access(alert)
                if access and access.origin == exchange.key:
                    self.spool.open(alert, own=True)
                elif access and exchange.key in access.nodes:
                    exchange.fetch(alert)
                elif access and access.active:
                    self._unfetched.add(alert)
            return self.manager.review(), exchange.wanted_links()

        deleted, self._wanted = await self.write(wanted_links)
        self._unscrubbed |= deleted
        async with self._turn:
            if self._unscrubbed and not self.spool.dirty:
                with suppress(sqlite3.Error):
                    await trio.to_thread.run_sync(self.spool.scrub)
                    self._unscrubbed = False
        for peer in self._wanted.keys() - self._up_at.keys() - self._dialling:
            self._dialling.add(peer)
            nursery.start_soon(self._dial, transport, peer)
        for peer, busy_at in self._busy_at.items():
            if peer not in self._wanted and now - busy_at > IDLE_SECONDS:
                transport.close(peer)
                self._end_circuit(peer)
        self._seek_circuits(now)

    def _answered(self, peer: bytes, secured: trio.Event) -> None:
        if call := self._calls.pop(peer, None):
            call.deadline = float("inf")
        secured.set()

    async def _dial(self, transport: Transport, peer: bytes) -> None:
        """Both ends call, since either may be the only one that can."""
        while peer in self._wanted and peer not in self._up_at:
            began, secured, cause = trio.current_time(), trio.Event(), ""
            with trio.CancelScope() as self._calls[peer]:
                addresses = self.node.core.dialler.addresses(peer)
                cause = await transport.dial(peer, addresses, partial(self._answered, peer, secured))
            self._calls.pop(peer, None)
            if cause == FOREIGN:
                self._off.add(peer)
            patient = cause == FOREIGN or not self._wanted.get(peer) or peer in self._relayed
            # One that hangs up at once has a full disk, or does not know us yet.
            rebuffed = secured.is_set() and trio.current_time() - began < REBUFFED_SECONDS
            pause = REBUFFED_SECONDS if rebuffed else RETRY_SECONDS
            await trio.sleep(PATIENT_RETRY_SECONDS if patient else pause)
        self._dialling.discard(peer)

    async def _tell(self) -> None:
        notes, pairs = list(self.manager.notes), await self.write(self.manager.new_matches)
        if self.exchange.refused:
            self.node.core.state.dropped["sos-not-a-responder"] += self.exchange.refused
            self.exchange.refused = 0

        def write(core: Core) -> None:
            name = core.state.name
            core.monitor.report("sos", f"{name} cannot store SOS recordings" if self._fault else None)
            for alert, text in notes:
                core.journal.write(JOURNAL_NAME, name, text, alert)
            for pair in pairs:
                group(core, *pair)

        if notes or pairs or self._fault != ("sos" in self.node.core.monitor.problems):
            await self.node.write(write)
            del self.manager.notes[: len(notes)]
