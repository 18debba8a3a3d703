"""Posters, and making a guest of whoever scans one."""

from itertools import count
from typing import Annotated

from msgspec import Meta

from consensus import _names
from consensus._bodies import MAX_NAME
from node._base.errors import Forbidden, NotFound
from node._core import lookup
from node._core.core import Core
from node._core.signing import Place
from node._hub import sessions
from node._trust import members
from node._zones import ops as zones

Code = Annotated[str, Meta(max_length=64)]

UNNAMED = "Guest"
# Room for the number that tells namesakes apart.
MAX_GUEST_NAME = MAX_NAME - 8


def poster(core: Core, zone: str, renew: bool) -> tuple[Place, str]:
    place, records = lookup.zone(core, zone), core.station.records
    if place.zone.terms.sealed:
        raise Forbidden(f"The zone {place.zone.terms.name} is by invitation, so no poster can admit to it.")
    codes = [code for code, name in records.scan("hub.poster", bytes).items() if name == place.zone.id]
    if codes and not renew:
        return place, codes[0].decode()
    for code in codes:
        records.delete("hub.poster", code)
    fresh = core.station.world.random(12).hex()
    records.put("hub.poster", fresh.encode(), place.zone.id)
    return place, fresh


def place_of(core: Core, code: str) -> Place:
    place = core.author.places().get(core.station.records.get("hub.poster", code.encode(), bytes) or b"")
    if place is None:
        raise NotFound("This poster is out of date; look for a newer one, or ask a steward.")
    return place


def add(core: Core, place: Place, name: str) -> bytes:
    """Nobody in a hurry is turned away because their name is taken: it gets a number."""
    ledger, name = core.station.ledger, " ".join(name.split()) or UNNAMED
    taken = [ledger.registry(fed).trust.namesakes for fed in (place.fed, ledger.joined[0])]
    if not _names.fault(name):
        numbered = (name if number == 1 else f"{name} {number}" for number in count(1))
        name = next(one for one in numbered if not any(_names.skeleton(one) in names for names in taken))
    guest = members.add_entity(core, members.AddEntity(name=name, status="guest", federation=place.fed.hex()))
    return bytes.fromhex(guest["key"])


def seat(core: Core, place: Place, key: bytes) -> None:
    zones.take_seat(core, core.author.places()[place.zone.id], key, joined=True)


def stand_in(core: Core, place: Place) -> str:
    """The guest who raises for a verified person over plain HTTP, where anyone may have their cookie."""
    key = core.station.records.get("hub.stand-in", place.fed, bytes)
    if key is None or core.station.fellow(key) is None:
        key = add(core, place, UNNAMED)
        core.station.records.put("hub.stand-in", place.fed, key)
    return sessions.actor(key)
