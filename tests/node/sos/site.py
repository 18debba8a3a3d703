"""Real nodes with SOS on, and the real recorder, for the tests and the benchmark."""

import json
import subprocess
import wave
from base64 import b64decode
from contextlib import contextmanager

import av
import numpy as np

from firmware_sim._cluster import TOCSIN, eventually
from node._base.errors import Refusal
from node._sos import frames

RATE = 16_000


def pitch_at(second):
    return 300 + 100 * (second % 30)


def scale(seconds):
    """A pitch of its own for each second, so that what is heard says where it is from."""
    time = np.arange(seconds * RATE) / RATE
    return (8000 * np.sin(2 * np.pi * pitch_at(time // 1) * time)).astype("<i2")


def write_wav(path, samples, rate=RATE, channels=1):
    with wave.open(str(path), "wb") as file:
        file.setparams((channels, 2, rate, 0, "NONE", ""))
        file.writeframes(samples.tobytes())
    return path


def pitch(samples, rate=48_000):
    return round(int(np.argmax(np.abs(np.fft.rfft(samples)))) * rate / len(samples), -1)


def decoded(path):
    with av.open(str(path)) as container:
        return np.concatenate([chunk.to_ndarray()[0] for chunk in container.decode(audio=0)])


def pitches(path):
    samples = decoded(path)
    return [pitch(samples[at + 12_000 : at + 36_000]) for at in range(0, len(samples) - 36_000, 48_000)]


def federate(founder, *others):
    """With no routing, the founder is the one responder: the zone's only admin."""
    founder.api.post("/v1/zones", name="hall")
    for node in others:
        founder.enrol(node)
        node.api.post("/v1/zones/join", zone="hall")
    for node in (founder, *others):
        node.api.post("/v1/sos/settings", enabled=True)
        eventually(lambda node=node: len(node.api.get("/v1/zones")[0]["members"]) == 1 + len(others))


def shown(node, alert, condition=lambda view: True, seconds=30):
    def look():
        try:
            view = node.api.get(f"/v1/sos/{alert}")
        except Refusal:
            return None
        return condition(view) and view

    return eventually(look, "the recording's state", seconds)


def whole(view):
    return view["ended"] and view["missing"] == view["frames"]


def fetched(node, alert):
    page = node.api.post(f"/v1/sos/{alert}/listen", first=0, limit=500, export=True)
    return [
        frames.verify(bytes.fromhex(page["device"]), bytes.fromhex(alert), b64decode(raw))
        for raw in page["items"]
    ]


@contextmanager
def recorder(node, *words, command=("sos", "start"), prefix=()):
    line = [
        *prefix,
        *TOCSIN,
        *command,
        *map(str, words),
        "--zone",
        "hall",
        "--home",
        str(node.home.path),
        "--json",
    ]
    with subprocess.Popen(
        line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        child.said = []

        def until(event):
            while not (found := [one for one in child.said if one["event"] == event]):
                line = child.stdout.readline()
                assert line, (child.said, child.stderr.read())
                child.said.append(json.loads(line))
            return found[0]

        child.until = until
        try:
            yield child
        finally:
            child.kill()
