import random
from dataclasses import replace

import numpy as np
import pytest

from bridges._seismic import motion, projection, wire
from bridges._seismic.detector import PATIENCE_SECONDS, Detector
from bridges._seismic.quake import Quake, Shaking, seconds
from bridges._seismic.stations import read_stations
from bridges._seismic.trace import Trace
from bridges._seismic.wire import Segment
from firmware_sim._quake import ground, senders
from tests.support.machine import shared_data

CENTRE, NOW = (-17.0, 179.95), 1.8e9
NETWORK = ground.ring(CENTRE, 8)
CORINTH = "waveforms/corinth_2010-01-20"


def source(km=5, bearing=1.0, magnitude=3.5, time=NOW, depth=9):
    lat, lon = projection.unproject(CENTRE, km * np.sin(bearing), km * np.cos(bearing))
    return Quake(id="", time=time, lat=lat, lon=lon, depth_km=depth, magnitude=magnitude)


def located(segments, channels=NETWORK):
    return [one for one in Detector(channels).replay(segments) if isinstance(one, Quake)]


def off(found, true):
    return float(projection.distance((true.lat, true.lon), found.lat, found.lon))


def cut(segment, start, end):
    first, last = (max(0, round((time - segment.start) * segment.rate)) for time in (start, end))
    return replace(segment, start=segment.start + first / segment.rate, counts=segment.counts[first:last])


def test_corinth_is_found_and_its_stray_picks_are_not(cli, tmp_path):
    files = (shared_data(f"{CORINTH}.mseed"), "--stations", shared_data(f"{CORINTH}_stations.xml"))
    (found,) = cli(tmp_path, "quake", "locate", *files, "--json").json
    assert projection.distance((38.4035, 21.97083), found["lat"], found["lon"]) < 3
    assert seconds(found["time"]) == pytest.approx(seconds("2010-01-20T08:10:41.27"), abs=1)
    assert found["magnitude"] == pytest.approx(2.94, abs=0.3)


@pytest.mark.filterwarnings("ignore")
def test_peak_motion_agrees_with_obspy():
    obspy = pytest.importorskip("obspy")
    path = shared_data(f"{CORINTH}_stations.xml")
    channels, inventory = {one.code: one for one in read_stations(path)[0]}, obspy.read_inventory(path)
    for theirs in obspy.read(shared_data(f"{CORINTH}.mseed")).select(station="[PS][YE]R*", channel="??N"):
        ours = motion.peaks(
            Segment(theirs.id, 0, theirs.stats.sampling_rate, theirs.data * 1.0), channels[theirs.id]
        )
        band = (0.2, 0.4, 0.35 * theirs.stats.sampling_rate, 0.45 * theirs.stats.sampling_rate)
        for output, peak in (("VEL", ours.pgv), ("ACC", ours.pga)):
            trace = theirs.copy().remove_response(inventory, output, water_level=None, pre_filt=band)
            assert peak == pytest.approx(abs(trace.data).max(), rel=0.15)


@pytest.mark.parametrize("km", [5, 10, 35, 60, 100])
def test_generated_earthquakes_are_located_and_marked_when_outside(km):
    true = source(km, bearing=km, magnitude=4 + km / 50)
    (found,) = located(ground.record_whole(NETWORK, true, seed=km))
    assert off(found, true) < 1.5 + km / 10
    assert found.magnitude == pytest.approx(true.magnitude, abs=0.3)
    assert found.reliable == (km < 20)


def test_ten_minutes_of_noise_and_knocks_are_no_earthquake():
    segments, chance = ground.record(NETWORK, [], NOW, 600, seed=1), random.Random(1)
    assert all(isinstance(one, Shaking) and one.intensity < 2 for one in Detector(NETWORK).replay(segments))
    for segment in segments:
        for _ in range(3):
            segment.counts[chance.randrange(60_000)] += 20_000
    assert located(segments) == []


