"""A copy of what a node needs to rejoin its federations if its store is lost: its own records, and trust."""

import msgspec

from node._core.core import Core

VITAL = ("node", "actor", "peer", "origin", "device")

_Records = dict[str, dict[bytes, bytes | None]]


class Snapshot(msgspec.Struct):
    records: _Records
    events: list[bytes]


def take_snapshot(core: Core) -> bytes:
    state = core.state
    records: _Records = {space: dict(state.store.records(space, b"")) for space in VITAL}
    for counter in (b"days", b"stranger-bytes"):
        records["node"].pop(counter, None)
    events = [
        event.raw for fed in state.ledger.joined for event in state.ledger.trust_log(fed).events.values()
    ]
    return msgspec.msgpack.encode(Snapshot(records, events))
