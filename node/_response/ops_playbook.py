"""Putting a federation's playbook in force, and showing it."""

from msgspec import structs

from consensus._bodies import Page
from consensus._names import normalise
from consensus._trust import Trust
from node._base.errors import Forbidden, Refusal
from node._base.requests import Request, View
from node._base.text import listed
from node._core import lookup, names
from node._core.core import Core
from node._response import playbook_store
from node._response.agent import ResponseAgent
from node._response.playbook import Playbook, Value


class ShowPlaybook(Request, kw_only=True, frozen=True):
    federation: str | None = None


class LoadPlaybook(ShowPlaybook, kw_only=True, frozen=True):
    file: str
    actor: str | None = None


class PlaybookView(View, kw_only=True, frozen=True):
    serial: int
    """0 where none has been loaded."""
    loaded_by: str | None
    groups: dict[str, tuple[str, ...]]
    attributes: dict[str, Value]
    routes: int
    rules: int
    plans: int
    stations: int
    vehicles: int
    people: int


class PlaybookLoaded(PlaybookView, kw_only=True, frozen=True):
    warnings: list[str]


def show_playbook(core: Core, request: ShowPlaybook) -> PlaybookView:
    version = core.agent(ResponseAgent).playbook_version(lookup.federation(core, request.federation))
    book = version.book
    return PlaybookView(
        serial=version.serial,
        loaded_by=names.label(core.state, version.author) if version.author else None,
        groups=book.groups,
        attributes=book.attributes,
        routes=len(book.route),
        rules=len(book.rule),
        plans=len(book.plans),
        stations=len(book.roster.stations),
        vehicles=len(book.roster.vehicles),
        people=len(book.roster.people),
    )


def _revoked(trust: Trust) -> dict[str, bytes]:
    """The keys of the verified people who have been revoked, by the normal form of their names."""
    grants = (one for key, held in trust.grants_by_key.items() if key not in trust.members for one in held)
    people = (one for one in grants if one.verified and not one.device and trust.revoked(one))
    return {normalise(one.terms.name): one.key for one in people}


def install(core: Core, request: LoadPlaybook, book: Playbook, warnings: list[str]) -> PlaybookLoaded:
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
    if strange := sorted(book.travel.keys() - set(map(normalise, zones))):
        warnings = [*warnings, f"The travel times name zones that do not exist: {listed(strange)}."]
    # Or someone revoked would pass for a volunteer with no node, and be proposed again.
    revoked, absent = (
        _revoked(membership.trust),
        [one.name for one in book.roster.people if one.name not in keys],
    )
    if gone := {name: revoked[normalise(name)] for name in absent if normalise(name) in revoked}:
        keys |= gone
        warnings = [*warnings, f"Revoked, and so never proposed: {listed(list(gone))}."]
    if others := [name for name in absent if name not in gone]:
        warnings = [*warnings, f"Not verified members, and so to be called some other way: {listed(others)}."]
    pages = membership.trust.statements(Page)
    serial = 1 + max((page.serial for _, page, by in pages if by.terms.role != "member"), default=0)
    for page in playbook_store.pages(structs.replace(book, keys=keys), serial):
        core.signer.issue(actor.key, page, fed)
    core.journal.write("tocsin.playbook", names.label(core.state, actor), f"loaded playbook {serial}")
    return PlaybookLoaded(**structs.asdict(show_playbook(core, request)), warnings=warnings)
