"""Putting a live alert or a what-if to the two stages of mobilisation."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec
from msgspec import structs

from consensus._bodies import Crew, Facts, Name, Position, Severity
from consensus._envelope import short_hash
from node._base import geo
from node._base.errors import Refusal
from node._base.requests import Request, View
from node._core import lookup
from node._core.core import Core
from node._response import crews
from node._response import view as response_view
from node._response.agent import OUTINGS, ResponseAgent
from node._response.conditions import sort_of
from node._response.crews import Problem
from node._response.missions import Needed
from node._response.playbook import Playbook, unknown
from node._response.solver import propose

WHAT_IF_SEVERITY = 3


class Mobilise(Request, kw_only=True, frozen=True):
    id: str | None = None
    type: Name | None = None
    zone: str | None = None
    severity: Severity | None = None
    position: Position | None = None
    attributes: Facts = {}


class MissionNeeded(View, kw_only=True, frozen=True):
    mission: str
    rule: str


class ProposalView(View, kw_only=True, frozen=True):
    id: str
    aim: str
    optimal: bool
    crews: list[Crew]
    minutes: dict[str, int]
    """By fire station."""
    off_duty: list[str]
    missing: list[str]


class Mobilisation(View, kw_only=True, frozen=True):
    missions: list[MissionNeeded]
    located: bool
    """Whether the scene has a position. Without one, the minutes leave out the journey."""
    proposals: list[ProposalView]


class Question(NamedTuple):
    """All that the solver needs, and nothing that the node could change under it."""

    needed: list[Needed]
    problem: Problem
    located: bool


def typed(book: Playbook, given: Mapping[str, Any]) -> dict[str, Any]:
    """A command line or a form has only text."""
    facts = {}
    for name, value in given.items():
        if name not in book.attributes:
            cause = unknown("attribute", name, book.attributes)
            raise Refusal(f"In the playbook {cause}.")
        sort = sort_of(book.attributes[name])
        shapes: dict[str, Any] = {"text": str, "a number": int | float, "true or false": bool}
        try:
            facts[name] = msgspec.convert(value, shapes[sort], strict=not isinstance(value, str))
            msgspec.json.decode(msgspec.json.encode(facts[name]), type=shapes[sort])
        except msgspec.ValidationError:
            raise Refusal(f"The attribute {name} is {sort}, and cannot be {value}.") from None
    return facts


def ask(core: Core, request: Mobilise) -> Question:
    given: dict[str, Any] = {"severity": WHAT_IF_SEVERITY}
    position, area, sent = None, None, Counter[str]()
    if request.id is not None:
        alert_state = lookup.alert(core, request.id)
        parts, body, fed = (
            core.agent(ResponseAgent).incident(alert_state),
            alert_state.report.body,
            alert_state.trust_log.fed,
        )
        sharing = response_view.sharing(parts)
        given = response_view.attributes(parts)
        given |= {"type": parts[0].routing_input.type, "zone": body.zone_name, "drill": body.drill}
        given["severity"] = max(part.alert_state.winning_claim.severity for part in sharing)
        zone = alert_state.trust_log.membership.zones.get(body.zone)
        position, area = body.position, zone.terms.area if zone else None
        sent.update(crew.mission for part in sharing for crew in part.crews)
    elif request.type is None or request.zone is None:
        raise Refusal("Give an alert's id, or a type and a zone for a what-if.")
    if request.zone is not None:
        place = lookup.zone(core, request.zone)
        fed, area, given["zone"] = place.fed, place.zone.terms.area, place.zone.terms.name
    playbook_version = core.agent(ResponseAgent).playbook_version(fed)
    book = playbook_version.book
    if not book.rule:
        raise Refusal("No mission rules are in force; an admin loads them with `tocsin response load`.")
    given |= {name: value for name in ("type", "severity") if (value := getattr(request, name))}
    needed = playbook_version.engine.resolve(
        playbook_version.engine.situation(given | typed(book, request.attributes))
    )
    wanted = list((Counter(one.mission for one in needed) - sent).elements())
    if len(wanted) > crews.MAX_MISSIONS:
        raise Refusal(f"The rules call for {len(wanted)} missions, and the limit is {crews.MAX_MISSIONS}.")
    scene = request.position or position or (geo.centre(area) if area else None)
    out = [crew for response in core.agent(ResponseAgent).ongoing(fed) for crew in response.crews]
    driven, busy = {crew.vehicle for crew in out}, {name for crew in out for name in crew.people}
    past = core.state.records.scan(OUTINGS)
    outings = Counter(name for key, names in past.items() if key.endswith(fed) for name in names)
    problem = Problem(
        wanted,
        book.missions,
        {one.name: crews.minutes(one, scene, book.speed_kmh) for one in book.roster.stations},
        book.sector(given["zone"]).stations,
        [one for one in book.roster.vehicles if one.available and one.name not in driven],
        [
            structs.replace(one, outings=one.outings + outings[one.name])
            for one in book.roster.people
            if one.available and one.name not in busy
        ],
    )
    return Question(needed, problem, scene is not None)


def answer(question: Question) -> Mobilisation:
    """Slow, and so for a thread."""
    problem, proposals = question.problem, []
    off_duty = {one.name for one in problem.people if not one.on_duty}
    for aim, chosen, optimal in propose(problem) if problem.wanted else ():
        if cause := crews.objection(problem, chosen):
            raise Refusal(f"The solver's answer is not valid ({cause}); send crews by hand.")
        proposals.append(
            ProposalView(
                id=short_hash(msgspec.to_builtins(chosen)).hex()[:8],
                aim=aim,
                optimal=optimal,
                crews=chosen,
                minutes={crew.station: problem.minutes[crew.station] for crew in chosen},
                off_duty=sorted(off_duty.intersection(name for crew in chosen for name in crew.people)),
                missing=crews.shortfall(problem, chosen),
            )
        )
    missions = [MissionNeeded(mission=one.mission, rule=one.rule) for one in question.needed]
    return Mobilisation(missions=missions, located=question.located, proposals=proposals)
