"""An alert as people and scripts see it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from consensus import _rounds
from consensus._alert_state import AlertState
from consensus._bodies import Answer, Confirm
from consensus._chain import Member
from consensus._envelope import Event
from consensus._packing import is_packed
from gossip import _hops
from node._core import names
from node._core.alert_agent import CONFIRM_FROM_SEVERITY, SET_BY
from node._core.core import Core
from node._core.journal import iso
from node._response.view import in_charge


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
    """Who has an alert and who has answered it, by key. Putting names to them costs far more."""

    holders: set[bytes]
    people: dict[bytes, Member]
    confirmed: dict[bytes, Member]
    silent: dict[bytes, Member]
    answers: dict[bytes, Answered]

    def said(self, answer: Answer) -> dict[bytes, Member]:
        return {key: one.member for key, one in self.answers.items() if one.answer == answer}


def delivery_status(core: Core, alert_state: AlertState) -> DeliveryStatus:
    state, alert = core.state, alert_state.report.event.alert
    reports = {report.event.id for report in alert_state.live}
    holders = core.router.receipts.holders(alert, reports) - {state.key}
    if not reports <= {event.id for event in state.unsaved}:
        holders.add(state.key)
    confirmers = list(state.ledger.confirmers(alert_state))
    confirmed = {member.key: member for _, member in confirmers}
    raisers = {(report.raiser.principal or report.raiser).key for report in alert_state.live}
    people = {
        key: member
        for audience in names.audiences(state, alert_state)
        for key, member in audience.items()
        if member.is_person
    }
    silent = {key: people[key] for key in people.keys() - confirmed.keys() - raisers}
    return DeliveryStatus(holders, people, confirmed, silent, answers(confirmers))


def _delivery(core: Core, alert_state: AlertState) -> dict[str, Any]:
    """Three different facts: handed to a link, signed for as stored, and confirmed by a person."""
    state, called, record = (
        core.state,
        delivery_status(core, alert_state),
        core.alerts.record(alert_state.report.event.alert),
    )
    asked = alert_state.winning_claim.level >= CONFIRM_FROM_SEVERITY
    return {
        "relayed_to": sorted(names.node_label(state, key) for key in (record.relayed if record else ())),
        "stored_by": sorted(names.node_label(state, key) for key in called.holders),
        "present": _labels(
            core, {key: one for key, one in called.people.items() if one.node in called.holders}
        ),
        "confirmed": _labels(core, called.confirmed),
        "unconfirmed": _labels(core, called.silent),
        "safe": _labels(core, called.said("safe")),
        "need_help": _labels(core, called.said("help")),
        "to_confirm_here": _labels(
            core, {key: one for key, one in called.silent.items() if asked and one.node == state.key}
        ),
    }


def _vote(core: Core, alert_state: AlertState) -> dict[str, Any] | None:
    ballots = _rounds.open_ballots(alert_state)
    if not ballots:
        return None
    left = core.votes.seconds_left(alert_state.report.event.alert)
    return {
        "round": _rounds.open_round(alert_state),
        "ballots": {names.label(core.state, cast.voter): cast.choice for cast in ballots.values()},
        "present": len(core.votes.present(alert_state)),
        "seconds_left": None if left is None else round(left, 1),
    }


def view(core: Core, alert_state: AlertState) -> dict[str, Any]:
    return (
        summary(core, alert_state)
        | _delivery(core, alert_state)
        | {"in_charge": in_charge(core, alert_state)}
    )


def summary(core: Core, alert_state: AlertState) -> dict[str, Any]:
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
    return {
        "id": alert.hex(),
        "type": body.type,
        "severity": cause.severity,
        "status": core.alerts.status(alert_state),
        "active": alert_state.active,
        "scope": body.scope,
        "hops": _hops.limit(alert_state) if body.scope == "open" else None,
        "zone": zone.terms.name if zone else body.zone_name,
        "message": body.message,
        "details": _json(body.details),
        "position": _json(body.position),
        "time": iso(report.event.time),
        "drill": all(one.body.drill for one in alert_state.live),
        "restored": all(one.restored for one in alert_state.live),
        "reports": max(1, sum(not is_packed(one.body) for one in alert_state.live)),
        "raiser": names.label(state, report.raiser),
        "verified": names.is_verified(standing),
        "standing": standing,
        "vouched_by": [names.label(state, link) for link in reversed(vouched.lineage()[:-1])],
        "outside": not alert_state.member,
        "meant": bool(record and record.is_recipient),
        "muted": bool(record and record.muted),
        "set_by": SET_BY[cause.kind],
        "ordered_by": sorted(
            {names.label(state, one.signer) for one in alert_state.claims if one.kind == "order"}
        ),
        "provisional": cause.kind == "decision" and 2 * len(cause.backers) <= voters,
        "vote": _vote(core, alert_state),
        "needs_confirmation": cause.level >= CONFIRM_FROM_SEVERITY,
    }
