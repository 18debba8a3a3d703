"""From messages to alerts: the rules in the simulator, then the bridge on a real node."""

import os
from itertools import permutations

import pytest

from bridges import _sources
from bridges._cap import tracking
from bridges._cap.placing import Map, place
from bridges._cap.reader import read
from bridges._cap.tracking import Rules, Tracker, fingerprint
from bridges._commit import Commit
from bridges._loading import load
from bridges.geo import Circle
from node._alerts import ops as alerts
from tests.bridges.cap.samples import ELSEWHERE, HERE, cap, geocode, info
from tests.bridges.outputs.rig import Web, node_in, until
from tests.support import sim
from tests.support.machine import ROOT, shared_data

SHAPES = {"hall": Circle((46.5, 6.5), 100)}
IN_FORCE = "<expires>2999-01-01T00:00:00-00:00</expires>"


def parsed(xml):
    return read(xml if isinstance(xml, bytes) else xml.encode(), "test").messages[0]


def feed(node, *texts, min_severity=1, language="en"):
    def action(core, message):
        commit = Commit(core, "cap")
        rules = Rules(commit._device("feed", "feed", None), "zone", min_severity)
        places = place(message, Map(SHAPES, "hall"), language)
        return Tracker(commit, rules, message).apply(fingerprint(message), places, history=False)

    for text in texts:
        node.write(lambda core, text=text: action(core, parsed(text)))
        node.mesh.run(0.5)
    return [(one["message"], one["severity"], one["restored"]) for one in node.do(alerts.list_alerts)]


@pytest.fixture
def node(mesh):
    return sim.federation(mesh, "a")[0]


def sounded(node):
    return [one.data["reason"] for one in node.disk.journal if one.name == "tocsin.alarm"]


def test_an_update_revises_and_a_cancel_is_noted_but_closes_nothing(node):
    assert feed(node, cap(1, info())) == [("Storm", 3, False)]
    assert feed(node, cap(2, info("Worse", "Extreme"), type="Update", cites=[1])) == [("Worse", 5, False)]
    assert feed(node, cap(3, info("Less", "Minor"), type="Update", cites=[2])) == [("Less", 2, False)]
    assert feed(node, cap(4, type="Cancel", cites=[1])) == [("Cancelled by its sender: Less", 2, True)]
    assert sounded(node) == ["raised", "escalated"]
    assert feed(node, cap(5, info("Back", "Minor"), type="Update", cites=[4])) == [("Back", 2, False)]


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_any_order_ends_in_the_latest_word(node, order):
    texts = [
        cap(1, info()),
        cap(2, info("Worse", "Severe"), type="Update", cites=[1]),
        cap(3, info("Worst", "Extreme"), type="Update", cites=[1, 2]),
    ]
    assert feed(node, *(texts[index] for index in order)) == [("Worst", 5, False)]


def test_a_cancel_that_comes_first_keeps_its_warning_quiet(node):
    assert feed(node, cap(2, type="Cancel", cites=[1]), cap(1, info())) == []


@pytest.mark.parametrize("status", ["Exercise", "System", "Test", "Draft"])
def test_only_actual_messages_raise_or_cancel(node, status):
    texts = cap(1, info("No"), status=status), cap(2, info()), cap(3, type="Cancel", cites=[2], status=status)
    assert feed(node, *texts, cap(4, info("No"), type="Ack", cites=[2])) == [("Storm", 3, False)]


def test_what_is_said_of_another_district_leaves_ours_alone(node):
    there = info("There", areas=[ELSEWHERE])
    texts = [
        cap(1, info()),
        cap(3, info("Here"), type="Update", cites=[1]),
        cap(4, there, type="Update", cites=[1]),
        cap(5, there, type="Cancel", cites=[1, 4]),
    ]
    assert feed(node, *texts) == [("Here", 3, False)]
    assert feed(node, cap(6, there, type="Update", cites=[3])) == [
        ("No longer for this area, says its sender: Here", 3, True)
    ]


def test_an_all_clear_raises_nothing_and_is_noted(node):
    clear = info("Over", more="<responseType>AllClear</responseType>")
    assert feed(node, cap(1, clear)) == []
    assert feed(node, cap(2, info()), cap(3, clear, type="Update", cites=[2]))[0][2]


def test_a_warning_sounds_when_it_grows_past_the_floor(node):
    assert feed(node, cap(1, info()), min_severity=4) == []
    assert feed(node, cap(2, info(severity="Severe"), type="Update", cites=[1]), min_severity=4)


