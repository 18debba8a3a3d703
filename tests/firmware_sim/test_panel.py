import os
import pty
import subprocess
import termios

import pytest

from bridges._dc09 import supervision
from firmware_sim._cluster import TOCSIN, Cluster, eventually
from firmware_sim._panel.demo import chapter, free_ports
from firmware_sim._story import Story
from tests.bridges.dc09.rig import Gateway
from tests.support.machine import ROOT


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("panel")) as cluster:
        yield Gateway(cluster, "gateway")


def states(gateway, *codes):
    found = (one for one in gateway.node.alerts().values() if one["details"]["code"] in codes)
    return sorted((one["details"]["code"], one["details"]["point"], one["restored"]) for one in found)


def test_the_manuals_script_queues_what_it_cannot_send(gateway, cli):
    options = ("--primary", f"udp://127.0.0.1:{gateway.port}", "--contact-id", "--json")
    result = cli(gateway.node, "sim", "panel", "--script", ROOT / "docs/examples/panel.txt", *options)
    assert [one["step"] for one in result.json] == ["alarm 7", "restore 7", "mains off", "mains on"]
    assert states(gateway, "110", "301") == [("110", 7, True), ("301", 0, True)]


def test_keys_drive_it_and_the_terminal_is_put_back(gateway):
    ours, theirs = pty.openpty()
    before = termios.tcgetattr(theirs)
    paths = ("--primary", f"127.0.0.1:{gateway.port}", "--secondary", f"127.0.0.1:{gateway.second}")
    with subprocess.Popen([*TOCSIN, "sim", "panel", *paths], stdin=theirs, stdout=subprocess.PIPE) as panel:
        try:
            eventually(lambda: termios.tcgetattr(theirs) != before)
            os.write(ours, b"p3a4ff")
            assert b"on the secondary path" in next(
                line for line in panel.stdout if line.startswith(b"repair 4")
            )
            os.write(ours, b"q")
            assert panel.wait(30) == 0
        finally:
            panel.kill()
    assert states(gateway, "FA", "FT") == [("FA", 3, False), ("FT", 4, True)]
    assert termios.tcgetattr(theirs) == before
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize(
    ("script", "sentence"),
    [
        ("alarm 1\nalrm 2", "line 2: alrm is not one of"),
        ("alarm seven", "alarm takes a point"),
        ("wait -1", "wait takes a number of seconds"),
        ("cut secondary", "there is no secondary path"),
        ("# nothing", "has nothing to do"),
        ("alarm", "did not acknowledge 1 message (127.0.0.1:"),
    ],
)
def test_a_failure_is_one_sentence(tmp_path, cli, monkeypatch, script, sentence):
    monkeypatch.setitem(supervision.CATEGORIES, "DP2", supervision.CATEGORIES["DP2"]._replace(maximum=0.2))
    (tmp_path / "script").write_text(script, encoding="utf-16", newline="\r\n")
    result = cli(
        tmp_path,
        "sim",
        "panel",
        "--script",
        tmp_path / "script",
        "--primary",
        f"127.0.0.1:{free_ports(1)[0]}",
    )
    assert (result.code, result.out) == (1, "")
    assert sentence in result.err


def test_the_demos_chapter_holds(pair, cluster):
    story = Story(cluster, quiet=True)
    chapter(story, *pair)
    assert len(story.checked) == 3
