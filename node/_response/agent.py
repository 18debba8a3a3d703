"""The response agent: sounds each call once, times the wait for a taker, and groups reports."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from msgspec import Struct, structs

from consensus._alert_state import Verdict
from consensus._bodies import MAX_REFS, Act, Call
from consensus._envelope import short_hash
from gossip import _hops
from gossip._state import Station
from gossip._timers import jitter
from node._base.errors import Refusal
from node._core import names
from node._core.alert_agent import AlertAgent
from node._core.journal import Journal
from node._core.signing import Author
from node._response import responses, routing
from node._response.journal_text import CALLED, told
from node._response.playbook_store import BLANK, Edition, Shelf
from node._response.responses import Response, Summons

CALL = "tocsin.call"
RESPONSE = "tocsin.response"
DOUBLE_BOOKING = "tocsin.double.booking"
FEEDBACK = "tocsin.feedback.request"

# Every node that is concerned keeps time. They wait a little more, so that mostly one speaks for all.
STAGGER_SECONDS = 1.0


class Noted(Struct, frozen=True):
    """What this node has already said of one alert's response. Committed with the events."""

    reports: frozenset[bytes] = frozenset()
    said: frozenset[bytes] = frozenset()


class ResponseAgent:
    def __init__(
        self,
        station: Station,
        author: Author,
        journal: Journal,
        alerts: AlertAgent,
        revisit: Callable[[bytes], None],
    ) -> None:
        self._station, self._author, self._journal = station, author, journal
        self._alerts, self._revisit = alerts, revisit
        self._shelf = Shelf()
        self._waits: dict[bytes, tuple[object, float]] = {}
        """For each alert, the silence being timed and when it becomes too long. A restart begins it again."""
        self._seen: dict[bytes, float] = {}
        self.last_call = 0
        """Where the latest call to someone here is in the journal."""

    def edition(self, fed: bytes) -> Edition:
        return self._shelf.in_force(self._station.ledger.registry(fed))

    def concerns(self, verdict: Verdict) -> bool:
        """False, at next to no cost, for an alert with no playbook that nobody has responded to."""
        case = self._station.ledger.case(verdict.report.event.alert)
        acted = len(case.events) > len(case.decisive) + len(case.confirms)
        return verdict.member and (acted or self.edition(verdict.registry.fed) is not BLANK)

    def fold(self, verdict: Verdict) -> Response:
        return responses.fold(self._station.ledger, verdict, self.edition(verdict.registry.fed).book)

    def incident(self, verdict: Verdict) -> list[Response]:
        return responses.incident(self._station.ledger, self.fold(verdict))

    def ongoing(self, fed: bytes) -> list[Response]:
        verdicts = map(self._station.ledger.verdict, self._station.active)
        return [self.fold(one) for one in verdicts if one and one.active and one.registry.fed == fed]

    def issue(self, key: bytes, body: Act | Call, verdict: Verdict) -> None:
        self._author.follow_up(key, body, verdict, tuple(one.event.id for one in verdict.live[:MAX_REFS]))

    def join(self, key: bytes, one: Response, other: Response) -> None:
        """Groups two reports unasked. Serial 0, so that whatever a person says of the two comes after it."""
        self.issue(key, Act("merge", 0, other.alert.hex()), one.verdict)
        self.issue(key, Act("merge", 0, one.alert.hex()), other.verdict)

    def review(self, alert: bytes, verdict: Verdict, since: int) -> None:
        """`since` is where the journal ended before the alert agent had its turn."""
        if not self.concerns(verdict):
            return
        parts = self.incident(verdict)
        self._announce(parts, since)
        if not verdict.active:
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
        records, alert, write = self._station.records, response.alert, self._journal.write
        before = records.get("response", alert, Noted) or Noted()
        reports = frozenset(one.event.id for one in response.verdict.live)
        # A new fire from the same panel has the old one's id, and must call everyone again.
        said = set(() if reports.isdisjoint(before.reports) else before.said)

        def is_new(name: bytes) -> bool:
            new = name not in said
            said.add(name)
            return new

        for event, act, member in response.deeds:
            if is_new(event.id[:16]):
                actor = names.label(self._station, member)
                write(RESPONSE, actor, told(act), alert, verb=act.verb, event=event.id.hex())
                if act.verb in ("commit", "recall"):
                    sent = [name for crew in response.crews for name in crew.people if name]
                    records.put("outings", alert + min(reports) + response.verdict.registry.fed, sent)
        if response.verdict.active:
            for summons in response.summonses():
                if not self._answered_elsewhere(summons, parts) and is_new(summons.name):
                    self._sound(response, summons, since)
            if response.crews:
                for name in sorted(self.double_booked(response)):
                    if is_new(short_hash("twice", name)):
                        write(DOUBLE_BOOKING, self._station.name, f"{name} is booked twice", alert)
        elif (here := self.owing_feedback(response).intersection(self._author.signers)) and is_new(
            b"feedback"
        ):
            people = sorted(names.label(self._station, one) for one in map(self._station.fellow, here) if one)
            text = f"asked {', '.join(people)} for feedback"
            write(FEEDBACK, self._station.name, text, alert, people=people)
        if (noted := Noted(reports, frozenset(said))) != before:
            records.put("response", alert, noted)

    def _answered_elsewhere(self, summons: Summons, parts: list[Response]) -> bool:
        """Two nodes may call the backup at once, each for another report of one incident."""
        others = (part.alert for part in parts[1:] if part.verdict.active and summons.reason == "backup")
        notes = (self._station.records.get("response", alert, Noted) for alert in others)
        return any(noted and summons.name in noted.said for noted in notes)

    def double_booked(self, response: Response) -> set[str]:
        own = {name for crew in response.crews for name in (crew.vehicle, *crew.people)}
        if not (own and response.verdict.active):
            return set()
        return responses.double_booked(self.ongoing(response.verdict.registry.fed)) & own

    def owing_feedback(self, response: Response) -> set[bytes]:
        if response.verdict.active:
            return set()
        involved = {deed.member.key for deed in response.deeds if deed.act.serial}
        involved.update(one.raiser.principal.key for one in response.verdict.live if one.raiser.principal)
        involved.update(*(summons.keys for summons in response.summonses()))
        return involved - {deed.member.key for deed in response.done("feedback")}

    def _sound(self, response: Response, summons: Summons, since: int) -> None:
        verdict, alert, why = response.verdict, response.alert, CALLED[summons.reason].format(summons.whom)
        self._journal.write(CALL, self._station.name, why, alert, reason=summons.reason, to=summons.whom)
        mark, here = self._alerts.mark(alert), summons.keys.intersection(self._author.signers)
        if mark is None or not here:
            return
        self.last_call = self._journal.last
        called = mark.called | dict.fromkeys(sorted(here), (self.last_call, summons.reason, summons.whom))
        # An alert that has sounded here in this very step need not sound twice.
        if mark.alarmed <= since:
            self._alerts.alarm(verdict, summons.reason, why)
        self._alerts.save(alert, structs.replace(mark, meant=True, sounded=mark.level, called=called))

    def _speaker(self, response: Response, among: set[bytes]) -> bytes | None:
        """Who here can sign for the node, if it holds any of those entities or is their node."""
        members, ours = response.verdict.registry.trust.members, self._author.signers
        if among.isdisjoint(ours):
            return None
        able = (key for key in ours if key in members and members[key].verified and not members[key].device)
        return next(able, None)

    def _keep_time(self, parts: list[Response]) -> None:
        response, now = parts[0], self._station.world.now()
        book, alert, held = response.book, response.alert, responses.in_charge(parts)
        if held:
            due = [Call("idle", group, response.moved) for group in response.groups or response.backups]
        else:
            due = [Call("backup", group, response.moved) for group in response.backups]
        if not held and not response.moved:
            # One incident calls its backup once, however many people report it.
            live = (part for part in parts if part.verdict.active)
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
            stagger = 2 * jitter(self._station.world, STAGGER_SECONDS) - STAGGER_SECONDS
            self._waits[alert] = (silence, now + seconds + stagger)
        if now < self._waits[alert][1]:
            self._wake(alert, self._waits[alert][1])
            return
        for call in due:
            self.issue(speaker, call, response.verdict)

    def _wake(self, alert: bytes, when: float) -> None:
        # A hair late, so that rounding cannot wake us just before the moment.
        delay = when - self._station.world.now() + 1e-6
        self._station.timers.after(delay, ("response", alert), partial(self._revisit, alert))

    def _group(self, response: Response) -> None:
        """Each node joins its own reports to the incident, whichever of the two it saw first."""
        station, book, now = self._station, response.book, self._station.world.now()
        fed = response.verdict.registry.fed
        recent = [name for name, when in self._seen.items() if now - when < book.incident_seconds]
        self._seen[response.alert] = now
        speaker = self._speaker(response, {station.key})
        if speaker is None or response.done("split") or self.edition(fed) is BLANK:
            return
        for verdict in map(station.ledger.verdict, recent[-responses.MAX_INCIDENT :]):
            if verdict is None or verdict.registry.fed != fed:
                continue
            pair = (response.verdict, verdict)
            if not any(_hops.began_here(station, one) for one in pair) or not responses.may_merge(*pair):
                continue
            other = self.fold(verdict)
            if not other.done("split") and routing.same_incident(
                book, response.circumstances, other.circumstances
            ):
                if verdict.report.event.alert.hex() not in response.links:
                    self.join(speaker, response, other)
                return
