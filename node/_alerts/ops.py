"""Raising, confirming, voting on and closing alerts."""

from typing import Any

from msgspec import structs

from consensus import _rounds
from consensus._alert_state import AlertState
from consensus._bodies import MAX_REFS, Answer, Choice, Confirm, Message, Order, level_of
from consensus._chain import Member
from consensus._envelope import Event
from gossip import _hops
from node._alerts.view import AlertView, answers, view
from node._base.errors import Forbidden, Refusal
from node._base.requests import Request, View
from node._core import lookup, reporting
from node._core.alert_agent import ALERTS
from node._core.core import Core
from node._core.journal import MUTE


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


class AlertRaised(View, kw_only=True, frozen=True):
    id: str
    report: str
    links: int
    """How many links it is going out on. That is no word of delivery."""


def _result(core: Core, alert: bytes) -> AlertView:
    core.settle()
    alert_state = core.state.ledger.alert_state(alert)
    assert alert_state is not None
    return view(core, alert_state)


def raise_alert(core: Core, request: RaiseAlert) -> AlertRaised:
    """Answers with what is certain once it is committed, and so says nothing of delivery."""
    state = core.state
    raiser, zone_ref = lookup.actor(core, request.actor, passive=True), lookup.zone(core, request.zone)
    event = reporting.report(state, core.signer, raiser.key, zone_ref, request)
    links = len(state.links if request.scope == "open" else state.neighbours(zone_ref.fed))
    return AlertRaised(id=event.alert.hex(), report=event.id.hex(), links=links)


def list_alerts(core: Core, request: ListAlerts) -> list[AlertView]:
    """The most severe first, and of those the newest."""
    state = core.state
    alert_records = (
        state.records.scan(ALERTS) if request.all else {a: core.alerts.record(a) for a in state.active}
    )
    ranked = sorted(
        (
            (record.level, record.seq, alert)
            for alert, record in alert_records.items()
            if record and record.is_recipient
        ),
        reverse=True,
    )
    return [
        view(core, alert_state) for *_, alert in ranked if (alert_state := state.ledger.alert_state(alert))
    ]


def show_alert(core: Core, request: OnAlert) -> AlertView:
    return view(core, lookup.alert(core, request.id))


def confirm(core: Core, request: ConfirmAlert) -> AlertView:
    return _result(core, acknowledge(core, request))


def _confirmations_by(core: Core, alert_state: AlertState, key: bytes) -> list[tuple[Event, Member]]:
    """Picks by signer first: judging everyone's, for each of a crowd, would hold up the next alarm."""
    ledger = core.state.ledger
    own = (
        event
        for event in ledger.alert_events(alert_state.id).confirms
        if (signer := ledger.trust_log(event.fed).grants.get(event.grant)) and signer.owner.key == key
    )
    return [(event, member) for event in own if (member := ledger.confirmer(event, alert_state))]


def acknowledge(core: Core, request: ConfirmAlert) -> bytes:
    """Confirms without describing the alert, which in a crowd is most of the cost."""
    state, alert_state = core.state, lookup.alert(core, request.id)
    actor, person = lookup.actor(core, request.actor), lookup.entity(core, request.actor)
    alert, body = alert_state.id, alert_state.report.body
    if not ((record := core.alerts.record(alert)) and record.is_recipient):
        raise Forbidden(f"This alert is not meant for this node; join the zone {body.zone_name} first.")
    earlier = _confirmations_by(core, alert_state, person.key)
    done = {event.fed for event, _ in earlier if alert_state.is_confirmed_by(event)}
    word, last = Confirm(), answers(earlier).get(person.key)
    if request.answer is not None and (last is None or last.answer != request.answer):
        word, done = Confirm(request.answer, last.serial + 1 if last else 0), set()
    live = (report.event.id for report in alert_state.live)
    reports = tuple(dict.fromkeys((*alert_state.gravest, *live)))[:MAX_REFS]
    circles = list(_hops.reach(state, alert_state).circles)
    # Nobody else is in a federation of one, so it needs telling only if there is no other.
    multi_node_federations = [fed for fed in circles if fed in state.multi_node_federations()]
    for fed in multi_node_federations or circles[-1:]:
        if fed not in done:
            core.signer.issue(actor.key, word, fed, alert=alert, refs=reports)
    return alert


def _insider(core: Core, alert_state: AlertState, actor: Member) -> Member:
    """The actor's standing in the federation that decides the alert."""
    if not alert_state.member:
        raise Forbidden(
            "Only the federation that this alert comes from decides it; you can confirm or mute it."
        )
    return core.signer.standing(actor.key, alert_state.trust_log.fed)


