"""All the events that one node holds, and what they mean.

Trust and zones are always in memory. An alert's events are loaded when something touches it, so
starting a node costs the same however many closed alerts it has stored.
"""

from collections.abc import Callable, Iterable, Iterator

from nacl.signing import SigningKey

from consensus._alert_state import Verdict, judge
from consensus._bodies import DECISIVE, Raise, ZoneKey
from consensus._chain import Member
from consensus._envelope import NO_ALERT, Event, alert_id
from consensus._sealing import Keyring
from consensus._trust_log import Registry

MAX_IDLE_CASES = 256


class Case:
    """The events about one alert. Confirmations may come from any federation that it reached."""

    def __init__(self, name: bytes) -> None:
        self.id = name
        self.clear()

    def clear(self) -> None:
        self.events: dict[bytes, Event] = {}
        self.decisive: list[Event] = []
        self.confirms: list[Event] = []
        self.home: bytes | None = None
        self.cached: tuple[object, Verdict | None] = (None, None)

    def add(self, event: Event) -> None:
        self.events[event.id] = event
        if event.kind in DECISIVE:
            self.decisive.append(event)
        elif event.kind == "confirm":
            self.confirms.append(event)

    def reports(self) -> list[Event]:
        return [event for event in self.decisive if event.kind == "raise"]


class Ledger:
    def __init__(self, node: SigningKey, load: Callable[[bytes], Iterable[Event]]) -> None:
        self._load = load
        self._cases: dict[bytes, Case] = {}
        self._kept = 0
        self.registries: dict[bytes, Registry] = {}
        self.keyring = Keyring(node)
        self.joined: list[bytes] = []
        """The federations whose whole history this node replicates: its own first, the latest last."""
        self.version = 0
        """Changes whenever `joined` does, or the trust, zones or keys of a federation in it."""
        self.touched: dict[bytes, None] = {}
        """The federations, joined or not, whose trust has changed since the caller last emptied this."""
        for event in load(NO_ALERT):
            self.add(event)

    def registry(self, fed: bytes) -> Registry:
        return self.registries.get(fed) or Registry(fed)

    @property
    def size(self) -> int:
        """How many trust and zone events are held."""
        return sum(len(registry.events) for registry in self.registries.values())

    def set_joined(self, feds: Iterable[bytes]) -> None:
        self.joined = list(feds)
        self.version += 1

    def case(self, alert: bytes) -> Case:
        if alert not in self._cases:
            case = self._cases[alert] = Case(alert)
            for event in self._load(alert):
                case.add(event)
        return self._cases[alert]

    def get(self, fed: bytes, key: bytes) -> Event | None:
        alert, name = key[: len(NO_ALERT)], key[len(NO_ALERT) :]
        return (self.registry(fed).events if alert == NO_ALERT else self.case(alert).events).get(name)

    def holds(self, event: Event) -> bool:
        return self.get(event.fed, event.key) is not None

    def add(self, event: Event) -> None:
        """The event must be verified, and not held yet."""
        if event.alert != NO_ALERT:
            self.case(event.alert).add(event)
            return
        registry = self.registries[event.fed] = self.registry(event.fed)
        before = registry.version
        registry.add(event)
        learnt = isinstance(event.body, ZoneKey) and self.keyring.learn(event, event.body)
        if learnt or registry.version != before:
            self.touched[event.fed] = None
            self.version += event.fed in self.joined

    def home(self, alert: bytes) -> bytes | None:
        """The federation that decides this alert. The id binds it, so no other can claim the alert."""
        case = self.case(alert)
        for event in case.decisive if case.home is None else ():
            body = self.keyring.read(event) if event.kind == "raise" else None
            if isinstance(body, Raise) and alert_id(event.fed, event.author, body) == alert:
                case.home = event.fed
        return case.home

    def verdict(self, alert: bytes) -> Verdict | None:
        case, fed = self.case(alert), self.home(alert)
        if fed not in self.registries:
            return None
        registry = self.registries[fed]
        stamp = (self.version, registry.version, len(case.decisive))
        if case.cached[0] != stamp:
            events = (event for event in case.decisive if event.fed == fed)
            case.cached = (stamp, judge(events, registry, self.keyring.read, member=fed in self.joined))
        return case.cached[1]

    def confirmer(self, event: Event, verdict: Verdict) -> Member | None:
        """Who confirmed, if this confirms a live report and its author is anyone who may."""
        if event.fed not in self.joined or not any(report.event.id in event.refs for report in verdict.live):
            return None
        signer = self.registry(event.fed).trust.authority(event)
        return signer.principal if signer is not None else None

    def confirmers(self, verdict: Verdict) -> Iterator[tuple[Event, Member]]:
        for event in self.case(verdict.report.event.alert).confirms:
            if member := self.confirmer(event, verdict):
                yield event, member

    def dossier(self, verdict: Verdict) -> list[Event]:
        """All that an outsider needs to reach the same verdict. Each event follows its proof."""
        registry = verdict.registry
        events = [report.event for report in verdict.reports.values()]
        events += [step.event for step in verdict.steps.values() if step.event.kind != "raise"]
        if policy := registry.trust.policy_event:
            events.append(policy)
        ordered = [one for event in events for one in (*registry.proof(registry.grants[event.grant]), event)]
        ordered += registry.revocation_proof(report.raiser for report in verdict.reports.values())
        return list({event.id: event for event in ordered}.values())

    def release(self, keep: Callable[[bytes], bool]) -> None:
        """Forget idle cases. Only to be called when every event is on disk."""
        if len(self._cases) > self._kept + MAX_IDLE_CASES:
            self._cases = {alert: case for alert, case in self._cases.items() if keep(alert)}
            self._kept = len(self._cases)
