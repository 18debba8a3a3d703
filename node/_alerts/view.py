"""An alert as people and scripts see it."""

from collections.abc import Iterable
from typing import Annotated, Any, NamedTuple

from msgspec import Meta, structs

from consensus import _rounds
from consensus._alert_state import AlertState
from consensus._bodies import Answer, Choice, Confirm, Scope, Severity
from consensus._chain import Member
from consensus._envelope import Event
from consensus._packing import is_packed
from gossip import _hops
from node._alerts.restoring import is_restored
from node._base.requests import Time, View
from node._core import names
from node._core.alert_agent import CONFIRM_FROM_SEVERITY, SET_BY
from node._core.core import Core
from node._core.journal import iso


class VoteView(View, kw_only=True, frozen=True):
    """The round that is running."""

    round: int
    ballots: dict[str, Choice]
    """By the voter's name."""
    present: int
    seconds_left: float | None


class AlertSummary(View, kw_only=True, frozen=True):
    """An alert without its lists of names, which in a crowd are most of the cost."""

    id: str
    type: str
    severity: Severity
    status: str
    active: bool
    scope: Scope
    hops: int | None
    zone: str
    message: str
    details: dict[str, Any]
    position: Annotated[list[float], Meta(min_length=2, max_length=2)] | None
    time: Time
    """By the raiser's clock."""
    drill: bool
    restored: bool
    reports: int
    raiser: str
    verified: bool
    standing: names.Standing
    vouched_by: list[str]
    outside: bool
    """Whether another federation decides it."""
    meant: bool
    """Whether it is meant for anyone on this node."""
    muted: bool
    set_by: str
    ordered_by: list[str]
    provisional: bool
    vote: VoteView | None
    needs_confirmation: bool


class AlertView(AlertSummary, kw_only=True, frozen=True):
    """An alert, with who has it. Relayed to a link, signed for as stored, and confirmed are three facts."""

    relayed_to: list[str]
    stored_by: list[str]
    present: list[str]
    confirmed: list[str]
    unconfirmed: list[str]
    safe: list[str]
    need_help: list[str]
    to_confirm_here: list[str]
    in_charge: list[str]


class Answered(NamedTuple):
    serial: int
    answer: Answer
    member: Member


def answers(confirmers: Iterable[tuple[Event, Member]]) -> dict[bytes, Answered]:
    """Each person's latest answer, by no clock. Of two that are equally late, the call for help counts."""
    given = [
        Answered(event.body.serial, event.body.answer, member)
        for event, member in confirmers
        if isinstance(event.body, Confirm) and event.body.answer
    ]
    return {one.member.key: one for one in sorted(given, key=lambda one: (one.serial, one.answer == "help"))}


def _json(value: object) -> object:
    if isinstance(value, dict):
        return {key: _json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json(item) for item in value]
    return value.hex() if isinstance(value, bytes) else value


def _labels(core: Core, members: dict[bytes, Member]) -> list[str]:
    return sorted(names.label(core.state, member) for member in members.values())


class DeliveryStatus(NamedTuple):
    """The delivery status says, by key, who has an alert and who has answered it. Names cost far more."""

    holders: set[bytes]
    people: dict[bytes, Member]
    confirmed: dict[bytes, Member]
    silent: dict[bytes, Member]
    answers: dict[bytes, Answered]

    def said(self, answer: Answer) -> dict[bytes, Member]:
        return {key: one.member for key, one in self.answers.items() if one.answer == answer}


def delivery_status(core: Core, alert_state: AlertState) -> DeliveryStatus:
    state, alert = core.state, alert_state.id
    reports = alert_state.gravest.keys()
    holders = core.router.receipts.holders(alert, reports) - {state.key}
    if not reports <= {event.id for event in state.unsaved}:
        holders.add(state.key)
    confirmers = list(state.ledger.confirmers(alert_state))
    confirmed = {member.key: member for event, member in confirmers if alert_state.is_confirmed_by(event)}
    raisers = {(report.raiser.principal or report.raiser).key for report in alert_state.gravest.values()}
    people = {
        key: member
        for audience in names.audiences(state, alert_state)
        for key, member in audience.items()
        if member.is_person
    }
    silent = {key: people[key] for key in people.keys() - confirmed.keys() - raisers}
    return DeliveryStatus(holders, people, confirmed, silent, answers(confirmers))


