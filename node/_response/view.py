"""The response to an alert as people and scripts see it."""

from contextlib import suppress
from typing import Any

import msgspec

from consensus._alert_state import AlertState
from node._core import names
from node._core.core import Core
from node._core.journal import iso
from node._response import planning, responses
from node._response.conditions import sort_of
from node._response.playbook import Step
from node._response.responses import Action, Response


def in_charge(core: Core, alert_state: AlertState) -> list[str]:
    """Part of every view of an alert, which a fault here must not hide. The agent meets it too, and tells."""
    held = {}
    with suppress(Exception):
        if core.response.concerns(alert_state):
            held = responses.in_charge(core.response.incident(alert_state))
    return sorted(names.label(core.state, member) for member in held.values())


def texts(core: Core, response: Response, verb: str) -> list[dict[str, Any]]:
    return [
        {"by": names.label(core.state, member), "text": act.text, "time": iso(event.time)}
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


def _plan(core: Core, parts: list[Response]) -> dict[str, Any] | None:
    if (reached := progress(parts)) is None:
        return None

    def shown(step: Step) -> dict[str, Any]:
        actions = {"notify": step.notify, "escalate": step.escalate, "message": step.message}
        return {"id": step.id, "text": step.text, "answers": list(step.answers)} | actions

    done = [
        shown(step) | {"answer": action.act.text, "by": names.label(core.state, action.member)}
        for step, action in reached[0]
    ]
    return {"done": done, "next": reached[1] and shown(reached[1])}


def unreachable(response: Response, names: tuple[str | None, ...]) -> list[str]:
    return [name for name in names if name and not response.keys_of([name])]


def view(core: Core, alert_state: AlertState) -> dict[str, Any]:
    state, parts = core.state, core.response.incident(alert_state)
    response, members = parts[0], alert_state.trust_log.trust.members
    twice = set[str]().union(*map(core.response.double_booked, parts))
    calls = [one for one in response.callouts() if one.reason != "mobilised"]
    return {
        "id": response.alert.hex(),
        "type": response.routing_input.type,
        "qualified": response.routing_input.qualified,
        "attributes": attributes(parts),
        "in_charge": sorted(names.label(state, one) for one in responses.in_charge(parts).values()),
        "calls": [
            {
                "group": one.whom,
                "reason": one.reason,
                "unreachable": unreachable(response, response.book.groups.get(one.whom, ())),
            }
            for one in calls
        ],
        "messages": texts(core, response, "say"),
        "incident": [
            {
                "id": part.alert.hex(),
                "active": part.alert_state.active,
                "raiser": names.label(state, part.alert_state.report.raiser),
                "message": part.alert_state.report.body.message,
            }
            for part in sorted(parts, key=lambda part: part.alert)
        ],
        "plan": _plan(core, parts),
        "crews": [
            msgspec.to_builtins(crew)
            | {
                "by": names.label(state, action.member),
                "unreachable": unreachable(part, crew.people),
                "double_booked": sorted(twice.intersection((crew.vehicle, *crew.people))),
            }
            for part in sharing(parts)
            for crew, action in part.crews.items()
        ],
        "feedback": texts(core, response, "feedback"),
        "feedback_awaited": sorted(
            names.label(state, members[key])
            for key in core.response.owing_feedback(response) & members.keys()
        ),
    }
