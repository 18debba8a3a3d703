"""The response to an alert as people and scripts see it."""

from typing import Any

from msgspec import structs

from consensus._alert_state import AlertState
from node._base.requests import Time, View
from node._core import names
from node._core.core import Core
from node._core.journal import iso
from node._response import planning, responses
from node._response.agent import ResponseAgent
from node._response.conditions import sort_of
from node._response.playbook import Step
from node._response.responses import Action, Response


class MessageView(View, kw_only=True, frozen=True):
    by: str
    text: str
    time: Time


class StepView(View, kw_only=True, frozen=True):
    id: str
    text: str
    answers: list[str]
    notify: str | None
    escalate: int | None
    message: str | None


class StepDone(StepView, kw_only=True, frozen=True):
    answer: str
    by: str


class PlanView(View, kw_only=True, frozen=True):
    done: list[StepDone]
    next: StepView | None


class CallView(View, kw_only=True, frozen=True):
    group: str
    reason: str
    unreachable: list[str]
    """Those in the group whom Tocsin cannot call."""


class IncidentReport(View, kw_only=True, frozen=True):
    id: str
    active: bool
    raiser: str
    message: str


class CrewView(View, kw_only=True, frozen=True):
    mission: str
    station: str
    vehicle: str
    people: tuple[str | None, ...]
    by: str
    unreachable: list[str]
    double_booked: list[str]


class ResponseView(View, kw_only=True, frozen=True):
    id: str
    type: str
    qualified: bool
    attributes: dict[str, bool | int | float | str]
    in_charge: list[str]
    calls: list[CallView]
    messages: list[MessageView]
    incident: list[IncidentReport]
    plan: PlanView | None
    crews: list[CrewView]
    feedback: list[MessageView]
    feedback_awaited: list[str]


def texts(core: Core, response: Response, verb: str) -> list[MessageView]:
    return [
        MessageView(by=names.label(core.state, member), text=act.text, time=iso(event.time))
        for event, act, member in response.done(verb)
    ]


def sharing(parts: list[Response]) -> list[Response]:
    """The reports whose steps and crews count for the first: what is over is no help to what is not."""
    return [part for part in parts if part.alert_state.active or not parts[0].alert_state.active]


def attributes(parts: list[Response]) -> dict[str, Any]:
    """The playbook's defaults, under what the alert's details say, under what people have said."""
    defaults, details = parts[0].book.attributes, parts[0].alert_state.report.body.details
    said = {name: value for part in reversed(sharing(parts)) for name, value in part.facts.items()}
    given = defaults | details | said
    return {
        name: given[name] if sort_of(given[name]) == sort_of(one) else one for name, one in defaults.items()
    }


def progress(parts: list[Response]) -> tuple[list[tuple[Step, Action]], Step | None] | None:
    """The reports of an incident that are of one type follow one plan."""
    kind = parts[0].routing_input.type
    if (plan := planning.plan_for(parts[0].book, kind)) is None:
        return None
    actions = [
        action
        for part in sharing(parts)
        for action in part.done("step")
        if action.act.facts.get("plan") == kind
    ]
    latest = {
        action.act.subject: action
        for action in sorted(actions, key=lambda one: (one.act.serial, one.event.id))
    }
    done, step = planning.progress(plan, {name: action.act.text for name, action in latest.items()})
    return [(one, latest[one.id]) for one in done], step


def _step(step: Step) -> StepView:
    return StepView(
        id=step.id,
        text=step.text,
        answers=list(step.answers),
        notify=step.notify,
        escalate=step.escalate,
        message=step.message,
    )


def _plan(core: Core, parts: list[Response]) -> PlanView | None:
    if (reached := progress(parts)) is None:
        return None
    steps_done, next_step = reached
    done = [
        StepDone(
            **structs.asdict(_step(step)), answer=action.act.text, by=names.label(core.state, action.member)
        )
        for step, action in steps_done
    ]
    return PlanView(done=done, next=_step(next_step) if next_step else None)


def unreachable(response: Response, people: tuple[str | None, ...]) -> list[str]:
    return [name for name in people if name and not response.keys_of([name])]


def view(core: Core, alert_state: AlertState) -> ResponseView:
    state, parts = core.state, core.agent(ResponseAgent).incident(alert_state)
    response, members = parts[0], alert_state.trust_log.trust.members
    twice = set[str]().union(*map(core.agent(ResponseAgent).double_booked, parts))
    calls = [one for one in response.callouts() if one.reason != "mobilised"]
    return ResponseView(
        id=response.alert.hex(),
        type=response.routing_input.type,
        qualified=response.routing_input.qualified,
        attributes=attributes(parts),
        in_charge=sorted(names.label(state, one) for one in responses.in_charge(parts).values()),
        calls=[
            CallView(
                group=one.whom,
                reason=one.reason,
                unreachable=unreachable(response, response.book.groups.get(one.whom, ())),
            )
            for one in calls
        ],
        messages=texts(core, response, "say"),
        incident=[
            IncidentReport(
                id=part.alert.hex(),
                active=part.alert_state.active,
                raiser=names.label(state, part.alert_state.report.raiser),
                message=part.alert_state.report.body.message,
            )
            for part in sorted(parts, key=lambda part: part.alert)
        ],
        plan=_plan(core, parts),
        crews=[
            CrewView(
                **structs.asdict(crew),
                by=names.label(state, action.member),
                unreachable=unreachable(part, crew.people),
                double_booked=sorted(twice.intersection((crew.vehicle, *crew.people))),
            )
            for part in sharing(parts)
            for crew, action in part.crews.items()
        ],
        feedback=texts(core, response, "feedback"),
        feedback_awaited=sorted(
            names.label(state, members[key])
            for key in core.agent(ResponseAgent).owing_feedback(response) & members.keys()
        ),
    )
