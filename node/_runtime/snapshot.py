"""A copy of what a node needs to rejoin its federations if its store is lost: its own records, and trust."""

import msgspec

from node._core.core import Core

VITAL = ("node", "actor", "peer", "origin", "device")

_Records = dict[str, dict[bytes, bytes | None]]


class Lifeline(msgspec.Struct):
    records: _Records
    events: list[bytes]


def lifeline(core: Core) -> bytes:
    station = core.station
    records: _Records = {space: dict(station.archive.records(space, b"")) for space in VITAL}
    for counter in (b"days", b"stranger-bytes"):
        records["node"].pop(counter, None)
    events = [
        event.raw for fed in station.ledger.joined for event in station.ledger.registry(fed).events.values()
    ]
    return msgspec.msgpack.encode(Lifeline(records, events))
