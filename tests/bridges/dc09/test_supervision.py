"""The limits are written out here again, so that a slip in the product's table fails."""

import time

import pytest
import trio

from bridges._dc09.report import summarise
from bridges._dc09.supervision import CATEGORIES, PATHS, Poller, Supervisor
from node._core.journal import iso
from tests.bridges.dc09.rig import KEY, account, bench, config, fake_wall, frame

HOUR, DAY = 3600, 86400
table = pytest.mark.parametrize(
    ("name", "primary", "standby", "everything", "polls"),
    [("DP2", 30 * 60, 25 * HOUR, 60 * 60, 3), ("DP4", 90, 5 * HOUR, 3 * 60, 13)],
)


def play(name, cuts, until):
    """Our transmitter polls our receiver, second by second. Gives when each side first says what."""
    poller, supervisor = Poller(CATEGORIES[name], PATHS), Supervisor(CATEGORIES[name], PATHS, 0)
    said, local = {}, {}
    for now in range(until):
        for path in PATHS:
            if now >= poller.due(path):
                works = not cuts.get(path, (0, 0))[0] <= now < cuts.get(path, (0, 0))[1]
                poller.polled(path, now, works)
                if works:
                    supervisor.heard(path, now)
                if poller.failed(path):
                    local.setdefault(path, (now, poller.lost[path]))
        for change in supervisor.changes(now):
            assert said.setdefault((change.path, change.up), now) == now
    return said, local


@table
def test_a_failed_primary_is_reported_in_time_and_so_is_its_return(name, primary, standby, everything, polls):
    said, local = play(name, {"primary": (1, 3 * primary)}, 5 * primary)
    assert said.keys() == {("primary", False), ("primary", True)}
    assert primary - 10 < said["primary", False] < primary < 3 * primary <= said["primary", True]
    assert local["primary"][0] <= primary
    assert local["primary"][1] == polls + 1


@table
def test_a_failed_secondary_is_reported_in_its_own_time(name, primary, standby, everything, polls):
    said, local = play(name, {"secondary": (1, 2 * standby)}, standby + 1)
    assert said.keys() == {("secondary", False)}
    assert standby - 10 < said["secondary", False] < standby
    assert local["secondary"][0] <= standby


@table
def test_with_the_primary_down_the_secondary_is_held_to_its_time(name, primary, standby, everything, polls):
    said, _ = play(name, {"primary": (1, DAY), "secondary": (3 * primary, DAY)}, 5 * primary)
    assert 3 * primary < said["secondary", False] == said["all", False] < 4 * primary


@table
def test_the_failure_of_all_paths_is_reported_in_time(name, primary, standby, everything, polls):
    said, _ = play(name, dict.fromkeys(PATHS, (1, 2 * everything)), 3 * everything)
    assert said["all", False] < everything < said["all", True]


