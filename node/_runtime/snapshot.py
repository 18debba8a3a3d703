"""The recovery snapshot: what a node needs to rejoin its federations if its store is lost."""

from collections.abc import Sequence
from typing import Any

import msgspec

from gossip._forwarding import STRANGER_BYTES
from gossip._tables import SINGLETONS, AfterLoss, Table, names_of
from node._core.core import Core
from node._core.retention_agent import DAYS

_Records = dict[str, dict[bytes, bytes | None]]


class Snapshot(msgspec.Struct):
    """A snapshot holds the node's vital records, by table, and the trust events of its federations."""

    records: _Records
    events: list[bytes]


def take_snapshot(core: Core, tables: Sequence[Table[Any]]) -> bytes:
    state = core.state
    vital = names_of(tables, AfterLoss.SNAPSHOT)
    records: _Records = {name: dict(state.store.records(name, b"")) for name in vital}
    # These count what is in the store, and would be wrong for another.
    for counter in (DAYS, STRANGER_BYTES):
        records[SINGLETONS.name].pop(counter.key, None)
    logs = (state.ledger.trust_log(fed) for fed in state.ledger.joined)
    events = [event.raw for log in logs for event in log.events.values()]
    return msgspec.msgpack.encode(Snapshot(records, events))
