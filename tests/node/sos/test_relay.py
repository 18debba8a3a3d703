"""Real nodes in network namespaces, where the worker can reach only a relay."""

from firmware_sim._cluster import Cluster, eventually
from node._sos import sound
from tests.node.sos.site import fetched, pitch_at, pitches, recorder, scale, shown, whole
from tests.support.machine import contents
from tests.support.namespaces import Lan


def test_a_worker_who_reaches_only_a_relay_is_heard_from_the_first_second(tmp_path):
    with Cluster(tmp_path) as cluster, Lan(cluster) as lan:
        hosts = (
            lan.host("Gus", "10.9.0.1"),
            lan.host("Rita", "10.9.0.2", "10.9.1.2"),
            lan.host("Wim", None, "10.9.1.3"),
        )
        guard, relay, worker = lan.start(*hosts)
        guard.api.post("/v1/zones", name="hall")
        guard.enrol(relay, role="moderator")
        relay.enrol(worker)
        eventually(lambda: worker.api.get("/v1/zones"))
        worker.api.post("/v1/zones/join", zone="hall")
        worker.api.post("/v1/sos/settings", enabled=True)
        worker.api.post("/v1/emergency-card", medical="Allergic to wasps")
        with recorder(worker, "--sound", "-", "--position", "46,6", prefix=lan.inside("Wim")) as device:
            alert = device.until("raised")["id"]
            device.stdin.write(scale(3).tobytes())
            device.stdin.flush()
            assert "SOS is off on the node of Gus" in device.until("path")["text"]
            guard.api.post("/v1/sos/settings", enabled=True)
            view = shown(guard, alert, lambda view: view["seconds"] >= 2)
            assert view["links"] == [{"node": "Wim", "state": "relayed", "through": ["Rita"]}]
            guard.api.post(f"/v1/sos/{alert}/reply", text="Hold on, Wim")
            assert device.until("text")["text"] == "Gus: Hold on, Wim"
            guard.api.post(f"/v1/alerts/{alert}/response", verb="take")
            eventually(lambda: len(relay.entries("tocsin.response", alert)) == 2)

            stored = b"".join(contents(relay.home.path).values())
            packets = [packet for frame in fetched(guard, alert) for packet in frame.packets]
            assert len(packets) >= 100
            assert not any(secret in stored for secret in (*packets, b"Hold on", b"wasps"))
            assert not (relay.home.path / "sos.db").exists()

            relay.kill()
            shown(guard, alert, lambda view: view["links"][0]["state"] == "no_path")
            eventually(lambda: worker.api.get("/v1/sos")[0]["links"][0]["state"] == "no_path")
            device.stdin.close()
            device.until("ended")
        lan.start(relay)
        shown(guard, alert, whole)
        sound.write_ogg(tmp_path / "out.opus", [one for one in fetched(guard, alert) if one.kind == "sound"])
        assert pitches(tmp_path / "out.opus") == [pitch_at(second) for second in range(3)]
        assert not any("Traceback" in node.log.read_text() for node in hosts)
