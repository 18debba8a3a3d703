"""The node's state and its peers."""

from typing import Any

from gossip._addresses import numeric, peer_id
from node._core import lookup, names
from node._core.core import Core
from node._core.lookup import Request


class OnPeer(Request, kw_only=True, frozen=True):
    name: str


def _peer(core: Core, key: bytes) -> dict[str, Any]:
    link = core.state.links.get(key)
    return {
        "name": names.node_label(core.state, key),
        "id": peer_id(key),
        "connected": bool(link and link.hello),
        "member": bool(link and link.shared),
        "discovered": key in core.dialler.seen,
        "unreachable": core.dialler.has_failed(key),
        "remembered": key in core.dialler.remembered,
        "addresses": [address.of(key) for address in core.dialler.addresses(key)],
    }


def status(core: Core, request: Request) -> dict[str, Any]:
    state = core.state
    federations = []
    for fed in state.ledger.joined:
        trust, me = state.ledger.trust_log(fed).trust, state.own_membership(fed)
        grants = trust.grants_by_key.get(state.key)
        standing = (
            "member" if me else "pending" if not grants else "revoked" if trust.revoked(grants[0]) else "left"
        )
        federations.append(
            {
                "name": lookup.federation_name(core, fed),
                "id": fed.hex(),
                "state": standing,
                "nodes": len(trust.nodes),
                "role": me.terms.role if me else None,
                "status": me.terms.status if me else None,
            }
        )
    return {
        "name": state.name,
        "id": peer_id(state.key),
        "addresses": [address.of(state.key) for address in numeric(core.upkeep.addresses or ())],
        "peers": [_peer(core, key) for key, link in state.links.items() if link.hello],
        "federations": federations,
        "dropped": dict(state.dropped),
        "problems": list(core.monitor.problems.values()),
        "seq": core.journal.last,
    }


def list_peers(core: Core, request: Request) -> list[dict[str, Any]]:
    return [
        _peer(core, key)
        for key in dict.fromkeys((*core.state.links, *core.dialler.remembered, *core.dialler.seen))
    ]


def forget_peer(core: Core, request: OnPeer) -> dict[str, Any]:
    remembered = core.dialler.remembered
    by_id = [
        key
        for key in remembered
        if len(request.name) > 8 and peer_id(key).startswith(request.name.rpartition("/")[2] or "/")
    ]
    names = {key: names.node_label(core.state, key) for key in remembered}
    key = by_id[0] if len(by_id) == 1 else lookup.named_key(request.name, names, "remembered peer")
    core.dialler.forget(key)
    return _peer(core, key)