@table
def test_healthy_paths_and_tolerated_losses_raise_nothing(name, primary, standby, everything, polls):
    assert play(name, {"primary": (1, polls * primary // (polls + 2) + 1)}, standby + HOUR) == ({}, {})


def test_restarts_do_not_put_off_the_secondarys_report():
    supervisor = Supervisor(CATEGORIES["DP4"], PATHS, 0, {"secondary": 5 * HOUR - 200})
    supervisor.heard("primary", 190)
    assert [one.path for one in supervisor.changes(199)] == ["secondary"]


SUPERVISED = config(
    1,
    account("2222", f'key_ascii = "{KEY.decode()}"\nrisk_class = 3\ntechnical_zone = "kitchen"'),
    'listen_secondary = "127.0.0.1:2"',
)


async def test_faults_become_alerts_survive_a_restart_and_are_reported(tmp_path, autojump_clock, monkeypatch):
    fake_wall(monkeypatch, 1_800_000_000)

    def poll():
        return frame("", 0, account="2222", key=KEY, token="NULL")

    async def faults():
        return {
            one["details"]["path"]: one["restored"] for one in await b.alerts() if one["zone"] == "kitchen"
        }

    async with bench(tmp_path, SUPERVISED) as b:
        recorded = poll()
        await b.send(recorded)
        await trio.sleep(30)
        # Were a recording to count as life, the failure would be reported late.
        await b.send(recorded)
        await trio.sleep(50)
        assert await faults() == {}
        await trio.sleep(10)
        assert await faults() == {"primary": False}
        await trio.sleep(90)
        assert await faults() == {"primary": False, "secondary": False, "all": False}
        assert not (await b.port.query("/v1/bridges"))[0]["devices"][1]["well"]
    async with bench(tmp_path, SUPERVISED) as b:
        await trio.sleep(120)
        await b.send(frame(account="2222", key=KEY, at=time.time() - 35), path="secondary")
        await trio.sleep(2)
        assert await faults() == {"primary": False, "secondary": True, "all": True}
        assert len(await b.alerts()) == 4
        (row,) = summarise(await b.notes("bridge.dc09."), time.time())["accounts"]
        assert (row["worst_week"], row["path_faults"], row["maximum"]) == (99.95, 2, 35)
        assert row["missed"] == ["mean", "percentile_95", "maximum"]


async def test_starts_clock_steps_and_new_settings_are_journalled(tmp_path, autojump_clock, monkeypatch):
    wall = fake_wall(monkeypatch, 1000)
    async with bench(tmp_path) as b:
        wall.lead += 1_800_000_000
        await trio.sleep(2)
    await trio.sleep(40)
    async with bench(tmp_path, config(7709).replace(KEY.decode(), "another sixteen!")) as b:
        notes = await b.notes("bridge.dc09.")
    assert [one["name"][12:] for one in notes] == ["start", "clock", "start", "settings"]
    assert (notes[1]["data"], notes[3]["data"]) == ({"seconds": 1_800_000_000}, {"changed": ["account"]})
    assert notes[2]["data"]["down_seconds"] == pytest.approx(41, abs=1)
    assert "sixteen" not in str(notes)
    assert summarise(notes, time.time())["accounts"][0]["since"].startswith("2027-")


def entry(time, name, **data):
    return {"time": iso(int(time * 1000)), "actor": "dc09", "name": f"bridge.dc09.{name}", "data": data}


def start(time, down=None):
    terms = [{"account": one, "category": "DP4", "paths": 2, "encrypted": True} for one in "AB"]
    return entry(time, "start", accounts=terms, down_seconds=down)


def outage(begin, end):
    down = entry(begin + 170, "path", account="A", path="all", up=False, seconds=170)
    return [down, entry(end, "path", account="A", path="all", up=True, seconds=0)]


@pytest.mark.parametrize(
    ("gap", "worst", "missed"), [(6 * DAY, 99.768, ["worst_week"]), (8 * DAY, 99.884, [])]
)
def test_availability_is_that_of_the_worst_seven_days(gap, worst, missed):
    entries = [start(0), *outage(6 * DAY, 6 * DAY + 700), *outage(6 * DAY + gap, 6 * DAY + gap + 700)]
    result = summarise(entries, 20 * DAY)
    a, b = result["accounts"]
    assert (a["worst_week"], a["missed"], a["availability"], b["worst_week"]) == (worst, missed, 99.918, 100)
    assert result["all_sites"] == [{"category": "DP4", "availability": 99.959, "required": 99.9}]


def test_a_stopped_gateway_and_an_outage_under_way_count_once():
    entries = [start(0), outage(800, 0)[0], start(1500, down=500)]
    assert [one["availability"] for one in summarise(entries, 2000)["accounts"]] == [40, 75]


def test_transmission_times_leave_out_a_panel_on_local_time():
    delays = [1] * 18 + [16, 20, None, -3600, 3600]
    row = summarise([start(0), *(entry(9, "event", account="A", seconds=one) for one in delays)], 10)[
        "accounts"
    ][0]
    assert [row[name] for name in ("events", "measured", "mean", "percentile_95", "maximum")] == [
        23,
        20,
        2.7,
        16,
        20,
    ]
    assert row["missed"] == ["percentile_95"]
