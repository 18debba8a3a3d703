"""Raising, confirming, voting on and closing alerts."""

from typing import Any

from msgspec import structs

from consensus import _rounds
from consensus._alert_state import Verdict
from consensus._bodies import MAX_REFS, Answer, Choice, Confirm, Message, Order, level_of
from consensus._chain import Member
from consensus._envelope import Event
from gossip import _hops
from node._alerts.view import answers, view
from node._base.errors import Forbidden, Refusal
from node._core import lookup, reporting
from node._core.alert_agent import Mark
from node._core.core import Core
from node._core.lookup import Request


class RaiseAlert(reporting.Draft, kw_only=True, frozen=True):
    zone: str
    actor: str | None = None


class ListAlerts(Request, kw_only=True, frozen=True):
    all: bool = False


class OnAlert(Request, kw_only=True, frozen=True):
    id: str
    actor: str | None = None


class ConfirmAlert(OnAlert, kw_only=True, frozen=True):
    answer: Answer | None = None


class Choose(OnAlert, kw_only=True, frozen=True):
    choice: Choice


class ReviseAlert(OnAlert, kw_only=True, frozen=True):
    severity: Choice | None = None
    message: Message | None = None
    details: dict[str, Any] = {}
    restored: bool | None = None


class Mute(OnAlert, kw_only=True, frozen=True):
    muted: bool = True


def _result(core: Core, alert: bytes) -> dict[str, Any]:
    core.settle()
    verdict = core.station.ledger.verdict(alert)
    assert verdict is not None
    return view(core, verdict)


def raise_alert(core: Core, request: RaiseAlert) -> dict[str, Any]:
    """Answers with what is certain once it is committed, and so says nothing of delivery."""
    station = core.station
    raiser, place = lookup.actor(core, request.actor, passive=True), lookup.zone(core, request.zone)
    event = reporting.report(station, core.author, raiser.key, place, request)
    links = len(station.links if request.scope == "open" else station.neighbours(place.fed))
    return {"id": event.alert.hex(), "report": event.id.hex(), "links": links}


def list_alerts(core: Core, request: ListAlerts) -> list[dict[str, Any]]:
    """The most severe first, and of those the newest."""
    station = core.station
    marks = (
        station.records.scan("alert", Mark)
        if request.all
        else {a: core.alerts.mark(a) for a in station.active}
    )
    ranked = sorted(
        ((mark.level, mark.seq, alert) for alert, mark in marks.items() if mark and mark.meant), reverse=True
    )
    return [view(core, verdict) for *_, alert in ranked if (verdict := station.ledger.verdict(alert))]


def show_alert(core: Core, request: OnAlert) -> dict[str, Any]:
    return view(core, lookup.alert(core, request.id))


def confirm(core: Core, request: ConfirmAlert) -> dict[str, Any]:
    return _result(core, acknowledge(core, request))


def _confirmations_by(core: Core, verdict: Verdict, key: bytes) -> list[tuple[Event, Member]]:
    """Picks by signer first: judging everyone's, for each of a crowd, would hold up the next alarm."""
    ledger = core.station.ledger
    own = (
        event
        for event in ledger.case(verdict.report.event.alert).confirms
        if (signer := ledger.registry(event.fed).grants.get(event.grant)) and signer.owner.key == key
    )
    return [(event, member) for event in own if (member := ledger.confirmer(event, verdict))]


def acknowledge(core: Core, request: ConfirmAlert) -> bytes:
    """Confirms without describing the alert, which in a crowd is most of the cost."""
    station, verdict = core.station, lookup.alert(core, request.id)
    actor, person = lookup.actor(core, request.actor), lookup.entity(core, request.actor)
    alert, body = verdict.report.event.alert, verdict.report.body
    if not ((mark := core.alerts.mark(alert)) and mark.meant):
        raise Forbidden(f"This alert is not meant for this node; join the zone {body.zone_name} first.")
    earlier = _confirmations_by(core, verdict, person.key)
    done = {event.fed for event, _ in earlier}
    word, last = Confirm(), answers(earlier).get(person.key)
    if request.answer is not None and (last is None or last.answer != request.answer):
        word, done = Confirm(request.answer, last.serial + 1 if last else 0), set()
    reports = tuple(report.event.id for report in verdict.live[:MAX_REFS])
    circles = list(_hops.reach(station, verdict).circles)
    # Nobody else is in a federation of one, so it needs telling only if there is no other.
    peopled = [fed for fed in circles if fed in station.peopled()]
    for fed in peopled or circles[-1:]:
        if fed not in done:
            core.author.issue(actor.key, word, fed, alert=alert, refs=reports)
    return alert


