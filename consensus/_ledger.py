"""All the events that one node holds, and what they mean.

Trust and zones are always in memory. An alert's events are loaded when something touches it, so
starting a node costs the same however many closed alerts it has stored.
"""

from collections.abc import Callable, Iterable, Iterator

from nacl.signing import SigningKey

from consensus._alert_state import AlertState, reduce_alert
from consensus._bodies import DECISIVE, Raise, ZoneKey
from consensus._chain import Member
from consensus._envelope import NO_ALERT, Event, alert_id
from consensus._sealing import Keyring
from consensus._trust_log import TrustLog

MAX_IDLE_ALERTS = 256


class AlertEvents:
    """The events about one alert. Confirmations may come from any federation that it reached."""

    def __init__(self, name: bytes) -> None:
        self.id = name
        self.clear()

    def clear(self) -> None:
        self.events: dict[bytes, Event] = {}
        self.decisive: list[Event] = []
        self.confirms: list[Event] = []
        self.home: bytes | None = None
        self.cached: tuple[object, AlertState | None] = (None, None)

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
        self._alerts: dict[bytes, AlertEvents] = {}
        self._kept = 0
        self.trust_logs: dict[bytes, TrustLog] = {}
        self.keyring = Keyring(node)
        self.joined: list[bytes] = []
        """The federations whose whole history this node replicates: its own first, the latest last."""
        self.version = 0
        """Changes whenever `joined` does, or the trust, zones or keys of a federation in it."""
        self.touched: dict[bytes, None] = {}
        """The federations, joined or not, whose trust has changed since the caller last emptied this."""
        for event in load(NO_ALERT):
            self.add(event)

    def trust_log(self, fed: bytes) -> TrustLog:
        return self.trust_logs.get(fed) or TrustLog(fed)

    @property
    def size(self) -> int:
        """How many trust and zone events are held."""
        return sum(len(trust_log.events) for trust_log in self.trust_logs.values())

    def set_joined(self, feds: Iterable[bytes]) -> None:
        self.joined = list(feds)
        self.version += 1

    def alert_events(self, alert: bytes) -> AlertEvents:
        if alert not in self._alerts:
            alert_events = self._alerts[alert] = AlertEvents(alert)
            for event in self._load(alert):
                alert_events.add(event)
        return self._alerts[alert]

    def get(self, fed: bytes, key: bytes) -> Event | None:
        alert, name = key[: len(NO_ALERT)], key[len(NO_ALERT) :]
        return (self.trust_log(fed).events if alert == NO_ALERT else self.alert_events(alert).events).get(
            name
        )

    def holds(self, event: Event) -> bool:
        return self.get(event.fed, event.key) is not None

    def add(self, event: Event) -> None:
        """The event must be verified, and not held yet."""
        if event.alert != NO_ALERT:
            self.alert_events(event.alert).add(event)
            return
        trust_log = self.trust_logs[event.fed] = self.trust_log(event.fed)
        before = trust_log.version
        trust_log.add(event)
        learnt = isinstance(event.body, ZoneKey) and self.keyring.learn(event, event.body)
        if learnt or trust_log.version != before:
            self.touched[event.fed] = None
            self.version += event.fed in self.joined

    def home(self, alert: bytes) -> bytes | None:
        """The federation that decides this alert. The id binds it, so no other can claim the alert."""
        alert_events = self.alert_events(alert)
        for event in alert_events.decisive if alert_events.home is None else ():
            body = self.keyring.read(event) if event.kind == "raise" else None
            if isinstance(body, Raise) and alert_id(event.fed, event.author, body) == alert:
                alert_events.home = event.fed
        return alert_events.home

    def alert_state(self, alert: bytes) -> AlertState | None:
        alert_events, fed = self.alert_events(alert), self.home(alert)
        if fed not in self.trust_logs:
            return None
        trust_log = self.trust_logs[fed]
        stamp = (self.version, trust_log.version, len(alert_events.decisive))
        if alert_events.cached[0] != stamp:
            events = (event for event in alert_events.decisive if event.fed == fed)
            alert_events.cached = (
                stamp,
                reduce_alert(events, trust_log, self.keyring.read, member=fed in self.joined),
            )
        return alert_events.cached[1]

    def confirmer(self, event: Event, alert_state: AlertState) -> Member | None:
        """Who confirmed, if this confirms a live report and its author is anyone who may."""
        if event.fed not in self.joined or not any(
            report.event.id in event.refs for report in alert_state.live
        ):
            return None
        signer = self.trust_log(event.fed).trust.authority(event)
        return signer.principal if signer is not None else None

    def confirmers(self, alert_state: AlertState) -> Iterator[tuple[Event, Member]]:
        for event in self.alert_events(alert_state.report.event.alert).confirms:
            if member := self.confirmer(event, alert_state):
                yield event, member

    def proof_bundle(self, alert_state: AlertState) -> list[Event]:
        """All that an outsider needs to reach the same verdict. Each event follows its proof."""
        trust_log = alert_state.trust_log
        events = [report.event for report in alert_state.reports.values()]
        events += [step.event for step in alert_state.steps.values() if step.event.kind != "raise"]
        if policy := trust_log.trust.policy_event:
            events.append(policy)
        ordered = [
            one for event in events for one in (*trust_log.proof(trust_log.grants[event.grant]), event)
        ]
        ordered += trust_log.revocation_proof(report.raiser for report in alert_state.reports.values())
        return list({event.id: event for event in ordered}.values())

    def release(self, keep: Callable[[bytes], bool]) -> None:
        """Forget idle cases. Only to be called when every event is on disk."""
        if len(self._alerts) > self._kept + MAX_IDLE_ALERTS:
            self._alerts = {
                alert: alert_events for alert, alert_events in self._alerts.items() if keep(alert)
            }
            self._kept = len(self._alerts)