def _vote(core: Core, alert_state: AlertState) -> VoteView | None:
    ballots = _rounds.open_ballots(alert_state)
    if not ballots:
        return None
    left = core.votes.seconds_left(alert_state.id)
    return VoteView(
        round=_rounds.open_round(alert_state),
        ballots={names.label(core.state, cast.voter): cast.choice for cast in ballots.values()},
        present=len(core.votes.present(alert_state)),
        seconds_left=None if left is None else round(left, 1),
    )


def in_charge(core: Core, alert_state: AlertState) -> list[str]:
    return sorted(names.label(core.state, member) for member in core.in_charge(alert_state))


def view(core: Core, alert_state: AlertState) -> AlertView:
    state = core.state
    delivery = delivery_status(core, alert_state)
    record = core.alerts.record(alert_state.id)
    present = {key: member for key, member in delivery.people.items() if member.node in delivery.holders}
    silent_here = {key: member for key, member in delivery.silent.items() if member.node == state.key}
    return AlertView(
        **structs.asdict(summary(core, alert_state)),
        relayed_to=sorted(names.node_label(state, key) for key in (record.relayed if record else ())),
        stored_by=sorted(names.node_label(state, key) for key in delivery.holders),
        present=_labels(core, present),
        confirmed=_labels(core, delivery.confirmed),
        unconfirmed=_labels(core, delivery.silent),
        safe=_labels(core, delivery.said("safe")),
        need_help=_labels(core, delivery.said("help")),
        to_confirm_here=_labels(core, silent_here) if alert_state.level >= CONFIRM_FROM_SEVERITY else [],
        in_charge=in_charge(core, alert_state),
    )


def summary(core: Core, alert_state: AlertState) -> AlertSummary:
    state, report, cause = core.state, alert_state.report, alert_state.winning_claim
    body, trust, alert = report.body, alert_state.trust_log.trust, report.event.alert
    record = core.alerts.record(alert)
    standing = names.standing_of(state, alert_state, report)
    # The chain that this node believes, where it has one; otherwise the one that the alert brought.
    vouched = (
        trust.members.get(report.raiser.key) if alert_state.member else state.find_member(report.raiser.key)
    ) or report.raiser
    voters = len(alert_state.trust_log.membership.voters(body)) if alert_state.member else body.voters
    zone = alert_state.trust_log.membership.zones.get(body.zone)
    return AlertSummary(
        id=alert.hex(),
        type=body.type,
        severity=cause.severity,
        status=core.alerts.status(alert_state),
        active=alert_state.active,
        scope=body.scope,
        hops=_hops.limit(alert_state) if body.scope == "open" else None,
        zone=zone.terms.name if zone else body.zone_name,
        message=body.message,
        details={name: _json(value) for name, value in body.details.items()},
        position=list(body.position) if body.position else None,
        time=iso(report.event.time),
        drill=all(one.body.drill for one in alert_state.live),
        restored=is_restored(alert_state.current),
        reports=max(1, sum(not is_packed(one.body) for one in alert_state.current)),
        raiser=names.label(state, report.raiser),
        verified=names.is_verified(standing),
        standing=standing,
        vouched_by=[names.label(state, link) for link in reversed(vouched.lineage()[:-1])],
        outside=not alert_state.member,
        meant=bool(record and record.is_recipient),
        muted=bool(record and record.muted),
        set_by=SET_BY[cause.kind],
        ordered_by=sorted({names.label(state, one.signer) for one in alert_state.orders}),
        provisional=cause.kind == "decision" and 2 * len(cause.backers) <= voters,
        vote=_vote(core, alert_state),
        needs_confirmation=cause.level >= CONFIRM_FROM_SEVERITY,
    )
