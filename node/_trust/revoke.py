"""Ending a membership: revoking a member, or leaving."""

from dataclasses import replace

from consensus._bodies import (
    MAX_KEPT,
    MAX_REFS,
    AcceptedEvents,
    Leave,
    Revoke,
)
from consensus._chain import Member
from consensus._revocation import Revocation, Revocations, may_revoke, standing_revocations
from consensus._trust import Trust
from node._base.errors import Forbidden, Refusal
from node._base.requests import Moment, View
from node._core import lookup
from node._core.core import Core
from node._core.journal import milliseconds
from node._trust.members import InFederation, find

# An alert stands whoever raised it, and an address carries no authority.
_NEED_NO_ACCEPTING = ("raise", "addresses", "zonekey", "keep")


class RevokeMember(InFederation, kw_only=True, frozen=True):
    name: str
    since: Moment | None = None
    disown: bool = False
    actor: str | None = None


class Revoked(View, kw_only=True, frozen=True):
    revoked: list[str]
    """All who lost their standing by it."""
    accepted: int
    """How many of their events still stand."""
    federation: str


class Left(View, kw_only=True, frozen=True):
    federation: str
    links: int
    """How many members are connected now, and so are told at once."""


def revoke(core: Core, request: RevokeMember) -> Revoked:
    state = core.state
    target = find(core, request.name, request.federation, state.ledger.joined)
    fed, key = target.event.fed, lookup.entity(core, request.actor).key
    trust = state.ledger.trust_log(fed).trust
    # Even when revoked, a member may answer with a revocation: the one nearer the founder stays.
    revoker = trust.members.get(key) or (trust.grants_by_key.get(key) or [core.signer.standing(key, fed)])[0]
    if target.key in (revoker.key, state.key):
        raise Refusal("Nobody revokes themselves or their own node; use `tocsin trust leave`.")
    if not may_revoke(revoker, target):
        raise Forbidden(f"{revoker.terms.name} has no right to revoke {target.terms.name}.")
    before = 0 if request.disown else milliseconds(request.since) if request.since else None
    accepted = _accepted(core, revoker, target, before)
    trial = Revocation(revoker.event, revoker, target.key, (), frozenset(accepted))
    if trust.revoked(revoker) and not _would_stand(trial, trust):
        raise Forbidden(
            f"{revoker.terms.name} has been revoked, and can answer only a revoker further from the founder."
        )
    if revoker.issuer is not None and Revocations([trial]).voiding(revoker.event, revoker.issuer):
        raise Refusal(f"That would void the grant of {revoker.terms.name} too; choose a later --since.")
    keeps = [
        core.signer.issue(
            key, AcceptedEvents(tuple(accepted[start : start + MAX_KEPT])), fed, refs=(), under=revoker
        ).id
        for start in range(0, len(accepted), MAX_KEPT)
    ]
    standing = set(trust.members)
    core.signer.issue(key, Revoke(target.key, tuple(keeps)), fed, under=revoker)
    lost = standing - state.ledger.trust_log(fed).trust.members.keys()
    core.dialler.forget(target.key)
    return Revoked(
        revoked=sorted(trust.label(trust.members[one]) for one in lost),
        accepted=len(accepted),
        federation=lookup.federation_name(core, fed),
    )


def _would_stand(trial: Revocation, trust: Trust) -> bool:
    unsigned = replace(trial, event=replace(trial.event, id=bytes(32)))
    return unsigned in standing_revocations([*trust.revocations, unsigned])


def _accepted(core: Core, revoker: Member, target: Member, before: int | None) -> list[bytes]:
    """What the target signed and this node stored before a time. The signer's own clock has no say."""
    state, fed = core.state, target.event.fed
    trust = state.ledger.trust_log(fed).trust
    reach = Revocation(revoker.event, revoker, target.key, (), frozenset())
    keys = {key for key, grants in trust.grants_by_key.items() if any(map(reach.hits, grants))}
    against_us = {one.event.id for one in trust.revocations.hitting(revoker)}
    signed = [
        *state.store.signed_by(fed, keys),
        *((one, state.clock.wall()) for one in state.unsaved if one.author in keys),
    ]
    kept = [
        event.id
        for event, stored in signed
        if event.kind not in _NEED_NO_ACCEPTING
        and event.id not in against_us
        and (before is None or stored < before)
    ]
    return kept[: MAX_KEPT * MAX_REFS]


def leave(core: Core, request: InFederation) -> Left:
    state = core.state
    fed = lookup.federation(core, request.federation)
    if fed == state.ledger.joined[0]:
        raise Refusal("A node cannot leave the federation that it founded.")
    grants = state.ledger.trust_log(fed).trust.grants_by_key[state.key]
    told = len(state.neighbours(fed))
    core.signer.issue(state.key, Leave(tuple(grant.event.id for grant in grants)), fed)
    return Left(federation=lookup.federation_name(core, fed), links=told)
