"""The operations that wait for other nodes."""

from typing import Annotated, Any

from msgspec import Meta

from gossip import _addresses
from gossip._dialler import MAX_REMEMBERED
from gossip._probes import PROBE_SECONDS
from node._base import qr_codes
from node._base.addresses import peer_address
from node._base.errors import Refusal
from node._core import names
from node._core.core import Core
from node._core.lookup import Request
from node._runtime.runtime import Runtime
from node._trust import enrol

CONNECT_SECONDS = 12.0
ANSWER_SECONDS = 10.0


class AddPeer(Request, kw_only=True, frozen=True):
    address: str


class ProbeNodes(Request, kw_only=True, frozen=True):
    seconds: Annotated[float, Meta(gt=0, le=PROBE_SECONDS)] = 3.0


def remember(core: Core, address: _addresses.Address, key: bytes) -> None:
    if key == core.state.key:
        raise Refusal("That is this node's own address.")
    if key not in core.dialler.remembered and len(core.dialler.remembered) >= MAX_REMEMBERED:
        raise Refusal(
            f"A node remembers at most {MAX_REMEMBERED} peers; remove one with `tocsin peer remove`."
        )
    core.dialler.remember(key, [address])


async def add_peer(node: Runtime, request: AddPeer) -> dict[str, Any]:
    address, key = peer_address(request.address)
    await node.write(remember, address, key)
    try:
        await node.links.connect(key, [address], CONNECT_SECONDS)
    except Refusal as cause:
        raise Refusal(
            f"The peer is remembered and will be tried again, but is not connected: {cause}."
        ) from None
    return {"name": await node.read(lambda core: names.node_label(core.state, key)), "connected": True}


async def accept(node: Runtime, request: enrol.Scan) -> dict[str, Any]:
    code = qr_codes.read(request.code)
    if code.node == node.core.state.key:
        raise Refusal("This node made that code itself; it is for another node to accept.")
    if isinstance(code, qr_codes.Card):
        return await node.write(enrol.trust_origin, code)
    if isinstance(code, qr_codes.Admittance):
        return await node.write(lambda core: enrol.joined(core, code, core.enrolment.join(code, code.events)))
    try:
        await node.links.connect(code.node, _addresses.numeric(code.addresses), CONNECT_SECONDS)
    except Refusal as cause:
        raise Refusal(
            f"{code.name} cannot be reached ({cause}); with no network, use `tocsin trust card`."
        ) from None
    await node.write(
        lambda core: core.enrolment.ask(code, request.name or core.state.name, enrol.own_kind(core))
    )
    if not await node.until(lambda core: code.secret in core.enrolment.refusals, ANSWER_SECONDS):
        raise Refusal(f"{code.name} did not answer within {ANSWER_SECONDS:.0f} s; try again.")
    if reason := node.core.enrolment.refusals.get(code.secret):
        raise Refusal(reason)
    # So that the zones are known when this returns, and a clash of names can be told.
    await node.until(
        lambda core: any(code.fed in one.synced for one in core.state.links.values()), ANSWER_SECONDS
    )
    return await node.write(enrol.joined, code, code.fed)


async def probe(node: Runtime, request: ProbeNodes) -> list[dict[str, Any]]:
    state = node.core.state
    rounds = await node.read(lambda core: [core.router.probes.start(fed) for fed in core.state.federations()])
    nodes = {key for probe_round in rounds for key in state.ledger.trust_log(probe_round.fed).trust.nodes} - {
        state.key
    }
    await node.until(
        lambda _: all(any(key in one.answers for one in rounds) for key in nodes), request.seconds
    )
    answers = {key: answer for probe_round in rounds for key, answer in probe_round.answers.items()}
    rows = [
        {
            "name": names.node_label(state, key),
            "reachable": answer is not None,
            "round_trip_ms": round(answer.round_trip * 1000, 1) if answer else None,
            "links": answer.links if answer else None,
            "clock_skew_s": round(answer.skew, 1) if answer else None,
        }
        for key in nodes
        for answer in [answers.get(key)]
    ]
    return sorted(rows, key=lambda row: str(row["name"]))
