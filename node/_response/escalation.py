"""Whom to call next when nobody deals with an alert, and whether that is worth waiting for."""

from dataclasses import replace
from typing import NamedTuple

from consensus._bodies import Call
from node._response import routing
from node._response.responses import CLOCK_STEP, Response


class Next(NamedTuple):
    calls: list[Call]
    at_once: bool = False
    """Nobody in the tier before can come, so there is nobody to wait for."""


def _can_come(response: Response, groups: list[str]) -> bool:
    # Whoever calls for help cannot be their own responder.
    unable = response.raisers if response.routing_input.personal else set()
    return bool(response.members(groups) - unable)


def after_idle(response: Response) -> Next:
    calls = [Call("idle", group, response.moved) for group in response.groups or response.backups]
    return Next([call for call in calls if call not in response.calls])


def untaken(parts: list[Response]) -> Next:
    """Each tier in turn; then, for each repeat, all of them again from the route's own groups."""
    response = parts[0]
    if response.alert_state.level < response.book.backup_from:
        return Next([])
    # One incident calls each tier once, however many people report it.
    sharing = [part for part in parts if part.alert_state.active] if not response.moved else [response]
    made = {call for part in sharing for call in part.calls}
    anyone = any(_can_come(response, tier) for tier in response.tiers)
    before = response.groups
    for repeat in range(1 + response.book.repeats * anyone):
        for tier in response.tiers if repeat else response.tiers[1:]:
            calls = [Call("backup", group, response.moved, str(repeat or "")) for group in tier]
            if due := [call for call in calls if call not in made]:
                return Next(due, at_once=bool(before) and not _can_come(response, before))
            before = tier or before
    return Next([])


def by_own_clock(response: Response, wall: int) -> list[Call]:
    """Calls for those on duty by this node's clock, where the raiser's clock chose others."""
    groups = routing.tiers(response.book, replace(response.routing_input, time=wall))[0]
    calls = [Call("plan", group, step=CLOCK_STEP) for group in groups if group not in response.groups]
    return [call for call in calls if call not in response.calls]
