"""Raising and revising a report: the one path for people, devices and the node itself."""

from typing import Any

from msgspec import Struct, structs

from consensus._alert_state import Report, Verdict
from consensus._bodies import DEFAULT_HOPS, Hops, Message, Name, Position, Raise, Revise, Scope, Severity
from consensus._envelope import Event, alert_id
from gossip._state import Station
from node._base.errors import Refusal
from node._core.signing import Author, Place

TECHNICAL_SEVERITY = 2


class Draft(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    message: Message
    type: Name
    severity: Severity
    scope: Scope = "zone"
    hops: Hops | None = None
    source: str | None = None
    position: Position | None = None
    details: dict[str, Any] = {}
    drill: bool = False


def compose(station: Station, place: Place, draft: Draft) -> Raise:
    if draft.hops is not None and draft.scope != "open":
        raise Refusal("A hop limit applies only to an alert of scope open.")
    return Raise(
        nonce=station.world.random(16),
        zone=place.zone.id,
        zone_name=place.zone.terms.name,
        home=place.zone.home,
        type=draft.type.strip().lower() or draft.type,
        severity=draft.severity,
        scope=draft.scope,
        message=draft.message,
        state=(),
        voters=0,
        hops=0 if draft.scope != "open" else DEFAULT_HOPS if draft.hops is None else draft.hops,
        source=draft.source,
        position=draft.position,
        details=draft.details,
        drill=draft.drill,
    )


def report(station: Station, author: Author, key: bytes, place: Place, draft: Draft) -> Event:
    raiser = author.standing(key, place.fed)
    registry = station.ledger.registry(place.fed)
    body = compose(station, place, draft)
    position = body.position or (raiser.device.position if raiser.device else None)
    body = structs.replace(
        body, state=registry.heads(), voters=len(registry.roster.voters(body)), position=position
    )
    sealed = place if place.zone.terms.sealed and body.scope == "zone" else None
    return author.issue(key, body, place.fed, alert=alert_id(place.fed, key, body), sealed_for=sealed)


def own_reports(verdict: Verdict, key: bytes) -> list[Report]:
    return [one for one in verdict.live if one.raiser.key == key]


def revise(author: Author, verdict: Verdict, own: Report, **changes: Any) -> None:
    """Cites the raiser's own earlier words and nobody else's."""
    key = own.raiser.key
    earlier = [
        name
        for name, step in verdict.steps.items()
        if step.event.author == key and step.event.kind != "raise"
    ]
    author.follow_up(key, Revise(own.event.id, **changes), verdict, (own.event.id, *earlier[-64:]))


def tell_contact(station: Station, author: Author, subject: str, text: str | None) -> None:
    """Raises a technical alert in the contact's zone; with no text, notes on it that the fault is over."""
    place = author.places().get(bytes.fromhex(station.settings.contact or ""))
    if place is None:
        return
    # Every node that misses the same one reports the same occurrence.
    source = subject if subject.startswith("silent ") else f"{station.key.hex()} {subject}"[:200]
    draft = Draft(message=text or "", type="technical", severity=TECHNICAL_SEVERITY, source=source)
    if text is not None:
        report(station, author, station.key, place, draft)
    elif verdict := station.ledger.verdict(alert_id(place.fed, station.key, compose(station, place, draft))):
        for own in own_reports(verdict, station.key):
            revise(author, verdict, own, restored=True)
