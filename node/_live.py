"""The operations that wait for the network or read the whole store."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import trio
from msgspec import Meta

from consensus._cbor import Malformed
from consensus._envelope import parse, verify
from consensus._names import fold
from gossip import _addresses
from gossip._dialler import MAX_REMEMBERED
from gossip._probes import PROBE_SECONDS
from node import _codes, _people
from node._core import Core
from node._errors import Refusal
from node._journal import Entry, milliseconds
from node._ops import enrol, lookup, mobilise, response
from node._ops.alerts import OnAlert, show_alert
from node._ops.lookup import Request
from node._ops.zones import Moment
from node._response import loading, report
from node._runtime import Runtime
from node._store import Store

CONNECT_SECONDS = 12.0
ANSWER_SECONDS = 10.0
MAX_LOG_PAGE = 5000
MAX_REPORT_ENTRIES = 20_000

# One problem at a time, so that the solver never takes more than one core from the alerts.
_SOLVER = trio.CapacityLimiter(1)


class AddPeer(Request, kw_only=True, frozen=True):
    address: str


class ProbeNodes(Request, kw_only=True, frozen=True):
    seconds: Annotated[float, Meta(gt=0, le=PROBE_SECONDS)] = 3.0


class ReadLog(Request, kw_only=True, frozen=True):
    after: Annotated[int, Meta(ge=0, le=2**62)] = 0
    limit: Annotated[int, Meta(ge=1, le=MAX_LOG_PAGE)] = 1000
    alert: str | None = None
    name: str | None = None
    actor: str | None = None
    since: Moment | None = None
    until: Moment | None = None


def peer_address(text: str) -> tuple[_addresses.Address, bytes]:
    try:
        address, key = _addresses.parse(text)
    except ValueError as error:
        raise Refusal(f"{error}.") from None
    if key is None:
        raise Refusal("The address must end in /p2p/ and the node's id, as `tocsin status` shows it there.")
    return address, key


def remember(core: Core, address: _addresses.Address, key: bytes) -> None:
    if key == core.station.key:
        raise Refusal("That is this node's own address.")
    if key not in core.dialler.remembered and len(core.dialler.remembered) >= MAX_REMEMBERED:
        raise Refusal(
            f"A node remembers at most {MAX_REMEMBERED} peers; remove one with `tocsin peer remove`."
        )
    core.dialler.remember(key, [address])


async def add_peer(node: Runtime, request: AddPeer) -> dict[str, Any]:
    address, key = peer_address(request.address)
    await node.act(remember, address, key)
    try:
        await node.links.connect(key, [address], CONNECT_SECONDS)
    except Refusal as cause:
        raise Refusal(
            f"The peer is remembered and will be tried again, but is not connected: {cause}."
        ) from None
    return {"name": await node.look(lambda core: _people.node_label(core.station, key)), "connected": True}


async def accept(node: Runtime, request: enrol.Scan) -> dict[str, Any]:
    code = _codes.read(request.code)
    if code.node == node.core.station.key:
        raise Refusal("This node made that code itself; it is for another node to accept.")
    if isinstance(code, _codes.Card):
        return await node.act(enrol.trust_origin, code)
    if isinstance(code, _codes.Admittance):
        return await node.act(lambda core: enrol.joined(core, code, core.enrolment.join(code, code.events)))
    try:
        await node.links.connect(code.node, _addresses.numeric(code.addresses), CONNECT_SECONDS)
    except Refusal as cause:
        raise Refusal(
            f"{code.name} cannot be reached ({cause}); with no network, use `tocsin trust card`."
        ) from None
    await node.act(
        lambda core: core.enrolment.ask(code, request.name or core.station.name, enrol.own_kind(core))
    )
    if not await node.until(lambda core: code.secret in core.enrolment.refusals, ANSWER_SECONDS):
        raise Refusal(f"{code.name} did not answer within {ANSWER_SECONDS:.0f} s; try again.")
    if reason := node.core.enrolment.refusals.get(code.secret):
        raise Refusal(reason)
    # So that the zones are known when this returns, and a clash of names can be told.
    await node.until(
        lambda core: any(code.fed in one.synced for one in core.station.links.values()), ANSWER_SECONDS
    )
    return await node.act(enrol.joined, code, code.fed)


async def probe(node: Runtime, request: ProbeNodes) -> list[dict[str, Any]]:
    station = node.core.station
    surveys = await node.look(
        lambda core: [core.router.probes.start(fed) for fed in core.station.federations()]
    )
    nodes = {key for survey in surveys for key in station.ledger.registry(survey.fed).trust.nodes} - {
        station.key
    }
    await node.until(
        lambda _: all(any(key in one.answers for one in surveys) for key in nodes), request.seconds
    )
    answers = {key: answer for survey in surveys for key, answer in survey.answers.items()}
    rows = [
        {
            "name": _people.node_label(station, key),
            "reachable": answer is not None,
            "round_trip_ms": round(answer.round_trip * 1000, 1) if answer else None,
            "links": answer.links if answer else None,
            "clock_skew_s": round(answer.skew, 1) if answer else None,
        }
        for key in nodes
        for answer in [answers.get(key)]
    ]
    return sorted(rows, key=lambda row: str(row["name"]))


async def list_bridges(node: Runtime, request: Request) -> list[dict[str, Any]]:
    return [row | {"devices": list(row["devices"])} for row in node.bridges.values()]


async def read_log(node: Runtime, request: ReadLog) -> list[dict[str, Any]]:
    alert = (await node.look(lookup.alert, request.alert)).report.event.alert if request.alert else None
    since = milliseconds(request.since) if request.since else None
    until = milliseconds(request.until) if request.until else None

    def wanted(entry: Entry) -> bool:
        return (
            (alert is None or entry.alert == alert)
            and (request.name is None or request.name.lower() in entry.name)
            and (request.actor is None or fold(request.actor) == fold(entry.actor))
            and (since is None or entry.time >= since)
            and (until is None or entry.time < until)
        )

    found: list[Entry] = []
    after = request.after
    while len(found) < request.limit and (page := node.entries(after)):
        found += filter(wanted, page)
        after = page[-1].seq
        await trio.lowlevel.checkpoint()
    return [entry.view() for entry in found[: request.limit]]


def _verify_all(store: Store) -> dict[str, Any]:
    checked, bad = 0, []
    for name, raw in store.signed():
        checked += 1
        try:
            event = parse(raw)
            verify(event)
            if event.id != name:
                raise Malformed("misfiled")
        except Malformed as fault:
            bad.append({"id": name.hex(), "cause": fault.cause})
    return {"checked": checked, "bad": bad}


async def verify_log(node: Runtime, request: Request) -> dict[str, Any]:
    return await trio.to_thread.run_sync(_verify_all, node.store)


async def load_playbook(node: Runtime, request: response.LoadPlaybook) -> dict[str, Any]:
    """`file` is a path on the node's machine."""
    if "\0" in request.file:
        raise Refusal("That is not the name of a file.")
    book, warnings = await trio.to_thread.run_sync(loading.read_playbook, Path(request.file))
    return await node.act(response.install, request, book, warnings)


async def propose_crews(node: Runtime, request: mobilise.Mobilise) -> dict[str, Any]:
    question = await node.look(mobilise.ask, request)
    return await trio.to_thread.run_sync(mobilise.answer, question, limiter=_SOLVER)


async def write_report(node: Runtime, request: OnAlert) -> dict[str, Any]:
    def look(core: Core) -> tuple[dict[str, Any], dict[str, Any], int]:
        alert = show_alert(core, request)
        mark = core.alerts.mark(bytes.fromhex(alert["id"]))
        return alert, response.show_response(core, request), mark.seq - 1 if mark else 0

    alert, responded, after = await node.look(look)
    log: list[dict[str, Any]] = []
    while len(log) < MAX_REPORT_ENTRIES and (
        page := await read_log(node, ReadLog(after=after, alert=alert["id"], limit=MAX_LOG_PAGE))
    ):
        log, after = log + page, page[-1]["seq"]
    write = partial(
        report.page, node.core.station.name, alert, responded, log, whole=len(log) < MAX_REPORT_ENTRIES
    )
    return {"id": alert["id"], "html": await trio.to_thread.run_sync(write)}
