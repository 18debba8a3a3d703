"""The vehicles and people that are free now, and how the crews that were sent stand."""

from collections import Counter
from typing import NamedTuple

from msgspec import structs

from consensus._bodies import Crew
from node._core.core import Core
from node._response import crews, responses
from node._response.agent import OUTINGS, Reply, ResponseAgent
from node._response.crews import Problem
from node._response.responses import Response


class Standing(NamedTuple):
    """How one crew that was sent stands."""

    response: Response
    crew: Crew
    replies: dict[str, tuple[Reply, int | None]]
    choices: dict[str, list[str]]
    replace: dict[str, str | None]
    """Each person or vehicle that is not coming, and the one proposed instead, if there is any."""

    @property
    def can_leave(self) -> bool:
        """Whether it has all that it cannot go without, once the proposed replacements are made."""
        mission = self.response.book.missions.get(self.crew.mission)
        vital = (self.crew.vehicle, *self.crew.people[: mission.needed if mission else 0])
        return all(into or out not in vital for out, into in self.replace.items())


def free(core: Core, fed: bytes, parts: list[Response]) -> Problem:
    """What can be sent to this incident; with no parts, to a what-if. It names no missions yet."""
    agent, wall = core.agent(ResponseAgent), core.state.clock.wall()
    book, known = agent.playbook_version(fed).book, agent.availabilities(fed)
    past = core.state.records.scan(OUTINGS)
    outings = Counter(name for key, names in past.items() if key.endswith(fed) for name in names)
    declined = {name for part in responses.sharing(parts) for name in part.declined}
    people = []
    for one in book.roster.people:
        state = known.person(one.name, wall).state
        if state != "away" and one.name not in declined and not known.has_left(one.name):
            people.append(
                structs.replace(one, on_duty=state == "on_duty", outings=one.outings + outings[one.name])
            )
    vehicles = [one for one in book.roster.vehicles if known.vehicle(one, wall).state != "away"]
    others = agent.competing(fed, drill=bool(parts) and parts[0].is_drill)
    out = [crew for response in others for crew in response.crews]
    return crews.without(Problem([], book.missions, {}, [], vehicles, people), out)


def standings(core: Core, parts: list[Response]) -> list[Standing]:
    sent = [(part, crew) for part in responses.sharing(parts) for crew in part.crews]
    if not sent:
        return []
    agent, fed, wall = core.agent(ResponseAgent), parts[0].alert_state.trust_log.fed, core.state.clock.wall()
    spare, known = free(core, fed, parts), agent.availabilities(fed)
    broken = {one.name for one in parts[0].book.roster.vehicles if known.vehicle(one, wall).state == "away"}
    found, proposed = [], set[str | None]()
    for part, crew in sent:
        replies = {name: agent.answer(part, part.postings[name]) for name in crew.people if name}
        choices, replace = {}, {}
        if part.alert_state.active:
            choices = crews.choices(spare, crew)
            lacking = [crew.vehicle] if crew.vehicle in broken else []
            lacking += [name for name, (reply, _) in replies.items() if reply in ("cannot", "silent")]
            for name in lacking:
                replace[name] = next((one for one in choices.get(name, ()) if one not in proposed), None)
                proposed.add(replace[name])
        found.append(Standing(part, crew, replies, choices, replace))
    return found
