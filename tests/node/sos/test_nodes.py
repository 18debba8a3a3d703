"""Real processes, real libp2p and the real command line."""

import json
import signal
import sqlite3
import subprocess
import sys
from base64 import b64encode
from contextlib import closing
from hashlib import sha256

import msgspec
import numpy as np
import pytest
from nacl.signing import VerifyKey

from firmware_sim._cluster import Cluster, eventually
from node._base.errors import Refusal
from node._sos import sound
from tests.node.sos.rig import sound as frame
from tests.node.sos.site import (
    federate,
    fetched,
    pitch,
    pitch_at,
    pitches,
    recorder,
    scale,
    shown,
    whole,
)
from tests.support.machine import contents


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("sos")) as cluster:
        nodes = cluster.start("Gus", "Wim", "Mia")
        federate(*nodes)
        yield nodes
        for node in nodes:
            assert "Traceback" not in node.log.read_text(), node.log.read_text()


def test_a_recording_outlives_a_kill_of_each_node_and_exports_whole(site, cli, tmp_path):
    guard, worker, _ = site
    samples = scale(6).tobytes()
    pieces = [samples[at : at + len(samples) // 3] for at in range(0, len(samples), len(samples) // 3)]
    with recorder(worker, "--sound", "-", "--position=-33.9,18.4") as device:
        alert = device.until("raised")["id"]
        device.stdin.write(pieces[0]), device.stdin.flush()
        shown(guard, alert, lambda view: view["seconds"] >= 1)
        guard.kill()
        device.stdin.write(pieces[1]), device.stdin.flush()
        eventually(lambda: worker.api.get("/v1/sos")[-1]["seconds"] >= 3)
        assert worker.api.get("/v1/sos")[-1]["stored_by"] == []
        worker.kill()
        device.stdin.write(pieces[2]), device.stdin.close()
        device.until("waiting")
        guard.launch(), worker.launch()
        guard.ready(), worker.ready()
        assert "came to its end" in device.until("ended")["text"]
    shown(guard, alert, whole)
    assert guard.alerts()[alert]["position"] == [-33.9, 18.4]
    folder = tmp_path / "out"
    manifest = cli(guard, "sos", "export", alert[:8], "--output", folder, "--json").json
    assert manifest["complete"] and manifest["raiser"] == "Wim"
    assert pitches(folder / "sound.opus") == [pitch_at(second) for second in range(6)]
    (point,) = json.loads((folder / "track.geojson").read_text())["features"]
    assert point["geometry"] == {"type": "Point", "coordinates": [18.4, -33.9]}
    exporter = VerifyKey(bytes.fromhex(manifest["exporter"]))
    exporter.verify((folder / "manifest.json").read_bytes(), (folder / "manifest.sig").read_bytes())
    assert len(manifest["sha256"]) == 3
    assert all(
        sha256((folder / name).read_bytes()).hexdigest() == one for name, one in manifest["sha256"].items()
    )
    assert ("Gus", "exported the recording") in [
        (e["actor"], e["text"]) for e in guard.entries("tocsin.sos", alert)
    ]
    assert "is there already" in cli(guard, "sos", "export", alert, "--output", folder).err


def test_a_member_who_is_no_responder_gets_nothing_and_only_the_raiser_records(site, cli, tmp_path):
    guard, worker, member = site
    alert, again = (worker.api.post("/v1/sos", zone="hall", key="once")["id"] for _ in range(2))
    assert alert == again
    worker.api.post(f"/v1/sos/{alert}/feed", first=0, items=msgspec.to_builtins([frame(0)]))
    shown(guard, alert, lambda view: view["missing"] == 1)
    eventually(lambda: alert in member.alerts())
    for words in (
        ("show", alert),
        ("say", alert, "x"),
        ("stop", alert),
        ("export", alert, "--output", tmp_path / "x"),
    ):
        assert "Mia is not one" in cli(member, "sos", *words).err
    assert list(tmp_path.iterdir()) == [] and member.api.get("/v1/sos") == []
    assert not any(frame(0).packets[0] in data for data in contents(member.home.path).values())
    guard.api.post("/v1/entities", name="Vera")
    with pytest.raises(Refusal, match="Vera is not one"):
        guard.api.post(f"/v1/sos/{alert}/listen", actor="Vera")
    with pytest.raises(Refusal, match="Only the device"):
        guard.api.post(f"/v1/sos/{alert}/feed", first=0)
    with pytest.raises(Refusal, match="not valid"):
        worker.api.post(f"/v1/sos/{alert}/feed", first=1, items=[{"kind": "position"}])
    assert guard.entries("tocsin.sos", alert) == []


def test_an_armed_device_waits_for_its_button_hears_replies_and_obeys_a_stop(site, cli, tmp_path):
    guard, worker, _ = site
    before, speaker = worker.alerts(), tmp_path / "speaker"
    with recorder(worker, "--wait", "--sound", tmp_path / "none.wav", "--speaker", speaker) as device:
        assert b"Armed" in device.stderr.readline()
        assert worker.alerts().keys() == before.keys()
        device.send_signal(signal.SIGUSR1)
        alert = device.until("raised")["id"]
        assert "no such file" in device.until("fault")["text"]
        shown(guard, alert, lambda view: [one["text"] for one in view["markers"]] == ["fault"])
        guard.api.post(f"/v1/sos/{alert}/listen")
        assert device.until("listen")["text"] == "Gus is listening."
        assert cli(guard, "sos", "say", alert, "We are <coming>").code == 0
        assert device.until("text")["text"] == "Gus: We are <coming>"
        tone = sound.chunk_of(0.3 * np.sin(2 * np.pi * 880 * np.arange(48_000) / 48_000))
        voice = [b64encode(packet).decode() for item in sound.encode([tone]) for packet in item.packets]
        for _ in range(2):
            guard.api.post(f"/v1/sos/{alert}/reply", voice=voice, key="same")
        eventually(lambda: speaker.exists() and speaker.stat().st_size >= 96_000)
        assert pitch(np.frombuffer(speaker.read_bytes()[:96_000], "<i2")) == 880
        assert cli(guard, "sos", "stop", alert).code == 0
        assert "ordered it to stop" in device.until("ended")["text"]
        assert device.wait() == 0
    view = shown(guard, alert, lambda view: whole(view) and all(one["stored"] for one in view["replies"]))
    assert [one["kind"] for one in view["replies"]] == ["text", "voice", "stop"]
    assert "Gus: We are <coming> (on its node)" in cli(guard, "sos", "show", alert).out
    assert "ended (order)" in cli(worker, "sos", "list").out
    assert guard.alerts()[alert]["active"]


def test_what_a_responder_cannot_store_is_reported_and_not_acknowledged(site):
    guard, worker, _ = site

    def stored_by():
        return next(one["stored_by"] for one in worker.api.get("/v1/sos") if one["id"] == alert)

    with recorder(worker, "--sound", "none", "--position", "46,6") as device:
        alert = device.until("raised")["id"]
        shown(guard, alert, lambda view: view["track"])
        eventually(stored_by)
        with closing(sqlite3.connect(guard.home.path / "sos.db")) as other_program:
            other_program.execute("BEGIN IMMEDIATE")
            device.send_signal(signal.SIGINT)
            assert "stopped here. No responder's node has the last 1 frame" in device.until("ended")["text"]
            eventually(lambda: "cannot store SOS" in str(guard.api.get("/v1/status")["problems"]))
            assert stored_by() == []
    assert shown(guard, alert, whole)["ended"] == "user"
    assert eventually(stored_by) == ["Gus"]


def test_the_simulated_wearable_falls_and_stops_when_the_alert_closes(site):
    guard, worker, _ = site
    with recorder(worker, "--outage", "0", command=("sim", "sos")) as device:
        device.until("fall")
        alert = device.until("raised")["id"]
        view = shown(guard, alert, lambda view: len(view["markers"]) > 1)
        assert [one["text"] for one in view["markers"][:2]] == ["fall", "loud"] and view["heart"]
        worker.api.post(f"/v1/alerts/{alert}/set", choice="cancel")
        assert "the alert is closed" in device.until("ended")["text"]
    shown(guard, alert, whole)
    sounds = [one.at for one in fetched(guard, alert) if one.kind == "sound"]
    assert sounds == list(range(0, 400 * len(sounds), 400))


def test_it_is_off_until_enabled_and_no_node_loads_a_codec(site, cli):
    member = site[2]
    assert cli(member, "sos", "disable", "--json").json["enabled"] is False
    with recorder(member, "--sound", "none") as device:
        assert device.wait() == 1 and b"No alert was raised. SOS is off" in device.stderr.read()
    assert cli(member, "sos", "enable", "--keep", "2d", "--json").json["keep_seconds"] == 2 * 86400
    assert member.api.get("/v1/sos") == []
    script = (
        "import sys, node._app.daemon, node._app.features, node._hub.server\n"
        "[feature.hub() for feature in node._app.features.features() if feature.hub]\n"
        "loaded = {name.split('.')[2] for name in sys.modules if name.startswith('node._sos.')}\n"
        # Only its routes, their types and the cards.
        "assert loaded == {'cards', 'feature', 'frames', 'hub', 'ops', 'requests', 'tables', 'view'}\n"
        "import node._sos.handlers, node._sos.device\n"
        "assert not {'av', 'numpy'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