def vote(core: Core, request: Choose) -> AlertView:
    alert_state = lookup.alert(core, request.id)
    voter = _insider(core, alert_state, lookup.entity(core, request.actor))
    report, name = alert_state.report, voter.terms.name
    if not voter.is_voter:
        what = "a guest" if voter.is_person else f"not an individual but {voter.terms.entity}"
        raise Forbidden(f"Only verified individuals vote, and {name} is {what}.")
    if voter.key not in alert_state.trust_log.membership.audience(
        report.body
    ) or not alert_state.electorate().admits(voter):
        raise Forbidden(
            f"Only those whom an alert reaches vote on it; {name} must join {report.body.zone_name} first."
        )
    level = level_of(request.choice)
    if level < alert_state.level and not alert_state.electorate().may_lower(voter.key):
        raise Forbidden(
            f"{name} was verified after this alert was raised, and so cannot vote to lower or close it."
        )
    if alert_state.active or level:
        core.votes.cast(voter.key, request.choice, alert_state)
    return _result(core, report.event.alert)


def _orderer(core: Core, alert_state: AlertState, actor: Member) -> bytes | None:
    principal = _insider(core, alert_state, actor.principal or actor)
    return principal.key if actor.principal is not None and principal.has_authority else None


def set_alert(core: Core, request: Choose) -> AlertView:
    """An order from someone with authority, or a raiser's own lowering. Anyone else must vote."""
    alert_state = lookup.alert(core, request.id)
    actor, alert = lookup.actor(core, request.actor, passive=True), alert_state.id
    if orderer := _orderer(core, alert_state, actor):
        ballots = (cast.event.id for cast in _rounds.open_ballots(alert_state).values())
        refs = core.signer.cite(orderer, alert_state, (*_rounds.frontier(alert_state), *ballots))
        core.signer.follow_up(
            orderer, Order(_rounds.open_round(alert_state), request.choice), alert_state, refs
        )
    elif level_of(request.choice) != alert_state.level or (
        alert_state.active and not reporting.own_reports(alert_state, actor.key)
    ):
        _revise_own(core, alert_state, actor, request.choice, {})
    return _result(core, alert)


def revise_alert(core: Core, request: ReviseAlert) -> AlertView:
    alert_state = lookup.alert(core, request.id)
    actor = lookup.actor(core, request.actor, passive=True)
    changes = {"message": request.message, "details": request.details, "restored": request.restored}
    _revise_own(core, alert_state, actor, request.severity, changes)
    return _result(core, alert_state.id)


def _revise_own(
    core: Core, alert_state: AlertState, actor: Member, choice: Choice | None, changes: dict[str, Any]
) -> None:
    reports, name = reporting.own_reports(alert_state, actor.key), actor.terms.name
    instead = f"use `tocsin vote {alert_state.id.hex()[:8]} {choice}`"
    body = alert_state.report.body
    if actor.owner.key not in alert_state.trust_log.membership.audience(body):
        instead = f"ask someone in {body.zone_name}, or join it and {instead}"
    if not reports:
        how = f"has no authority to order that; {instead}" if choice else "cannot revise it"
        raise Forbidden(f"{name} did not raise this alert and {how}.")
    if choice is not None:
        level = level_of(choice)
        if not level and actor.principal is None:
            raise Forbidden(f"{name} is a passive device, which never closes an alert.")
        if actor.device is None and level >= alert_state.level:
            raise Forbidden(f"A raiser can only lower their own alert; {instead}.")
        opposed = any(
            alert_state.opposed(alert_state.steps[one.event.id], one.raiser, level) for one in reports
        )
        if opposed and not changes and level < alert_state.level:
            raise Forbidden(f"An order or someone else's vote holds this alert up; {instead}.")
    for own in reports:
        reporting.revise(core.signer, alert_state, own, choice=choice, **changes)


def mute(core: Core, request: Mute) -> AlertView:
    alert_state = lookup.alert(core, request.id)
    alert, record = alert_state.id, core.alerts.record(alert_state.id)
    if alert_state.trust_log.fed in core.state.federations() or record is None:
        raise Refusal("Only an alert from outside can be muted; this one is settled by vote.")
    core.alerts.save(alert, structs.replace(record, muted=request.muted))
    core.journal.write(MUTE, core.state.name, "muted" if request.muted else "unmuted", alert)
    return _result(core, alert)
