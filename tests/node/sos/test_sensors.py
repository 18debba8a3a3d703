"""Sound, position, markers and falls."""

import json
import operator
import os
import socket
import threading
from functools import reduce
from itertools import islice
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_sim._wearable import body
from node._base.errors import Refusal
from node._sos import frames, position, recorder, sound
from node._sos.falls import FallDetector
from node._sos.frames import Item
from node._sos.markers import LevelDetector, matching
from tests.node.sos.site import decoded, pitch, pitch_at, pitches, scale, write_wav
from tests.support.machine import need

GGA = b"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\r\n"
RMC = b"$GPRMC,081836,A,3751.65,S,14507.36,E,000.0,360.0,130998,011.3,E*62\r\n"


class Unpaced(threading.Event):
    def wait(self, timeout=None):
        return False


def sentence(text):
    return b"$%b*%02X" % (text, reduce(operator.xor, text, 0))


def round_trip(source, target, keep=lambda item: True):
    items = list(sound.capture(str(source), Unpaced()))
    sound.write_ogg(target, [frames.numbered(item, seq) for seq, item in enumerate(items) if keep(item)])
    return items


def test_what_is_missing_is_exported_as_silence_so_that_times_stay_true(tmp_path):
    source, target = write_wav(tmp_path / "in.wav", scale(4)), tmp_path / "out.opus"
    round_trip(source, target, lambda item: not 800 <= item.at < 2000)
    assert np.abs(decoded(target)[50_000:90_000]).max() < 0.001
    assert [pitches(target)[second] for second in (0, 2, 3)] == [pitch_at(second) for second in (0, 2, 3)]


def test_a_low_rumble_in_stereo_is_not_filtered_out(tmp_path):
    rumble = np.repeat(8000 * np.sin(2 * np.pi * 40 * np.arange(88_200) / 44_100), 2).astype("<i2")
    items = round_trip(write_wav(tmp_path / "in.wav", rumble, 44_100, 2), tmp_path / "out.opus")
    heard = decoded(tmp_path / "out.opus")[24_000:72_000]
    assert pitch(heard) == 40 and 20 * np.log10(heard.std()) == pytest.approx(items[2].value, abs=2)


@pytest.mark.parametrize("content", [None, b"", b"RIFF", b"#EXTM3U\nother.wav\n" * 100])
def test_what_is_not_a_wav_file_gets_one_sentence(tmp_path, content):
    if content is not None:
        (tmp_path / "in.wav").write_bytes(content)
    with pytest.raises(Refusal, match=r"^No sound can be taken from .*\.$"):
        list(sound.capture(str(tmp_path / "in.wav"), Unpaced()))


def test_alsa_is_read_and_written_through_its_null_device():
    need(os.path.exists("/usr/share/alsa/alsa.conf"), "needs ALSA's settings")
    items = list(islice(sound.capture("alsa:null", Unpaced()), 1))
    assert len(items[0].packets) == frames.FRAME_PACKETS
    sound.play("alsa:null", items[0].packets)


def test_markers_of_the_simulated_wearer():
    ear = LevelDetector()
    found = [marker for item in body.noises(18) if (marker := ear.hear(item.at, item.value))]
    assert [(one.text, one.at) for one in found] == [
        ("loud", 2000),
        ("loud", 3200),
        ("loud", 6800),
        ("silence", 12_000),
    ]


def test_steady_noise_is_marked_once():
    ear = LevelDetector()
    assert sum(ear.hear(at, -10) is not None for at in range(0, 60_000, 400)) == 1


def test_loud_sounds_match_by_rhythm_whatever_the_offset():
    bangs = [2000, 3200, 6800, 15_200]
    assert matching(bangs, [600, 2200, 5400, 13_400])
    assert not matching(bangs, [2000, 8000, 10_400, 30_000])
    assert not matching(bangs[:2], bangs[:2])
    assert not matching(bangs, list(range(0, 19_200, 800)))


