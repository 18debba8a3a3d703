"""Taking up a code that was scanned. For an invitation, that waits for the inviter."""

from gossip import _addresses
from node._base import qr_codes
from node._base.errors import Refusal, Unreachable
from node._runtime.links import CONNECT_SECONDS
from node._runtime.runtime import Runtime
from node._trust import enrol

ANSWER_SECONDS = 10.0


async def accept(node: Runtime, request: enrol.Scan) -> enrol.Joined | enrol.OriginTrusted:
    code = qr_codes.read(request.code)
    if code.node == node.core.state.key:
        raise Refusal("This node made that code itself; it is for another node to accept.")
    if isinstance(code, qr_codes.Card):
        return await node.write(enrol.trust_origin, code)
    if isinstance(code, qr_codes.Admittance):
        return await node.write(lambda core: enrol.joined(core, code, core.enrolment.join(code, code.events)))
    try:
        await node.links.connect(code.node, _addresses.numeric(code.addresses), CONNECT_SECONDS)
    except Unreachable as cause:
        raise Unreachable(
            f"{code.name} cannot be reached ({cause}); with no network, use `tocsin trust card`."
        ) from None
    await node.write(
        lambda core: core.enrolment.ask(code, request.name or core.state.name, enrol.own_kind(core))
    )
    if not await node.until(lambda core: code.secret in core.enrolment.refusals, ANSWER_SECONDS):
        raise Unreachable(f"{code.name} did not answer within {ANSWER_SECONDS:.0f} s; try again.")
    if reason := node.core.enrolment.refusals.get(code.secret):
        raise Refusal(reason)
    # So that the zones are known when this returns, and a clash of names can be told.
    await node.until(
        lambda core: any(code.fed in one.synced for one in core.state.links.values()), ANSWER_SECONDS
    )
    return await node.write(enrol.joined, code, code.fed)
