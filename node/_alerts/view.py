"""An alert as people and scripts see it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from consensus import _rounds
from consensus._alert_state import Verdict
from consensus._bodies import Answer, Confirm
from consensus._chain import Member
from consensus._envelope import Event
from consensus._packing import is_brief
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
    return sorted(names.label(core.station, member) for member in members.values())


class Roll(NamedTuple):
    """Who has an alert and who has answered it, by key. Putting names to them costs far more."""

    holders: set[bytes]
    people: dict[bytes, Member]
    confirmed: dict[bytes, Member]
    silent: dict[bytes, Member]
    answers: dict[bytes, Answered]

    def said(self, answer: Answer) -> dict[bytes, Member]:
        return {key: one.member for key, one in self.answers.items() if one.answer == answer}


def roll(core: Core, verdict: Verdict) -> Roll:
    station, alert = core.station, verdict.report.event.alert
    reports = {report.event.id for report in verdict.live}
    holders = core.router.receipts.holders(alert, reports) - {station.key}
    if not reports <= {event.id for event in station.unsaved}:
        holders.add(station.key)
    confirmers = list(station.ledger.confirmers(verdict))
    confirmed = {member.key: member for _, member in confirmers}
    raisers = {(report.raiser.principal or report.raiser).key for report in verdict.live}
    people = {
        key: member
        for audience in names.audiences(station, verdict)
        for key, member in audience.items()
        if member.is_person
    }
    silent = {key: people[key] for key in people.keys() - confirmed.keys() - raisers}
    return Roll(holders, people, confirmed, silent, answers(confirmers))


def _delivery(core: Core, verdict: Verdict) -> dict[str, Any]:
    """Three different facts: handed to a link, signed for as stored, and confirmed by a person."""
    station, called, mark = core.station, roll(core, verdict), core.alerts.mark(verdict.report.event.alert)
    asked = verdict.cause.level >= CONFIRM_FROM_SEVERITY
    return {
        "relayed_to": sorted(names.node_label(station, key) for key in (mark.relayed if mark else ())),
        "stored_by": sorted(names.node_label(station, key) for key in called.holders),
        "present": _labels(
            core, {key: one for key, one in called.people.items() if one.node in called.holders}
        ),
        "confirmed": _labels(core, called.confirmed),
        "unconfirmed": _labels(core, called.silent),
        "safe": _labels(core, called.said("safe")),
        "need_help": _labels(core, called.said("help")),
        "to_confirm_here": _labels(
            core, {key: one for key, one in called.silent.items() if asked and one.node == station.key}
        ),
    }


def _vote(core: Core, verdict: Verdict) -> dict[str, Any] | None:
    ballots = _rounds.open_ballots(verdict)
    if not ballots:
        return None
    left = core.votes.seconds_left(verdict.report.event.alert)
    return {
        "round": _rounds.open_round(verdict),
        "ballots": {names.label(core.station, cast.voter): cast.choice for cast in ballots.values()},
        "present": len(core.votes.present(verdict)),
        "seconds_left": None if left is None else round(left, 1),
    }


def view(core: Core, verdict: Verdict) -> dict[str, Any]:
    return summary(core, verdict) | _delivery(core, verdict) | {"in_charge": in_charge(core, verdict)}


def summary(core: Core, verdict: Verdict) -> dict[str, Any]:
    station, report, cause = core.station, verdict.report, verdict.cause
    body, trust, alert = report.body, verdict.registry.trust, report.event.alert
    mark = core.alerts.mark(alert)
    standing = names.standing_of(station, verdict, report)
    # The chain that this node believes, where it has one; otherwise the one that the alert brought.
    vouched = (
        trust.members.get(report.raiser.key) if verdict.member else station.fellow(report.raiser.key)
    ) or report.raiser
    voters = len(verdict.registry.roster.voters(body)) if verdict.member else body.voters
    zone = verdict.registry.roster.zones.get(body.zone)
    return {
        "id": alert.hex(),
        "type": body.type,
        "severity": cause.severity,
        "status": core.alerts.status(verdict),
        "active": verdict.active,
        "scope": body.scope,
        "hops": _hops.limit(verdict) if body.scope == "open" else None,
        "zone": zone.terms.name if zone else body.zone_name,
        "message": body.message,
        "details": _json(body.details),
        "position": _json(body.position),
        "time": iso(report.event.time),
        "drill": all(one.body.drill for one in verdict.live),
        "restored": all(one.restored for one in verdict.live),
        "reports": max(1, sum(not is_brief(one.body) for one in verdict.live)),
        "raiser": names.label(station, report.raiser),
        "verified": names.is_verified(standing),
        "standing": standing,
        "vouched_by": [names.label(station, link) for link in reversed(vouched.lineage()[:-1])],
        "outside": not verdict.member,
        "meant": bool(mark and mark.meant),
        "muted": bool(mark and mark.muted),
        "set_by": SET_BY[cause.kind],
        "ordered_by": sorted(
            {names.label(station, one.signer) for one in verdict.claims if one.kind == "order"}
        ),
        "provisional": cause.kind == "decision" and 2 * len(cause.backers) <= voters,
        "vote": _vote(core, verdict),
        "needs_confirmation": cause.level >= CONFIRM_FROM_SEVERITY,
    }