def test_nmea():
    assert position.from_nmea(GGA).position == pytest.approx((48.1173, 11.516667))
    assert position.from_nmea(RMC).position == pytest.approx((-37.860833, 145.122667))
    assert position.from_nmea(sentence(b"GNGGA,1,4807.038,N,01130.000,W,2")).position == pytest.approx(
        (48.1173, -11.5)
    )
    no_fix = (
        b"GPGGA,1,4807.038,N,01131.000,E,0",
        b"GPRMC,1,V,4807.038,N,01131.000,E",
        b"GPGGA,1,9907.0,N,01131.0,E,1",
    )
    assert not any(map(position.from_nmea, (GGA.replace(b"48", b"49"), *map(sentence, no_fix))))


def test_a_fix_has_an_accuracy_and_says_if_it_is_not_from_satellites():
    def gga(quality):
        return position.from_nmea(sentence(b"GPGGA,1,4807.038,N,01131.000,E,%d,08,2.0" % quality))[1:]

    def rmc(mode):
        return position.from_nmea(sentence(b"GPRMC,1,A,4807.038,N,01131.000,E,0,0,010127,,,%b" % mode))

    def gpsd(**fields):
        return position.from_gpsd(json.dumps({"class": "TPV", "mode": 3, "lat": 1, "lon": 2} | fields))[1:]

    assert [gga(quality) for quality in (1, 6, 8)] == [(10, ""), (10, "estimated"), (10, "simulated")]
    assert [rmc(mode).quality for mode in (b"A", b"E", b"S")] == ["", "estimated", "simulated"]
    assert rmc(b"N") is None
    assert [gpsd(), gpsd(eph=7.5, status=5), gpsd(epx=3, epy=4, status=8)] == [
        (None, ""),
        (7.5, "estimated"),
        (5, "simulated"),
    ]


@given(st.binary(max_size=80))
def test_fuzz_positions(data):
    assert position.from_gpsd(data) is None
    assert position.from_nmea(sentence(b"GPGGA," + data)) is None


def test_nmea_from_a_serial_line():
    ours, theirs = os.openpty()
    with open(ours, "wb", 0) as line, open(theirs, "rb"):
        line.write(b"31.000,E,1\r\n" + GGA)
        fixes = position.follow(os.ttyname(theirs), Unpaced(), pytest.fail)
        assert next(fixes) == position.from_nmea(GGA)
        fixes.close()


def test_a_mock_gpsd_that_goes_away_and_comes_back():
    asked = []

    def serve(server):
        for latitude in (46.5, 46.6):
            link, _ = server.accept()
            with link:
                asked.append(link.recv(100))
                fix = {"class": "TPV", "mode": 3, "lat": latitude, "lon": 6.6}
                for report in (
                    {"class": "VERSION"},
                    fix | {"mode": 1, "lat": 0},
                    {"class": "TPV", "mode": 2},
                    fix,
                ):
                    link.sendall(json.dumps(report).encode() + b"\r\n")

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, args=(server,), daemon=True).start()
        fixes = position.follow(f"gpsd:127.0.0.1:{server.getsockname()[1]}", Unpaced(), pytest.fail)
        assert [one.position for one in islice(fixes, 2)] == [(46.5, 6.6), (46.6, 6.6)]
    assert asked[0].startswith(b'?WATCH={"enable":true')


def falls(samples):
    detector = FallDetector()
    return [time for time, sample in islice(samples, 1000) if detector.feed(time, sample)]


def test_a_fall_is_told_from_walking_and_from_getting_up():
    assert falls(body.accelerometer(Random(1), 5)) == [pytest.approx(7.4, abs=0.2)]
    assert falls(body.accelerometer(Random(1), 100)) == []
    both = zip(body.accelerometer(Random(1), 5), body.accelerometer(Random(1), 100), strict=False)
    assert falls(fallen if fallen[0] < 6.2 else walking for fallen, walking in both) == []


def test_a_recorder_with_no_node_keeps_the_beginning_and_the_newest(monkeypatch):
    monkeypatch.setattr(recorder, "MAX_HELD_ITEMS", 30)
    fed = []

    def post(path, first, items, **_):
        fed[first:] = items
        ended = fed[-1]["kind"] == "end" and "user"
        return {"taken": len(fed), "stop": "order", "ended": ended, "replies": []}

    device = recorder.Recorder(post, None, print, print)
    for at in range(1, 101):
        device.add(Item(kind="heart", at=at))
    device.run("a")
    assert [one.get("text") or one["at"] for one in fed] == [*range(1, 16), "gap", *range(87, 101), "order"]
