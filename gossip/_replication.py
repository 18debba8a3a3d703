"""Keeping the members of a federation equal: push at once, and pull to repair."""

from collections import deque
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import partial

from consensus._bodies import DECISIVE
from consensus._envelope import NO_ALERT, Event
from gossip import _budget
from gossip._frames import MAX_RANGES, Differ, Events, Pruned, Range, Sync, SyncHint
from gossip._outbox import event_item
from gossip._pruned import is_stale
from gossip._reconcile import ALERT_LANE, TRUST_LANE
from gossip._state import Arrival, Link, NodeState

PULL_DELAY = 0.1
PULL_PATIENCE = 3.0
RETRY_OVER_BUDGET = 5.0
MAX_OPEN_RANGES = 100_000
MAX_PRUNED = 200_000


@dataclass
class _Pull:
    lane: tuple[bytes, bytes]
    todo: deque[Range]
    asked_at: float = 0.0


class Replication:
    def __init__(self, state: NodeState, on_pulled: Callable[[Link, bytes], None]) -> None:
        self._state = state
        self._on_pulled = on_pulled
        self._pulls: dict[bytes, dict[bytes, _Pull]] = {}
        self._copies: set[tuple[Link, bytes]] = set()
        """Links on which an event has come again in this step, and so need not be sent it."""

    def forget(self, link: Link) -> None:
        self._pulls.pop(link.peer, None)

    def push(self, arrivals: Iterable[Arrival]) -> None:
        for arrival in arrivals:
            self._push(arrival)
        self._copies.clear()

    def _push(self, arrival: Arrival) -> None:
        event = arrival.event
        item = event_item(event)
        for link in self._state.neighbours(event.fed):
            if event.kind in DECISIVE and not arrival.quiet:
                # It has come back to life, and the peer will need its history after all.
                link.pruned.discard(event.alert)
            if link is arrival.link or (link, event.id) in self._copies:
                continue
            if arrival.quiet:
                self.send_sync_hint(link, event.fed)
            elif event.kind in DECISIVE:
                link.outbox.urgent(self._account(event)[0], item)
            elif event.alert == NO_ALERT:
                link.outbox.trust(item)
            else:
                link.outbox.later(item)

    def send_sync_hint(self, link: Link, fed: bytes) -> None:
        self._state.timers.after(
            PULL_DELAY, ("nudge", link, fed), partial(link.send_later, SyncHint(fed), fed)
        )

    def _account(self, event: Event) -> tuple[bytes, _budget.Rate, bytes | None]:
        """Whose budget an event is charged to, at what rate, and the node that it should have begun at."""
        trust_log = self._state.ledger.trust_log(event.fed)
        signer = trust_log.grants.get(event.grant)
        if signer is None or signer.key != event.author:
            return b"unknown", _budget.UNKNOWN, None
        # Keys are free to make, so guests share their sponsor's account, and devices their owner's.
        payer = signer
        while payer.issuer is not None and (payer.device or not payer.verified):
            payer = payer.issuer
        if not signer.verified:
            return b"guests" + payer.key, _budget.GUESTS, signer.node
        return (b"devices" if signer.device else b"") + payer.key, _budget.VERIFIED, signer.node

    def _affords(self, link: Link, event: Event) -> bool:
        payer, rate, node = self._account(event)
        budgets = self._state.budgets
        name: Hashable = payer if node == link.peer else (payer, link.peer if node is None else "relayed")
        rate = rate.times(1 if node in (None, link.peer) else _budget.RELAYED)
        if event.kind in DECISIVE:
            alone = _budget.ONE_ALERT.times(1 if node == link.peer else _budget.RELAYED)
            crowded = len(self._state.ledger.alert_events(event.alert).decisive) >= _budget.FREE_EVENTS
            if crowded and not budgets.spend(1, ((name, event.alert), alone)):
                return False
        return budgets.spend(_budget.units(len(event.raw)), (name, rate))

    def on_events(self, link: Link, frame: Events) -> None:
        state, stale = self._state, {}
        for event in state.parsed(frame.events):
            if event.fed not in link.shared:
                state.dropped["not-a-member"] += 1
            elif state.ledger.holds(event):
                self._copies.add((link, event.id))
            elif self._is_stale(event, live=not frame.quiet):
                stale[event.alert] = True
            elif not state.verify(event):
                continue
            elif not self._affords(link, event):
                state.dropped["over-budget"] += 1
                self.pull_soon(link, event.fed, RETRY_OVER_BUDGET)
            else:
                state.add(event, link, quiet=frame.quiet)
                if not frame.quiet and event.kind in DECISIVE and self._outran(event):
                    self.pull_soon(link, event.fed)

        if stale:
            link.send(Pruned(tuple(stale)))

    def _is_stale(self, event: Event, *, live: bool) -> bool:
        state = self._state
        return (
            event.alert != NO_ALERT
            and not state.ledger.alert_events(event.alert).events
            and is_stale(state.records, event, live=live)
        )

    def on_pruned(self, link: Link, frame: Pruned) -> None:
        if link.shared and len(link.pruned) < MAX_PRUNED:
            link.pruned.update(frame.alerts)

    def _outran(self, event: Event) -> bool:
        """Whether something that the event rests on has not come yet."""
        ledger = self._state.ledger
        held = ledger.alert_events(event.alert).events
        return event.grant not in ledger.trust_log(event.fed).grants or any(
            ref not in held for ref in event.refs
        )

    def on_sync_hint(self, link: Link, frame: SyncHint) -> None:
        if frame.fed in link.shared:
            self.pull_soon(link, frame.fed)

    def pull_soon(self, link: Link, fed: bytes, delay: float = PULL_DELAY) -> None:
        self._state.timers.after(delay, ("pull", link, fed), partial(self.pull, link, fed))

    def pull(self, link: Link, fed: bytes) -> None:
        """Trust and zones first, so that the alerts make sense when they come."""
        state = self._state
        if state.links.get(link.peer) is not link or fed not in link.shared:
            return
        running = self._pulls.get(link.peer, {}).get(fed)
        if running is not None and state.clock.now() - running.asked_at < PULL_PATIENCE:
            self.pull_soon(link, fed, 5 * PULL_DELAY)
        else:
            self._begin(link, fed, TRUST_LANE)

    def _begin(self, link: Link, fed: bytes, lane: tuple[bytes, bytes]) -> None:
        pull = _Pull(lane, deque([self._state.inventory(fed).summary(lane)]))
        self._pulls.setdefault(link.peer, {})[fed] = pull
        self._ask(link, fed, pull)

    def _ask(self, link: Link, fed: bytes, pull: _Pull) -> None:
        pull.asked_at = self._state.clock.now()
        link.send(Sync(fed, tuple(pull.todo.popleft() for _ in range(min(MAX_RANGES, len(pull.todo))))))

    def on_sync(self, link: Link, frame: Sync) -> None:
        state = self._state
        if frame.fed not in link.shared:
            return
        if not frame.ranges:
            link.outbox.release_history()
            return
        differing: list[Range] = []
        for asked in frame.ranges:
            lacking, parts = state.inventory(frame.fed).answer(asked)
            if link.pruned:
                lacking = [key for key in lacking if key[: len(NO_ALERT)] not in link.pruned]
            link.outbox.catch_up(frame.fed, lacking, state.active)
            differing += parts
        # Behind the trust events, so that the asker has them all when it reads the last answer.
        link.send_later(Differ(frame.fed, tuple(differing)), frame.fed)

    def on_differ(self, link: Link, frame: Differ) -> None:
        fed = frame.fed
        pull = self._pulls.get(link.peer, {}).get(fed)
        if pull is None or fed not in link.shared:
            return
        for theirs in frame.ranges:
            if len(pull.todo) < MAX_OPEN_RANGES:
                pull.todo += self._state.inventory(fed).narrow(theirs)
        if pull.todo:
            self._ask(link, fed, pull)
        elif pull.lane == TRUST_LANE:
            link.synced.add(fed)
            self._begin(link, fed, ALERT_LANE)
        else:
            del self._pulls[link.peer][fed]
            link.send(Sync(fed, ()))
            self._on_pulled(link, fed)
