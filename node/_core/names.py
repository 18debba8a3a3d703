"""Who is who, from this node's point of view."""

from consensus import _names
from consensus._alert_state import Report, Verdict
from consensus._chain import Member
from gossip import _hops
from gossip._state import Station


def label(station: Station, member: Member) -> str:
    """A name that cannot pass for that of anyone else in this node's federations."""
    return station.remembered(member, lambda: _label(station, member))


def _label(station: Station, member: Member) -> str:
    home = member.event.fed
    trusts = {fed: station.ledger.registry(fed).trust for fed in station.ledger.joined}
    if home not in trusts:
        fellow = station.fellow(member.key)
        return label(station, fellow) if fellow else _names.tagged(member.terms.name, member.key)
    look, best = _names.skeleton(member.terms.name), station.fellow(member.key) or member
    elsewhere = (
        other
        for fed, trust in trusts.items()
        if fed != home and fed != station.ledger.joined[0]
        for other in trust.namesakes.get(look, ())
    )
    if any(other.key != member.key and other.verified >= best.verified for other in elsewhere):
        return _names.tagged(member.terms.name, member.key)
    return trusts[home].label(member)


def node_label(station: Station, key: bytes) -> str:
    if fellow := station.fellow(key):
        return label(station, fellow)
    link = station.links.get(key)
    name = station.origins.get(key) or (link.hello.name if link and link.hello else "unknown")
    look = _names.skeleton(name)
    taken = any(look in station.ledger.registry(fed).trust.namesakes for fed in station.ledger.joined)
    return _names.tagged(name, key) if taken or _names.fault(name) else name


def standing_of(station: Station, verdict: Verdict, report: Report) -> str:
    """How far a raiser is to be believed: verified, guest, revoked, scanned or stranger."""
    trust, raiser = verdict.registry.trust, report.raiser
    if trust.revoked(raiser):
        # A stranger could revoke itself, so that must not make it anything but a stranger.
        return "revoked" if verdict.member else "stranger"
    # A device is as trusted as its owner is now.
    key = raiser.owner.key
    known = trust.members.get(key, raiser) if verdict.member else station.fellow(key)
    if known is not None:
        return "verified" if known.verified else "guest"
    return "scanned" if trust.origin(raiser) in station.origins and raiser.verified else "stranger"


def is_verified(standing: str) -> bool:
    return standing in ("verified", "scanned")


def audiences(station: Station, verdict: Verdict) -> list[dict[bytes, Member]]:
    """Those whom an alert is meant for, in each of this node's federations that it reaches."""
    feds = list(_hops.reach(station, verdict).circles)
    return [station.ledger.registry(fed).roster.audience(verdict.report.body) for fed in feds]