def test_gaps_dead_channels_strays_and_a_wrong_clock_are_survived():
    true, segments = source(), []
    for one in ground.record_whole(NETWORK, true):
        if one.station == "XX.S01" or one.code == "XX.S02.00.EHN":
            segments.append(replace(one, counts=one.counts * 0 + 7))
        elif one.station == "XX.S03":
            segments += [cut(one, 0, NOW - 3), cut(one, NOW - 2, NOW + 20), cut(one, NOW + 15, NOW + 99)]
        elif one.station == "XX.S04":
            segments += [cut(one, 0, NOW - 1), cut(one, NOW + 12, NOW + 99)]
        else:
            one.counts[1000 + 50 * int(one.station[-1])] += 5000
            segments.append(replace(one, start=one.start + 2.5) if one.station == "XX.S05" else one)
    (found,) = located(segments)
    assert off(found, true) < 2
    assert found.magnitude == pytest.approx(3.5, abs=0.3)


def test_a_foreshock_does_not_hide_the_main_shock():
    for delay in (4, 11, 14, 25):
        quakes = [source(magnitude=2.5), source(8, 3, 5.5, NOW + delay)]
        found = located(ground.record(NETWORK, quakes, NOW - 15, 90, seed=delay))
        assert max(one.magnitude for one in found) == pytest.approx(5.5, abs=0.5), delay


def test_a_network_that_dies_in_the_shaking_still_reports():
    detector = Detector(NETWORK)
    for one in ground.record_whole(NETWORK, source(magnitude=6)):
        detector.feed(cut(one, 0, NOW + 5), 0)
    assert detector.poll(1) == []
    (found,) = detector.poll(PATIENCE_SECONDS + 20)
    assert (found.at_least, found.reliable) == (True, False)
    assert 4.5 < found.magnitude < 6


def test_clipped_records_make_the_magnitude_unreliable():
    segments = ground.record_whole(NETWORK, source(magnitude=6))
    assert located(segments)[0].reliable
    assert not located([replace(one, counts=one.counts.clip(-1e6, 1e6)) for one in segments])[0].reliable


def test_one_station_reports_shaking_and_no_location(cli, tmp_path):
    cli(tmp_path, "sim", "quake", "--count", 1, "--output", tmp_path)
    found = cli(
        tmp_path,
        "quake",
        "locate",
        tmp_path / "waveforms.mseed",
        "--stations",
        tmp_path / "stations.xml",
        "--json",
    ).json
    assert [(one["kind"], one["lat"], one["magnitude"]) for one in found] == [("shaking", None, None)]
    assert found[0]["intensity"] > 4


def test_picks_do_not_depend_on_how_samples_are_cut():
    whole = ground.record_whole(NETWORK[:1], source())[0]
    trace, channels = Trace(NETWORK[0]), {"EHZ": NETWORK[0]}
    pieces = [wire.read_datagram(data, channels) for _, data in senders.datagrams(whole)]
    for piece in pieces:
        trace.add(piece)
    (at_once := Trace(NETWORK[0])).add(whole)
    assert trace.onsets and sorted(trace.onsets) == pytest.approx(sorted(at_once.onsets), abs=2e-3, rel=0)
    for junk in (b"", b"{'EHZ', 1e999, 1}", b"{'EHZ', 1.0}", b"{'HDF', 1.0, 2}", b"__import__('os')"):
        assert wire.read_datagram(junk, channels) is None


def test_damage_costs_only_the_damaged_records():
    records = senders.miniseed(ground.record_whole(NETWORK[:1], source()))
    data = records[0] + b"junk" + records[1] + bytes(512) + b"".join(records[3:]) + records[0][:100]
    segments, damaged = wire.read_records(data)
    assert (len(segments), damaged) == (len(records) - 1, 3)


def test_bad_files_get_one_sentence_and_a_bad_channel_hides_no_other(cli, tmp_path):
    cli(tmp_path, "sim", "quake", "--output", tmp_path)
    waves, stations = tmp_path / "waveforms.mseed", tmp_path / "stations.xml"
    text = stations.read_text()
    assert "holds no miniSEED" in cli(tmp_path, "quake", "locate", stations, "--stations", stations).err
    for changed, code, sentence in (
        (text.replace("M/S", "PA", 1), 0, "XX.S01.00.EHZ is left out, because its units are 'PA'"),
        (text.replace('"XX"', '"YY"'), 1, "does not describe, at that time, XX.S01"),
        (text.replace("InstrumentSensitivity", "x"), 1, "level=response"),
    ):
        stations.write_text(changed)
        done = cli(tmp_path, "quake", "locate", waves, "--stations", stations)
        assert (done.code, sentence in done.err, "phases" in done.out) == (code, True, not code)