def test_what_people_closed_reopens_only_for_something_worse_or_new(node):
    def close():
        sim.vote(node.do(alerts.list_alerts)[0]["id"], (node, "resolve"))

    feed(node, cap(1, info()))
    close()
    assert feed(node, cap(2, info("Same"), type="Update", cites=[1])) == []
    assert feed(node, cap(3, info("Worse", "Severe"), type="Update", cites=[2])) == [("Worse", 4, False)]
    close()
    assert feed(node, cap(9, info("Another", "Minor"), identifier="m1")) == [("Another", 2, False)]


def test_two_gateways_raise_one_alert_even_if_one_missed_the_start(mesh):
    a, b = sim.federation(mesh, "ab")
    update = cap(2, info("Orage", more="<language>fr</language>"), info(), type="Update", cites=[1])
    feed(a, cap(1, info()), update)
    assert len(feed(b, update, language="fr")) == 1
    assert sounded(a) == sounded(b) == ["raised"]


def test_a_late_gateway_leaves_a_closed_alert_closed_until_it_gets_worse(mesh):
    a, late = nodes = sim.federation(mesh, "ab")
    feed(a, cap(1, info()))
    sim.vote(a.do(alerts.list_alerts)[0]["id"], *((one, "resolve") for one in nodes))
    assert feed(late, cap(1, info())) == []
    assert feed(late, cap(2, info("Worse", "Severe"), type="Update", cites=[1])) == [("Worse", 4, False)]


def test_the_oldest_messages_are_forgotten(node, monkeypatch):
    monkeypatch.setattr(tracking, "MAX_REMEMBERED", 3)
    feed(node, cap(0, info()), *(cap(one, info(), type="Update", cites=[one - 1]) for one in range(1, 9)))
    assert len(node.write(lambda core: Commit(core, "cap").scan("read ", dict))) == 3
    assert feed(node, cap(9, type="Cancel", cites=[8])) == [("Cancelled by its sender: Storm", 3, True)]


def test_the_longest_texts_fit_in_an_event(node):
    long = "\U0001f30a" * 5000
    infos = [
        info(long, more=f"<language>l{one}{long}</language><web>{long}</web>").replace("somewhere", long)
        for one in range(9)
    ]
    ((message, _, _),) = feed(node, cap(1, *infos, identifier=long).replace(">met<", f">{long}<"))
    assert len(message) == 2000


def test_every_real_file_can_be_raised(node, monkeypatch):
    monkeypatch.setitem(SHAPES, "hall", Circle((0, 0), 20_100_000))
    quiet = [
        path.name
        for path in sorted(shared_data("cap").glob("*.xml"))
        if len(feed(node)) == len(feed(node, path.read_bytes()))
    ]
    # The second says that a warning has ended, with the response AllClear.
    assert quiet == ["cancel_no_info.xml", "envcanada_bilingual_update.xml"]


@pytest.mark.parametrize(
    ("areas", "where", "zones"),
    [
        ([HERE], Map(SHAPES, "rest"), {"hall"}),
        ([ELSEWHERE], Map(SHAPES, "rest"), set()),
        ([ELSEWHERE + geocode("a")], Map(SHAPES, "rest"), set()),
        ([ELSEWHERE], Map({}, "rest"), {"rest"}),
        ([], Map(SHAPES, "rest"), {"rest"}),
        (["<polygon>north of the river</polygon>"], Map(SHAPES, "rest"), {"rest"}),
        ([ELSEWHERE, geocode("a")], Map(SHAPES, "rest"), {"rest"}),
        ([ELSEWHERE, geocode("A")], Map({}, "rest", frozenset("a")), {"rest"}),
        ([ELSEWHERE, geocode("b")], Map({}, "rest", frozenset("a")), set()),
        ([HERE], Map(SHAPES, "rest", merged=True), {"rest"}),
    ],
    ids=range(10),
)
def test_a_warning_is_left_out_only_if_known_to_be_for_elsewhere(areas, where, zones):
    assert set(place(parsed(cap(1, info(areas=areas))), where, "en")) == zones


