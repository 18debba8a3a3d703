import socket
import subprocess
import sys

import pytest

from firmware_sim._cluster import Cluster
from firmware_sim._quake.demo import chapter, stations
from firmware_sim._story import Story

WITHOUT_EXTRA = """
import sys
sys.modules.update(dict.fromkeys(["numpy", "scipy", "pymseed", "defusedxml"]))
from firmware_sim._story import Story
from firmware_sim._quake.demo import chapter
from node._app.main import main
chapter(Story(None, quiet=False), None, None)
main(["sim", "quake", "--seedlink", "0"])
main(["quake", "locate", "a", "--stations", "b"])
main(["quake", "read", "a"])
"""


def test_the_demos_chapter(pair, tmp_path):
    with Cluster(tmp_path) as cluster:
        chapter(story := Story(cluster, quiet=True), *pair)
    assert len(story.checked) == 3


def test_without_the_extra_each_command_names_it():
    done = subprocess.run([sys.executable, "-c", WITHOUT_EXTRA], capture_output=True, text=True)
    assert "Skipped" in done.stdout
    assert ["the extra `seismic`" in line for line in done.stderr.splitlines()] == [True] * 3


@pytest.mark.filterwarnings("ignore")
def test_obspy_reads_the_files_and_seedlink_resumes(tmp_path):
    obspy = pytest.importorskip("obspy")
    with stations("--output", tmp_path, "--count", 2, "--seedlink", 0, "--speed", 1000) as served:
        host, port = served["seedlink"].split(":")
        with socket.create_connection((host, int(port))) as link, link.makefile("rb") as stream:
            link.sendall(b"STATION NO XX\rSTATION S02 XX\rSELECT 00EHZ.D\rDATA 00000A\rEND\r")
            assert [stream.readline() for _ in range(4)] == [b"ERROR\r\n", *[b"OK\r\n"] * 3]
            data = stream.read()
    assert int(data[2:8], 16) >= 10
    (tmp_path / "got").write_bytes(b"".join(data[at + 8 : at + 520] for at in range(0, len(data), 520)))
    (got,), (whole,) = (
        obspy.read(tmp_path / "got"),
        obspy.read(tmp_path / "waveforms.mseed").select(id="XX.S02.00.EHZ"),
    )
    assert list(got.data) == list(whole.data[-len(got.data) :])
    assert len(obspy.read_inventory(tmp_path / "stations.xml").get_contents()["channels"]) == 6


def test_a_busy_port_gets_one_sentence(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        done = cli(tmp_path, "sim", "quake", "--count", 1, "--seedlink", busy.getsockname()[1])
    assert (done.code, done.err) == (1, "The port cannot be used: address already in use.\n")
