"""A whole node with no I/O. The daemon and the simulator drive this same object.

A driver feeds it frames, time and operations, and then takes it through one cycle:
`settle`, `release`, commit `batch()`, `committed`. For an operation, `release` comes after the commit,
so that nothing leaves the node that the node might have to refuse.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from nacl.signing import SigningKey

from consensus._alert_state import Verdict
from consensus._envelope import NO_ALERT, Event
from gossip._dialler import Dialler
from gossip._receipts import gathering
from gossip._records import Archive
from gossip._router import Router
from gossip._state import Arrival, Checks, Station
from gossip._timers import World
from node._core.alert_agent import AlertAgent
from node._core.enrolment_agent import EnrolmentAgent
from node._core.journal import Entry, Journal
from node._core.monitor_agent import MonitorAgent
from node._core.reporting import tell_contact
from node._core.retention_agent import RetentionAgent
from node._core.signing import Author
from node._core.upkeep_agent import UpkeepAgent
from node._core.vote_agent import VoteAgent
from node._response.agent import ResponseAgent


@dataclass(frozen=True, slots=True)
class Batch:
    """To be written all or not at all."""

    events: list[Event]
    records: dict[str, dict[bytes, bytes | None]]
    entries: list[Entry]
    time: int
    pruned: Sequence[bytes] = ()
    """Alerts whose stored events are deleted first."""
    journal_through: int = 0
    """The last journal entry to delete."""

    def __bool__(self) -> bool:
        return bool(self.events or self.records or self.entries)


class Core:
    def __init__(
        self,
        signer: SigningKey,
        archive: Archive,
        world: World,
        checks: Checks | None = None,
        *,
        supervised: bool = False,
    ) -> None:
        """Unless `supervised`, a fault in an agent is raised, as tests and the simulator want."""
        self._supervised = supervised
        station = self.station = Station(signer, archive, world, checks or Checks())
        router = self.router = Router(station)
        author = self.author = Author(station)
        journal = self.journal = Journal(world, archive.last_entry())
        self.dialler = Dialler(station)
        self.alerts = AlertAgent(station, router, author, journal)
        self.votes = VoteAgent(station, author, self.revisit)
        self.response = ResponseAgent(station, author, journal, self.alerts, self.revisit)
        self.upkeep = UpkeepAgent(station, author, journal)
        self.enrolment = EnrolmentAgent(station, router, author, journal)
        self.monitor = MonitorAgent(station, router, journal, partial(tell_contact, station, author))
        self.retention = RetentionAgent(station, journal, self.revisit)
        # Alerts that are active, under a vote, or holding events that could yet count. Only these are
        # judged again at start-up and when trust changes.
        self._watched = dict.fromkeys(station.records.scan("watch", bool))
        self._stale: dict[bytes, None] = {}
        self._version = -1
        self._revoked = {fed: self._revoked_in(fed) for fed in station.ledger.registries}
        self._keys = set(station.ledger.keyring.secrets)
        self._unreleased: list[Arrival] = []
        self._to_spread: dict[bytes, None] = {}
        self._to_acknowledge: dict[bytes, None] = {}

    @contextmanager
    def _agent(self, name: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self._supervised:
                raise
            self.monitor.failed(name, error, self._restart_agents)

    def _restart_agents(self) -> None:
        """Agents keep nothing that they cannot rebuild by looking at every watched alert again."""
        self.votes.restart()
        self._version = -1

    def revisit(self, alert: bytes) -> None:
        self._stale[alert] = None

    def receive(self, peer: bytes, body: bytes) -> None:
        with self._agent("gossip"):
            self.router.receive(peer, body)

    def outgoing(self, peer: bytes) -> bytes:
        data = self.router.outgoing(peer)
        if self.router.relayed:
            self.station.timers.after(gathering(self.station), "traffic", self.alerts.note_traffic)
        return data

    def settle(self) -> None:
        """Runs the timers that are due, and lets the agents answer all that has happened."""
        station = self.station
        while action := station.timers.next_due():
            with self._agent("timer"):
                action()
        if self.router.receipts.answered or self.router.receipts.poked:
            with self._agent("alert"):
                self.alerts.note_traffic()
        self._stale |= self.router.parcels.shortened
        self.router.parcels.shortened.clear()
        ledger = station.ledger
        while station.arrivals or self._stale or ledger.touched or self._version != ledger.version:
            arrivals, station.arrivals = station.arrivals, []
            self._unreleased += arrivals
            touched, ledger.touched = ledger.touched, {}
            for fed in touched:
                self._revocations_changed(fed)
            if self._version != ledger.version:
                self._version = ledger.version
                self._trust_changed()
            elif touched:
                self._stale |= {alert: None for alert in self._watched if ledger.home(alert) in touched}
            self._digest([arrival.event for arrival in arrivals])

    def _revoked_in(self, fed: bytes) -> tuple[set[bytes], set[bytes]]:
        """The ids of the standing revocations, and the keys that they touch."""
        registry = self.station.ledger.registry(fed)
        if not registry.revokes:
            return set(), set()
        trust = registry.trust
        keys = {key for key, grants in trust.grants_by_key.items() if any(map(trust.revoked, grants))}
        return {one.event.id for one in trust.revocations}, keys

    def _revocations_changed(self, fed: bytes) -> None:
        """A closed alert reopens if the ballots that closed it have lost their authority."""
        then, now = self._revoked.get(fed, (set(), set())), self._revoked_in(fed)
        if now != then:
            self._revoked[fed] = now
            signed = [event for event, _ in self.station.archive.signed_by(fed, now[1] | then[1])]
            self._stale |= dict.fromkeys(event.alert for event in (*signed, *self.station.unsaved))

    def _trust_changed(self) -> None:
        station = self.station
        self._stale |= self._watched
        for name in sorted(station.ledger.keyring.secrets.keys() - self._keys):
            self._keys.add(name)
            self._stale |= dict.fromkeys(
                key[len(name) :] for key in station.records.scan("unread", bool, name)
            )
        with self._agent("upkeep"):
            self.upkeep.run()

    def _digest(self, events: list[Event]) -> None:
        station, known = self.station, set()
        for event in events:
            if event.alert == NO_ALERT:
                with self._agent("upkeep"):
                    self.upkeep.note(event)
                continue
            if event.sealed and event.sealed.key not in station.ledger.keyring.secrets:
                station.records.put("unread", event.sealed.key + event.alert, True)
            mark = self.alerts.mark(event.alert)
            if mark is not None:
                known.add(event.alert)
            if event.kind != "confirm" or mark is None or mark.status == "triggered":
                self._stale[event.alert] = None
        stale, self._stale = self._stale, {}
        stale.pop(NO_ALERT, None)
        for event in events:
            if event.alert in known:
                self._hear(event)
        for alert in stale:
            self._review(alert)
        for event in events:
            if event.kind == "ballot" and event.alert not in known:
                self._hear(event)

    def _hear(self, event: Event) -> None:
        with self._agent("alert"):
            if verdict := self.station.ledger.verdict(event.alert):
                self.alerts.heard(event, verdict)

    def _review(self, alert: bytes) -> None:
        station = self.station
        self._to_spread[alert] = None
        verdict: Verdict | None = None
        watch = True
        with self._agent("alert"):
            verdict = station.ledger.verdict(alert)
            if verdict is None:
                watch = station.ledger.home(alert) is not None
            else:
                since = self.journal.last
                self.alerts.review(alert, verdict)
                with self._agent("vote"):
                    watch = self.votes.review(alert, verdict) or verdict.active or not verdict.settled
                with self._agent("response"):
                    self.response.review(alert, verdict, since)
        if verdict is not None and verdict.active:
            station.active[alert] = None
        else:
            station.active.pop(alert, None)
        if verdict is None or verdict.active:
            self._to_acknowledge[alert] = None
        if watch and alert not in self._watched:
            self._watched[alert] = None
            station.records.put("watch", alert, True)
        elif not watch and alert in self._watched:
            del self._watched[alert]
            station.records.delete("watch", alert)
        if not watch:
            self.votes.forget(alert)

    def release(self) -> None:
        arrivals, self._unreleased = self._unreleased, []
        alerts, self._to_spread = self._to_spread, {}
        with self._agent("gossip"):
            self.router.release(arrivals, alerts)

    def batch(self) -> Batch:
        station = self.station
        changes = (station.unsaved, station.records.pending, self.journal.unsaved)
        return Batch(*changes, station.world.wall(), self.retention.pruned, self.retention.journal_through)

    def committed(self) -> None:
        station = self.station
        station.unsaved, station.records.pending, self.journal.unsaved = [], {}, []
        self.router.receipts.forget(self.retention.pruned)
        self.retention.pruned, self.retention.journal_through = [], 0
        self.router.receipts.stored(self._to_acknowledge)
        self._to_acknowledge.clear()
        station.ledger.release(self._watched.__contains__)
