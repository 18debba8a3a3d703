"""The response agent: sounds each call once, times the wait for a taker, and groups reports."""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial

from msgspec import Struct, structs

from consensus._alert_state import AlertState
from consensus._bodies import MAX_REFS, Act, Call
from consensus._chain import Member
from consensus._envelope import short_hash
from gossip import _hops
from gossip._tables import AfterLoss, Table
from gossip._timers import jitter
from node._base.errors import Refusal
from node._core import names
from node._core.core import Core
from node._core.feature_agent import FeatureAgent
from node._response import responses, routing
from node._response.journal_text import CALLED, told
from node._response.playbook_store import BLANK, PlaybookStore, PlaybookVersion
from node._response.responses import Callout, Response

CALL = "tocsin.call"
RESPONSE = "tocsin.response"
DOUBLE_BOOKING = "tocsin.double.booking"
FEEDBACK = "tocsin.feedback.request"

# Every node that is concerned keeps time. They wait a little more, so that mostly one speaks for all.
STAGGER_SECONDS = 1.0


class ResponseRecord(Struct, frozen=True):
    """What this node has already said of one alert's response. Committed with the events."""

    reports: frozenset[bytes] = frozenset()
    said: frozenset[bytes] = frozenset()


RESPONSES = Table("response", ResponseRecord, AfterLoss.REBUILD)
OUTINGS = Table("outings", list[str])
"""The people who were sent, by alert, report and federation."""