def test_the_readers_language_is_chosen_unless_it_hides_something_graver():
    def spoken(language, *more):
        blocks = [info(tag, more=f"<language>{tag}</language>") for tag in ("de-CH", "fr-FR", "fr-CH")]
        return place(parsed(cap(1, *blocks, *more)), Map(SHAPES, "hall"), language)["hall"]

    assert [spoken(one).message for one in ("fr", "FR_ch", "it")] == ["fr-FR", "fr-CH", "de-CH"]
    assert spoken("de").details["cap"]["translations"] == {"fr-fr": "fr-FR", "fr-ch": "fr-CH"}
    assert spoken("fr", info("Graver", "Extreme")).message == "Graver"


def said(node):
    return [(one.data["zone"], one.data["message"]) for one in node.entries("tocsin.alarm")]


async def test_a_folder_with_history_a_bad_file_and_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(_sources, "SETTLE_SECONDS", 0.01)
    (inbox := tmp_path / "in").mkdir()
    backlog = [
        cap(1, info("Lapsed", more="<expires>2020-01-02T00:00:00-00:00</expires>")),
        cap(2, info("Old")),
        cap(3, info("Cancelled", more=IN_FORCE)),
        cap(4, type="Cancel", cites=[3]),
        cap(5, info("In force", more=IN_FORCE)),
        "<alert>",
    ]
    for number, text in enumerate(backlog):
        (inbox / f"{number}.xml").write_text(text)
        os.utime(inbox / f"{number}.xml", (number, number))
    table = {"kind": "cap", "folder": "in", "zone": "hall", "poll_seconds": 0.05}
    async with node_in(tmp_path) as node:
        await node.call("POST", "/v1/zones", name="field", area={"centre": [46.5, 6.5], "radius": 100})
        await node.call("POST", "/v1/zones", name="far", area={"centre": [6.5, 46.5], "radius": 100})
        await node.attach(table)
        await until(lambda: "5.xml, line 1" in node.health("cap", "CAP feed")["text"])
        assert said(node) == [("field", "In force. Until 2999-01-01 00:00 UTC.")]
    (inbox / "6.xml").write_text(cap(6, info("While down", areas=[geocode("a")])))
    async with node_in(tmp_path) as node:
        await node.attach(table)
        await until(lambda: len(node.entries("bridge.cap")) >= 6)
        assert said(node)[1:] == [("hall", "While down")]


@pytest.mark.parametrize(
    ("index", "entry"),
    [
        (
            '<feed xmlns="http://www.w3.org/2005/Atom">{}</feed>',
            '<entry><link href="{}"/><updated>1</updated></entry>',
        ),
        ("<rss><channel>{}</channel></rss>", "<item><link>{}</link><pubDate>1</pubDate></item>"),
    ],
    ids=["atom", "rss"],
)
async def test_an_index_is_followed_on_its_own_server_and_its_silence_is_an_alert(tmp_path, index, entry):
    pages = {"/1": cap(1, info(more=IN_FORCE)), "/2": cap(2, type="Cancel", cites=[1])}

    def answer(request):
        page = (
            index.format("".join(map(entry.format, links)))
            if request.path == "/"
            else pages.get(request.path)
        )
        return (200, {}, page.encode()) if page else 404

    with Web() as other:
        links = [f"{other.url}/0", "gone", "1"]
        async with node_in(tmp_path) as node:
            with Web(answer) as web:
                table = {"url": web.url, "zone": "hall", "poll_seconds": 0.05, "silence_seconds": 0.3}
                await node.call("POST", "/v1/settings", contact="hall")
                await node.attach({"kind": "cap", **table})
                await until(lambda: "on another server" in node.health("cap", "CAP feed")["text"])
                links.append("2")
                await until(lambda: len(node.entries("bridge.cap")) == 2)
                (alert,) = [one for one in await node.call("GET", "/v1/alerts") if one["type"] != "technical"]
                assert (alert["type"], alert["restored"], alert["verified"]) == ("weather", True, True)
            await until(lambda: any("the CAP feed cap is silent" in text for _, text in said(node)))
    assert other.requests == []
    assert [one.path for one in web.requests].count("/1") == 1


def test_one_bad_message_in_an_envelope_hides_no_other():
    contents = read(f"<list>{cap(1, status='')}{cap(2, info())}</list>".encode(), "x")
    assert [one.identifier for one in contents.messages] == ["m2"]
    assert contents.faults[0].startswith("x, message 1: <status> is missing")


def test_the_manuals_example_is_valid():
    assert [one.kind for one in load(ROOT / "docs/examples/cap.toml")] == ["cap"]
