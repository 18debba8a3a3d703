"""The manual against the code. The vectors are checked with the libraries alone first."""

import json
import re
from hashlib import sha256

import cbor2
import pycddl
import pytest
from msgspec import structs
from nacl.signing import SigningKey

import bridges
from bridges import cli, geo, toolkit
from consensus._bodies import BODIES
from consensus._cbor import Malformed, decode, encode
from consensus._envelope import alert_id, parse, verify, wrap
from consensus._ledger import Ledger
from firmware_sim import _run
from firmware_sim._scenario import STORM
from firmware_sim._venue import build
from gossip import _addresses, _frames
from gossip._reconcile import fingerprint
from node._app.main import _parser
from node._base import qr_codes
from node._base.errors import Refusal
from node._runtime import http
from tests.support.machine import ROOT
from tests.support.routes import API_ROUTES

DOCS = ROOT / "docs"
VECTORS = json.loads((DOCS / "examples/vectors.json").read_text())
CDDL = (DOCS / "reference/protocol.cddl").read_text()
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*/*.md"))]


def seed(name):
    return SigningKey(bytes.fromhex(VECTORS["keys"][name]["seed"]))


@pytest.mark.parametrize("vector", VECTORS["events"], ids=lambda vector: vector["kind"])
def test_an_event_is_built_as_the_protocol_page_says(vector):
    signer, payload = seed(vector["signer"]), bytes.fromhex(vector["payload"])
    protected = cbor2.dumps({1: -19, 4: bytes(signer.verify_key)})
    signed = cbor2.dumps(["Signature1", protected, b"", payload])
    envelope = cbor2.dumps(cbor2.CBORTag(18, [protected, {}, payload, signer.sign(signed).signature]))
    assert envelope.hex() == wrap(signer, payload).hex() == vector["envelope"]
    assert sha256(signed).hexdigest() == parse(envelope).id.hex() == vector["id"]


def test_the_other_vectors():
    events = [parse(bytes.fromhex(vector["envelope"])) for vector in VECTORS["events"]]
    ledger = Ledger(seed("Ana"), lambda alert: [event for event in events if event.alert == alert])
    ledger.set_joined([events[0].id])
    alert_state = ledger.alert_state(bytes.fromhex(VECTORS["alert_id"]))
    assert {
        "severity": alert_state.winning_claim.severity,
        "status": alert_state.winning_claim.status,
    } == VECTORS["verdict"]
    sourced, report = VECTORS["alert_id_with_source"], alert_state.report.body
    parts = ["source", events[0].id, report.zone, report.home, "open", False, "fire", sourced["source"]]
    assert sha256(cbor2.dumps(parts)).hexdigest()[:32] == sourced["id"]
    assert (
        alert_id(events[0].id, b"", structs.replace(report, source=sourced["source"])).hex() == sourced["id"]
    )
    assert [zone.hex() for zone in alert_state.trust_log.membership.zones] == [VECTORS["zone_id"]]
    assert fingerprint(sorted(event.key for event in events)).hex() == VECTORS["fingerprint_of_all_keys"]
    keys = {_addresses.key_of(one["peer_id"]): one["public"] for one in VECTORS["keys"].values()}
    assert [key.hex() for key in keys] == list(keys.values())
    assert qr_codes.safety_number(*keys) == VECTORS["safety_number"]
    assert qr_codes.write(qr_codes.read(VECTORS["card"])) == VECTORS["card"]
    for frame in VECTORS["frames"].values():
        assert _frames.write(_frames.read(bytes.fromhex(frame)[4:])).hex() == frame
    for cause, raw in VECTORS["refused"].items():
        with pytest.raises(Malformed, match=cause):
            verify(parse(bytes.fromhex(raw)))


def schema(rule):
    return pycddl.Schema(f"top = {rule}\n{CDDL}")


def test_real_traffic_fits_the_cddl():
    venue, frames = build(STORM, 1), {}
    venue.mesh.on_frame = lambda sender, receiver, body: frames.setdefault(decode(body)["t"], []).append(body)
    _run.Crowd(venue), _run.Faults(venue)
    venue.mesh.run(STORM.seconds)
    for bodies in frames.values():
        for body in bodies[-5:]:
            schema("frame").validate_cbor(body)
    events = {(event.kind, bool(event.sealed)): event for event in venue.founder.disk.everything(venue.fed)}
    assert len(frames) >= 8
    assert len(events) >= 12
    for event in events.values():
        payload = decode(event.raw[1:])[2]
        schema("payload").validate_cbor(payload)
        if not event.sealed:
            schema(event.kind).validate_cbor(encode(decode(payload).get("body", {})))
    with pytest.raises(pycddl.ValidationError):
        schema("frame").validate_cbor(encode({"t": "nudge", "fed": 1}))


def test_the_cddl_names_every_kind_frame_and_field():
    for kind, shape in (BODIES | _frames._FRAMES).items():
        assert re.search(rf'^{kind} = |"t": "{kind}"', CDDL, re.MULTILINE), kind
        assert all(re.search(f'"{field}":', CDDL) for field in shape.__struct_fields__), kind


def test_every_route_and_command_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    assert [route.path for route in API_ROUTES if f"{route.method} {route.path}`" not in manual] == []

    def commands(parser, words):
        if parser.get_default("handler"):
            yield " ".join(words)
        for name in parser.names if parser._commands else ():
            yield from commands(parser._commands.choices[name], (*words, name))

    assert [one for one in commands(_parser([]), ()) if not re.search(rf"(`|tocsin ){one}\b", manual)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]


def test_every_page_is_in_the_readme():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []


def test_every_source_file_that_the_manual_names_is_there():
    pattern = r"`((?:consensus|gossip|node|bridges|firmware_sim|tests)/[\w/]+(?:\.py)?)`"
    named = {path for page in PAGES for path in re.findall(pattern, page.read_text())}
    assert len(named) > 25
    assert [
        path for path in named if not any(ROOT.glob(f"{path.rstrip('/')}*")) and path != "node/zone"
    ] == []


def test_every_public_name_and_error_code_is_in_the_reference():
    plugins = (DOCS / "reference/plugins.md").read_text()
    names = [name for module in (bridges, toolkit, geo, cli) for name in module.__all__]
    assert [name for name in names if not re.search(rf"(`|`with ){name}\b", plugins, re.IGNORECASE)] == []
    codes = {kind.code for kind in Refusal.__subclasses__()} | set(http._CODES.values())
    assert [code for code in codes if f"| `{code}` |" not in (DOCS / "reference/api.md").read_text()] == []
