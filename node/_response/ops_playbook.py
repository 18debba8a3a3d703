"""Putting a federation's playbook in force, and showing it."""

from typing import Any

from msgspec import structs

from consensus._bodies import Page
from consensus._names import normalise
from node._base.errors import Forbidden, Refusal
from node._base.text import listed
from node._core import lookup, names
from node._core.core import Core
from node._core.lookup import Request
from node._response import playbook_store
from node._response.playbook import Playbook


class ShowPlaybook(Request, kw_only=True, frozen=True):
    federation: str | None = None


class LoadPlaybook(ShowPlaybook, kw_only=True, frozen=True):
    file: str
    actor: str | None = None


def show_playbook(core: Core, request: ShowPlaybook) -> dict[str, Any]:
    playbook_version = core.response.playbook_version(lookup.federation(core, request.federation))
    book, membership = playbook_version.book, playbook_version.book.roster
    parts = {"routes": book.route, "rules": book.rule, "plans": book.plans}
    return {
        "serial": playbook_version.serial,
        "loaded_by": playbook_version.author and names.label(core.state, playbook_version.author),
        "groups": book.groups,
        "attributes": book.attributes,
    } | {name: len(items) for name, items in (parts | structs.asdict(membership)).items()}


def install(core: Core, request: LoadPlaybook, book: Playbook, warnings: list[str]) -> dict[str, Any]:
    fed = lookup.federation(core, request.federation)
    actor = core.signer.standing(lookup.entity(core, request.actor).key, fed)
    if actor.terms.role == "member":
        raise Forbidden(f"Only an admin or a moderator loads a playbook, and {actor.terms.name} is neither.")
    membership = core.state.ledger.trust_log(fed).membership
    verified = [one for one in membership.trust.members.values() if one.verified and not one.device]
    labels = {normalise(names.label(core.state, one)): one.key for one in verified}
    keys = {
        one.name: labels[normalise(one.name)] for one in book.roster.people if normalise(one.name) in labels
    }
    for group, people in book.groups.items():
        try:
            keys |= {name: lookup.member(core, name, verified, "verified member").key for name in people}
        except Refusal as cause:
            raise Refusal(
                f"{request.file}, groups.{group}: {str(cause)[0].lower()}{str(cause)[1:]}"
            ) from None
    zones = [zone.terms.name for zone in membership.zones.values()]
    named = [(f"route[{n}].zones", zone) for n, route in enumerate(book.route, 1) for zone in route.zones]
    for place, zone in (*named, *(("zones", zone) for zone in book.zones)):
        if normalise(zone) not in map(normalise, zones):
            missing = lookup.not_found("zone", zone, zones, "create it first.")
            raise Refusal(f"{request.file}, {place}: t{str(missing)[1:]}")
    if absent := [one.name for one in book.roster.people if one.name not in keys]:
        warnings = [*warnings, f"Not verified members, and so to be called some other way: {listed(absent)}."]
    pages = membership.trust.statements(Page)
    serial = 1 + max((page.serial for _, page, by in pages if by.terms.role != "member"), default=0)
    for page in playbook_store.pages(structs.replace(book, keys=keys), serial):
        core.signer.issue(actor.key, page, fed)
    core.journal.write("tocsin.playbook", names.label(core.state, actor), f"loaded playbook {serial}")
    return show_playbook(core, request) | {"warnings": warnings}