def _insider(core: Core, verdict: Verdict, actor: Member) -> Member:
    """The actor's standing in the federation that decides the alert."""
    if not verdict.member:
        raise Forbidden(
            "Only the federation that this alert comes from decides it; you can confirm or mute it."
        )
    return core.author.standing(actor.key, verdict.registry.fed)


def vote(core: Core, request: Choose) -> dict[str, Any]:
    verdict = lookup.alert(core, request.id)
    voter = _insider(core, verdict, lookup.entity(core, request.actor))
    report, name = verdict.report, voter.terms.name
    if not voter.is_voter:
        what = "a guest" if voter.is_person else f"not an individual but {voter.terms.entity}"
        raise Forbidden(f"Only verified individuals vote, and {name} is {what}.")
    if voter.key not in verdict.registry.roster.audience(report.body) or not verdict.electorate().admits(
        voter
    ):
        raise Forbidden(
            f"Only those whom an alert reaches vote on it; {name} must join {report.body.zone_name} first."
        )
    level = level_of(request.choice)
    if level < verdict.cause.level and not verdict.electorate().may_lower(voter.key):
        raise Forbidden(
            f"{name} was verified after this alert was raised, and so cannot vote to lower or close it."
        )
    if verdict.active or level:
        core.votes.cast(voter.key, request.choice, verdict)
    return _result(core, report.event.alert)


def _orderer(core: Core, verdict: Verdict, actor: Member) -> bytes | None:
    principal = _insider(core, verdict, actor.principal or actor)
    return principal.key if actor.principal is not None and principal.has_authority else None


def set_alert(core: Core, request: Choose) -> dict[str, Any]:
    """An order from someone with authority, or a raiser's own lowering. Anyone else must vote."""
    verdict = lookup.alert(core, request.id)
    actor, alert = lookup.actor(core, request.actor, passive=True), verdict.report.event.alert
    if orderer := _orderer(core, verdict, actor):
        ballots = (cast.event.id for cast in _rounds.open_ballots(verdict).values())
        refs = tuple(dict.fromkeys((*_rounds.frontier(verdict), *ballots)))[:MAX_REFS]
        core.author.follow_up(orderer, Order(_rounds.open_round(verdict), request.choice), verdict, refs)
    elif level_of(request.choice) != verdict.cause.level or (
        verdict.active and not reporting.own_reports(verdict, actor.key)
    ):
        _revise_own(core, verdict, actor, request.choice, {})
    return _result(core, alert)


def revise_alert(core: Core, request: ReviseAlert) -> dict[str, Any]:
    verdict = lookup.alert(core, request.id)
    actor = lookup.actor(core, request.actor, passive=True)
    changes = {"message": request.message, "details": request.details, "restored": request.restored}
    _revise_own(core, verdict, actor, request.severity, changes)
    return _result(core, verdict.report.event.alert)


def _revise_own(
    core: Core, verdict: Verdict, actor: Member, choice: Choice | None, changes: dict[str, Any]
) -> None:
    reports, name = reporting.own_reports(verdict, actor.key), actor.terms.name
    instead = f"use `tocsin vote {verdict.report.event.alert.hex()[:8]} {choice}`"
    if not reports:
        how = f"has no authority to order that; {instead}" if choice else "cannot revise it"
        raise Forbidden(f"{name} did not raise this alert and {how}.")
    if choice is not None:
        level = level_of(choice)
        if not level and actor.principal is None:
            raise Forbidden(f"{name} is a passive device, which never closes an alert.")
        if actor.device is None and level >= verdict.cause.level:
            raise Forbidden(f"A raiser can only lower their own alert; {instead}.")
        opposed = any(verdict.opposed(verdict.steps[one.event.id], one.raiser, level) for one in reports)
        if opposed and not changes and level < verdict.cause.level:
            raise Forbidden(f"An order or someone else's vote holds this alert up; {instead}.")
    for own in reports:
        reporting.revise(core.author, verdict, own, choice=choice, **changes)


def mute(core: Core, request: Mute) -> dict[str, Any]:
    verdict = lookup.alert(core, request.id)
    alert, mark = verdict.report.event.alert, core.alerts.mark(verdict.report.event.alert)
    if verdict.member or mark is None:
        raise Refusal("Only an alert from outside can be muted; this one is settled by vote.")
    core.alerts.save(alert, structs.replace(mark, muted=request.muted))
    core.journal.write("tocsin.mute", core.station.name, "muted" if request.muted else "unmuted", alert)
    return _result(core, alert)
