"""What people are told: which model, whose shaking, and no counts that rest on a guess."""

import random
from itertools import combinations

import pytest
from msgspec.structs import replace

from bridges._seismic import atlas, note
from bridges._seismic.places import read_places
from bridges._seismic.quake import LOCAL, Quake, Shaking
from bridges._seismic.rules import Rules
from bridges._seismic.scenario import estimate
from bridges._seismic.settings import Rule
from firmware_sim._quake import ground, senders
from tests.bridges.outputs.rig import node_in, until
from tests.bridges.seismic.test_rules import QUAKE, ZONES, incident, told
from tests.support.browser import chromium


@pytest.fixture
def places(tmp_path):
    def read(*rows):
        (tmp_path / "places.csv").write_text("name,lat,lon,population,class\n" + "\n".join(rows))
        return read_places(tmp_path / "places.csv")

    return read


def record(intensity, lat=45.1, **more):
    return Shaking(
        station=f"XX.{lat}", time=QUAKE.time, lat=lat, lon=5, pga=1, pgv=1, intensity=intensity, **more
    )


@pytest.mark.parametrize(
    ("lat", "lon", "model"),
    [
        (42.42, 1.74, "bakun-scotti"),
        (43.08, -0.33, "bakun-scotti"),
        (42.35, 13.38, "allen2012"),
        (37.7, -1.67, "allen2012"),
    ],
)
def test_the_regional_model_follows_the_region_and_is_named(places, lat, lon, model):
    quake, listed = replace(QUAKE, lat=lat, lon=lon), places(f"Town,{lat},{lon},900,")
    (notice,) = Rules([Rule(zone="hall", note="long")], "regional", listed, []).notices(
        incident(quake), ZONES
    )
    assert notice.details()["model"] == notice.scenario.view()["model"] == model
    assert f"Model: {model}." in notice.note.message("")


@pytest.mark.parametrize(("stock", "counted"), [(("", ""), False), (("A", ""), False), (("A", "B"), True)])
def test_casualties_are_told_only_where_the_buildings_are_known(places, stock, counted):
    listed = places(f"Town,45,5,9000,{stock[0]}", f"Village,45.05,5,900,{stock[1]}", "Far,49,5,900,")
    scenario = estimate(replace(QUAKE, magnitude=6.5), listed, "regional")
    message = note.about_quake(scenario.quake, scenario, 8, long=True).message("")
    page = atlas.page(scenario, "")
    first_page = page[page.index("<body>") : page.index('class="next"')]
    for text in (message, first_page):
        assert ("Dead" in text, "injured" in text, "Town" in text) == (counted, counted, True)
    view = scenario.view()
    assert (view["assumed"], view["places"][1]["assumed"]) == (not counted, not counted)
    assert view["totals"]["dead"]["central"] > 0


def test_recorded_shaking_overrules_the_model(places):
    listed = places("By the station,45.1,5,1,", "Far side,44.7,5,1,")

    def shaking(*records):
        quake = replace(QUAKE, magnitude=4.5, recorded=records)
        return [one.intensity for one in estimate(quake, listed, "regional").places]

    near, far = shaking()
    stronger, weaker = shaking(record(8)), shaking(record(2))
    assert (stronger[0], weaker[0]) == pytest.approx((8, 2), abs=0.3)
    assert stronger[1] > far + 1
    assert weaker[1] == pytest.approx(far, abs=0.1)
    assert shaking(record(2, at_least=True)) == [near, far]


def test_our_records_count_beside_an_agencys_solution_and_pass_every_filter():
    ours = replace(QUAKE, id="x", agency=LOCAL, magnitude=3, reliable=False, recorded=(record(8, 45.02),))
    assert told([Rule(zone="near")], replace(QUAKE, magnitude=3), ours) == {"near": 5}
    picky = [Rule(zone="near", reliable_only=True)]
    assert told(picky, ours) == told(picky, QUAKE) == {"near": 5}
    assert told(picky, replace(ours, recorded=())) == told(picky, replace(QUAKE, reliable=False)) == {}


def test_a_lower_bound_is_worded_as_one_and_still_fits_an_sms(places):
    quake = replace(QUAKE, at_least=True, reliable=False, magnitude=8)
    scenario = estimate(quake, places(*["Highfold,45,5,1,"] * 100), "regional")
    standing = note.standing(("x" * 20, 3, False), 5, revised=False)
    message = note.about_quake(quake, scenario, 8, long=False).message(standing)
    assert ("M8.0 or more" in message, len(message) <= 160) == (True, True)


async def test_an_atlas_is_withdrawn_when_shaking_overrules_its_earthquake(tmp_path, places):
    places("Town,45,5,900,")
    network, inbox = ground.ring((45, 5), 1), tmp_path / "in"
    inbox.mkdir()
    (tmp_path / "stations.xml").write_bytes(ground.station_xml(network))
    table = {
        "kind": "seismic",
        "places": "places.csv",
        "stations": "stations.xml",
        "rule": [{"zone": "hall"}],
    }
    async with node_in(tmp_path) as node:
        await node.attach(table | {"feed": [{"folder": "in", "poll_seconds": 0.05}]})
        await until(lambda: node.health("seismic", "feed 1").get("text", "attached") != "attached")
        (inbox / "a").write_text(
            "EventID|Time|Latitude|Longitude|Magnitude\n1|2027-01-15T08:00:00|45|5|3.5\n"
        )
        (page,) = await until(lambda: list(tmp_path.glob("home/attachments/*/atlas.html")))
        assert "magnitude 3.5" in page.read_text()
        large = Quake(id="", time=1.8e9, lat=45, lon=5, depth_km=8, magnitude=7)
        (inbox / "b").write_bytes(b"".join(senders.miniseed(ground.record_whole(network, large))))
        await until(lambda: "no longer apply" in page.read_text())
    assert "Town" not in page.with_suffix(".csv").read_text()


LABELS = """maps => maps.filter(map => map.getBoundingClientRect().width).map(map =>
    [...map.querySelectorAll("text")].map(one => [one.textContent, one.getBoundingClientRect().toJSON()]))"""


@pytest.mark.parametrize("stock", ["", "B"])
def test_the_atlas_of_400_places_fits_a_phone_with_labels_that_can_be_read(places, tmp_path, stock):
    chance = random.Random(1)
    rows = (
        f"Sant Martí de Munt {number},{chance.gauss(45, 0.2):.4f},{chance.gauss(5, 0.3):.4f},"
        f"{chance.randrange(50, 9000)},{stock}"
        for number in range(400)
    )
    scenario = estimate(replace(QUAKE, magnitude=6.8), places(*rows), "regional")
    atlas.write(tmp_path, scenario, note.UNCHECKED)
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 360, "height": 740})
        page.goto((tmp_path / "atlas.html").as_uri())
        overflowing = "all => all.filter(one => one.scrollWidth > one.clientWidth + 1).length"
        assert page.eval_on_selector_all("html, .wide", overflowing) == 0
        maps = page.eval_on_selector_all("figure > svg", LABELS)
    assert len(maps) == 2
    for labels in maps:
        assert {one.name for one in scenario.ranked()[:3]} <= {text for text, _ in labels}
        assert min(box["height"] for _, box in labels) >= 12
        for (_, one), (_, other) in combinations(labels, 2):
            across = min(one["right"], other["right"]) - max(one["left"], other["left"])
            down = min(one["bottom"], other["bottom"]) - max(one["top"], other["top"])
            assert min(across, down) < 3