class ResponseAgent(FeatureAgent):
    name = "response"

    def __init__(self, core: Core) -> None:
        self._state = core.state
        self._signer = core.signer
        self._journal = core.journal
        self._alerts = core.alerts
        self._revisit = core.revisit
        self._playbooks = PlaybookStore()
        self._waits: dict[bytes, tuple[object, float]] = {}
        """For each alert, the silence being timed and when it becomes too long. A restart begins it again."""
        self._seen: dict[bytes, float] = {}

    def playbook_version(self, fed: bytes) -> PlaybookVersion:
        return self._playbooks.in_force(self._state.ledger.trust_log(fed))

    def concerns(self, alert_state: AlertState) -> bool:
        """False, at next to no cost, for an alert with no playbook that nobody has responded to."""
        held = self._state.ledger.alert_events(alert_state.id)
        acted = len(held.events) > len(held.decisive) + len(held.confirms)
        return alert_state.member and (acted or self.playbook_version(alert_state.trust_log.fed) is not BLANK)

    def fold(self, alert_state: AlertState) -> Response:
        return responses.fold(
            self._state.ledger, alert_state, self.playbook_version(alert_state.trust_log.fed).book
        )

    def incident(self, alert_state: AlertState) -> list[Response]:
        return responses.incident(self._state.ledger, self.fold(alert_state))

    def in_charge(self, alert_state: AlertState) -> Iterable[Member]:
        if not self.concerns(alert_state):
            return ()
        return responses.in_charge(self.incident(alert_state)).values()

    def prune(self, alert: bytes) -> None:
        records = self._state.records
        records.delete(RESPONSES, alert)
        for key in records.scan(OUTINGS, alert):
            records.delete(OUTINGS, key)

    def ongoing(self, fed: bytes) -> list[Response]:
        alert_states = map(self._state.ledger.alert_state, self._state.active)
        return [self.fold(one) for one in alert_states if one and one.active and one.trust_log.fed == fed]

    def issue(self, key: bytes, body: Act | Call, alert_state: AlertState) -> None:
        self._signer.follow_up(
            key, body, alert_state, tuple(one.event.id for one in alert_state.live[:MAX_REFS])
        )

    def join(self, key: bytes, one: Response, other: Response) -> None:
        """Groups two reports unasked. Serial 0, so that whatever a person says of the two comes after it."""
        self.issue(key, Act("merge", 0, other.alert.hex()), one.alert_state)
        self.issue(key, Act("merge", 0, one.alert.hex()), other.alert_state)

    def review(self, alert: bytes, alert_state: AlertState, since: int) -> None:
        if not self.concerns(alert_state):
            return
        parts = self.incident(alert_state)
        self._announce(parts, since)
        if not alert_state.active:
            self._waits.pop(alert, None)
            self._seen.pop(alert, None)
            return
        # This node may have lost the right to write to a sealed zone. The others keep time too.
        with suppress(Refusal):
            self._keep_time(parts)
            if alert not in self._seen:
                self._group(parts[0])

    def _announce(self, parts: list[Response], since: int) -> None:
        response = parts[0]
        records, alert, write = self._state.records, response.alert, self._journal.write
        before = records.get(RESPONSES, alert) or ResponseRecord()
        reports = frozenset(one.event.id for one in response.alert_state.live)
        # A new fire from the same panel has the old one's id, and must call everyone again.
        said = set(() if reports.isdisjoint(before.reports) else before.said)

        def is_new(name: bytes) -> bool:
            new = name not in said
            said.add(name)
            return new

        for event, act, member in response.actions:
            if is_new(event.id[:16]):
                actor = names.label(self._state, member)
                write(RESPONSE, actor, told(act), alert, verb=act.verb, event=event.id.hex())
                if act.verb in ("commit", "recall"):
                    sent = [name for crew in response.crews for name in crew.people if name]
                    records.put(OUTINGS, alert + min(reports) + response.alert_state.trust_log.fed, sent)
        if response.alert_state.active:
            for callout in response.callouts():
                if not self._answered_elsewhere(callout, parts) and is_new(callout.name):
                    self._sound(response, callout, since)
            if response.crews:
                for name in sorted(self.double_booked(response)):
                    if is_new(short_hash("twice", name)):
                        write(DOUBLE_BOOKING, self._state.name, f"{name} is booked twice", alert)
        elif (here := self.owing_feedback(response).intersection(self._signer.keys)) and is_new(b"feedback"):
            people = sorted(
                names.label(self._state, one) for one in map(self._state.find_member, here) if one
            )
            text = f"asked {', '.join(people)} for feedback"
            write(FEEDBACK, self._state.name, text, alert, people=people)
        if (noted := ResponseRecord(reports, frozenset(said))) != before:
            records.put(RESPONSES, alert, noted)

    def _answered_elsewhere(self, callout: Callout, parts: list[Response]) -> bool:
        """Two nodes may call the backup at once, each for another report of one incident."""
        others = (part.alert for part in parts[1:] if part.alert_state.active and callout.reason == "backup")
        notes = (self._state.records.get(RESPONSES, alert) for alert in others)
        return any(noted and callout.name in noted.said for noted in notes)

    def double_booked(self, response: Response) -> set[str]:
        own = {name for crew in response.crews for name in (crew.vehicle, *crew.people)}
        if not (own and response.alert_state.active):
            return set()
        return responses.double_booked(self.ongoing(response.alert_state.trust_log.fed)) & own

    def owing_feedback(self, response: Response) -> set[bytes]:
        if response.alert_state.active:
            return set()
        involved = {action.member.key for action in response.actions if action.act.serial}
        involved.update(one.raiser.principal.key for one in response.alert_state.live if one.raiser.principal)
        involved.update(*(callout.keys for callout in response.callouts()))
        return involved - {action.member.key for action in response.done("feedback")}

    def _sound(self, response: Response, callout: Callout, since: int) -> None:
        alert_state, alert, why = (
            response.alert_state,
            response.alert,
            CALLED[callout.reason].format(callout.whom),
        )
        self._journal.write(CALL, self._state.name, why, alert, reason=callout.reason, to=callout.whom)
        record, here = self._alerts.record(alert), callout.keys.intersection(self._signer.keys)
        if record is None or not here:
            return
        self._alerts.last_call = self._journal.last
        called = record.called | dict.fromkeys(
            sorted(here), (self._journal.last, callout.reason, callout.whom)
        )
        # An alert that has sounded here in this very step need not sound twice.
        if record.alarmed <= since:
            self._alerts.alarm(alert_state, callout.reason, why)
        self._alerts.save(
            alert, structs.replace(record, is_recipient=True, sounded=record.level, called=called)
        )

    def _speaker(self, response: Response, among: set[bytes]) -> bytes | None:
        """Who here can sign for the node, if it holds any of those entities or is their node."""
        members, ours = response.alert_state.trust_log.trust.members, self._signer.keys
        if among.isdisjoint(ours):
            return None
        able = (key for key in ours if key in members and members[key].verified and not members[key].device)
        return next(able, None)

    def _keep_time(self, parts: list[Response]) -> None:
        response, now = parts[0], self._state.clock.now()
        book, alert, held = response.book, response.alert, responses.in_charge(parts)
        if held:
            due = [Call("idle", group, response.moved) for group in response.groups or response.backups]
        else:
            due = [Call("backup", group, response.moved) for group in response.backups]
        if not held and not response.moved:
            # One incident calls its backup once, however many people report it.
            live = (part for part in parts if part.alert_state.active)
            due = [call for call in due if not any(call in part.calls for part in live)]
        due = [call for call in due if call not in response.calls]
        concerned = {*response.members(response.groups + response.backups), *response.raisers, *held}
        speaker = self._speaker(response, concerned)
        if len(parts) > 1:
            # Nothing that happens to the other reports brings this one up for review.
            self._wake(alert, now + book.take_seconds)
        if speaker is None or not due or (held and not response.holders):
            self._waits.pop(alert, None)
            return
        silence = (bool(held), response.moved, sum(part.moved for part in parts))
        if alert not in self._waits or self._waits[alert][0] != silence:
            seconds = book.idle_seconds if held else book.take_seconds
            stagger = 2 * jitter(self._state.clock, STAGGER_SECONDS) - STAGGER_SECONDS
            self._waits[alert] = (silence, now + seconds + stagger)
        if now < self._waits[alert][1]:
            self._wake(alert, self._waits[alert][1])
            return
        for call in due:
            self.issue(speaker, call, response.alert_state)

    def _wake(self, alert: bytes, when: float) -> None:
        # A hair late, so that rounding cannot wake us just before the moment.
        delay = when - self._state.clock.now() + 1e-6
        self._state.timers.after(delay, ("response", alert), partial(self._revisit, alert))

    def _group(self, response: Response) -> None:
        """Each node joins its own reports to the incident, whichever of the two it saw first."""
        state, book, now = self._state, response.book, self._state.clock.now()
        fed = response.alert_state.trust_log.fed
        recent = [name for name, when in self._seen.items() if now - when < book.incident_seconds]
        self._seen[response.alert] = now
        speaker = self._speaker(response, {state.key})
        if speaker is None or response.done("split") or self.playbook_version(fed) is BLANK:
            return
        for alert_state in map(state.ledger.alert_state, recent[-responses.MAX_INCIDENT :]):
            if alert_state is None or alert_state.trust_log.fed != fed:
                continue
            pair = (response.alert_state, alert_state)
            if not any(_hops.began_here(state, one) for one in pair) or not responses.may_merge(*pair):
                continue
            other = self.fold(alert_state)
            if not other.done("split") and routing.same_incident(
                book, response.routing_input, other.routing_input
            ):
                if alert_state.id.hex() not in response.links:
                    self.join(speaker, response, other)
                return
