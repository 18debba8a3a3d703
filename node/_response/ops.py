"""Responding to an alert."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from consensus._bodies import Act, Call, Crews, Facts, Message, Subject, Verb
from consensus._chain import Member
from consensus._names import normalise
from node._alerts import ops as alerts
from node._alerts.ops import OnAlert
from node._base.errors import Forbidden, NotFound, Refusal
from node._base.requests import Request, validated
from node._core import lookup
from node._core.core import Core
from node._response import crews, responses
from node._response import ops_mobilise as mobilise
from node._response import view as response_view
from node._response.agent import ResponseAgent
from node._response.playbook import Step
from node._response.responses import Response
from node._response.view import ResponseView


class ActionRequest(Request, kw_only=True, frozen=True):
    id: str
    verb: Verb
    subject: Subject = ""
    text: Message = ""
    attributes: Facts = {}
    crews: Crews = ()


class Respond(ActionRequest, kw_only=True, frozen=True):
    actor: str | None = None


@dataclass
class _Turn:
    core: Core
    request: Respond
    actor: Member
    parts: list[Response]

    def act(self, verb: Verb, *, on: Response | None = None, **fields: Any) -> int:
        target = self.core.agent(ResponseAgent).fold((on or self.parts[0]).alert_state)
        if sum(action.member.key == self.actor.key for action in target.actions) >= responses.MAX_ACTS_EACH:
            raise Refusal(f"One person can do at most {responses.MAX_ACTS_EACH} things on one alert.")
        # Above the whole incident's, because its reports share one plan.
        serial = max(part.serial for part in (target, *self.parts))
        self.core.agent(ResponseAgent).issue(self.actor.key, Act(verb, serial, **fields), target.alert_state)
        return serial

    def link(self, verb: Verb, one: Response, other: Response) -> None:
        self.act(verb, on=one, subject=other.alert.hex())
        self.act(verb, on=other, subject=one.alert.hex())


def _take(turn: _Turn) -> None:
    turn.act("take")


def _release(turn: _Turn) -> None:
    held = [part for part in turn.parts if turn.actor.key in part.holders]
    if not held:
        raise Refusal(f"{turn.actor.terms.name} is not in charge of this alert.")
    for part in held:
        serial = turn.act("release", on=part)
        for group in part.groups if len(responses.in_charge(turn.parts)) == 1 else ():
            turn.core.agent(ResponseAgent).issue(
                turn.actor.key, Call("released", group, serial), part.alert_state
            )


def _qualify(turn: _Turn) -> None:
    kind, facts = normalise(turn.request.subject), mobilise.typed(turn.parts[0].book, turn.request.attributes)
    if not (kind or facts):
        raise Refusal("Give a type or an attribute by which to qualify the alert.")
    turn.act("qualify", subject=kind, facts=facts)


def _write(turn: _Turn) -> None:
    if not turn.request.text.strip():
        raise Refusal("The text is empty.")
    turn.act(turn.request.verb, text=turn.request.text)


def _escalate(turn: _Turn, step: Step) -> None:
    """A plan gives nobody more say over severity than they had. It does fetch more people."""
    response, request = turn.parts[0], turn.request
    if step.escalate is not None and step.escalate > response.alert_state.level:
        choice = validated(
            {"id": response.alert.hex(), "actor": request.actor, "choice": step.escalate}, alerts.Choose
        )
        for group in response.backups:
            turn.core.agent(ResponseAgent).issue(
                turn.actor.key, Call("plan", group, step=step.id), response.alert_state
            )
        with suppress(Forbidden):
            (alerts.set_alert if turn.actor.has_authority else alerts.vote)(turn.core, choice)


def _step(turn: _Turn) -> None:
    response, request = turn.parts[0], turn.request
    kind = response.routing_input.type
    if (reached := response_view.progress(turn.parts)) is None:
        raise NotFound(f"There is no plan for {kind}; qualify the alert first.")
    done, current = {step.id: action.act.text for step, action in reached[0]}, reached[1]
    steps = [*(step for step, _ in reached[0]), *filter(None, [current])]
    step = next((one for one in steps if normalise(one.id) == normalise(request.subject)), None)
    if step is None:
        where = f"the next is {current.id}" if current else "the plan is finished"
        raise Refusal(f"The plan has not reached a step {request.subject}; {where}.")
    answer = next((one for one in step.answers or [""] if normalise(one) == normalise(request.text)), None)
    if answer is None:
        raise Refusal(f"The step {step.id} takes {' or '.join(step.answers) or 'no answer'}.")
    if done.get(step.id) == answer:
        return
    turn.act("step", subject=step.id, text=answer, facts={"plan": kind})
    if step.id in done:
        return
    for part in response_view.sharing(turn.parts) if step.message else ():
        turn.act("say", on=part, text=step.message)
    if step.notify:
        turn.core.agent(ResponseAgent).issue(
            turn.actor.key, Call("plan", step.notify, step=step.id), response.alert_state
        )
    _escalate(turn, step)


def _merge(turn: _Turn) -> None:
    others = turn.core.agent(ResponseAgent).incident(lookup.alert(turn.core, turn.request.subject))
    if others[0].alert == turn.parts[0].alert:
        raise Refusal("An alert cannot be merged with itself.")
    if not responses.may_merge(turn.parts[0].alert_state, others[0].alert_state):
        raise Refusal("Alerts merge only within a federation or a sealed zone, and drills only with drills.")
    if len({part.alert for part in (*turn.parts, *others)}) > responses.MAX_INCIDENT:
        raise Refusal(f"An incident holds at most {responses.MAX_INCIDENT} reports.")
    turn.link("merge", turn.parts[0], others[0])


def _split(turn: _Turn) -> None:
    response, *rest = turn.parts
    neighbours = [part for part in rest if response.links.get(part.alert.hex())]
    if not neighbours:
        raise Refusal("This alert is not merged with any other.")
    for other in neighbours:
        turn.link("split", response, other)
    # They may have been joined only through the one that leaves.
    for one, other in pairwise(neighbours):
        turn.link("merge", one, other)


def _commit(turn: _Turn) -> None:
    chosen = turn.request.crews
    problem = mobilise.ask(turn.core, mobilise.Mobilise(id=turn.parts[0].alert.hex())).problem
    if cause := crews.objection(problem, chosen) if chosen else "there are none":
        raise Refusal(f"Those crews cannot be sent: {cause}.")
    turn.act("commit", crews=chosen)


def _recall(turn: _Turn) -> None:
    sent = [(part, crew.vehicle) for part in response_view.sharing(turn.parts) for crew in part.crews]
    found = [
        (part, vehicle) for part, vehicle in sent if normalise(vehicle) == normalise(turn.request.subject)
    ]
    if not found:
        raise lookup.not_found(
            "vehicle", turn.request.subject, (one for _, one in sent), "none has been sent."
        )
    turn.act("recall", on=found[0][0], subject=found[0][1])


_VERBS: dict[str, Callable[[_Turn], None]] = {
    "take": _take,
    "release": _release,
    "qualify": _qualify,
    "say": _write,
    "step": _step,
    "merge": _merge,
    "split": _split,
    "commit": _commit,
    "recall": _recall,
    "feedback": _write,
}


def show_response(core: Core, request: OnAlert) -> ResponseView:
    return response_view.view(core, lookup.alert(core, request.id))


def respond(core: Core, request: Respond) -> ResponseView:
    alert_state = lookup.alert(core, request.id)
    if not alert_state.member:
        raise Forbidden("Only the federation that this alert comes from responds to it.")
    actor = core.signer.standing(lookup.entity(core, request.actor).key, alert_state.trust_log.fed)
    parts = core.agent(ResponseAgent).incident(alert_state)
    if not responses.may(actor, request.verb, parts[0].raisers):
        raise Forbidden(f"{actor.terms.name} is a guest, who can only write about an alert of their own.")
    if not alert_state.active and request.verb not in ("say", "feedback", "merge", "split"):
        raise Refusal(f"This alert is {alert_state.winning_claim.status}.")
    _VERBS[request.verb](_Turn(core, request, actor, parts))
    core.settle()
    return show_response(core, OnAlert(id=request.id))
