"""The fire panel's chapter of `tocsin demo`."""

import os
import socket
from contextlib import ExitStack, suppress

from firmware_sim._cluster import Process, eventually
from firmware_sim._story import Story

_GATEWAY = """
[[bridge]]
kind = "dc09"
listen = "127.0.0.1:{0}"
listen_secondary = "127.0.0.1:{1}"
mode = "pass-through"

[[bridge.account]]
number = "1234"
zone = "hall"
key_hex = "{key}"
category = "DP4"
point = [{{number = 7, name = "Stage"}}]
"""


def free_ports(count: int) -> list[int]:
    """Free on loopback for both TCP and UDP, as `listen` needs."""
    ports: list[int] = []
    with ExitStack() as held:
        while len(ports) < count:
            address = held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()
            with suppress(OSError):
                held.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(address)
                ports.append(address[1])
    return ports


def chapter(story: Story, ana: Process, ben: Process) -> None:
    story.tell("", "A fire panel reports to a gateway in encrypted DC-09, with its primary path cut.")
    folder, ports, key = story.cluster.folder, free_ports(2), os.urandom(16).hex()
    config, script = folder / "gateway.toml", folder / "panel.txt"
    config.write_text(_GATEWAY.format(*ports, key=key))
    script.write_text("cut primary\nalarm 7\nrestore 7\n")
    gateway = story.cluster.make("Gateway").start(command=("bridge", "run", str(config)))
    ana.enrol(gateway)
    eventually(
        lambda: any(zone["name"] == "hall" for zone in gateway.api.get("/v1/zones")), "the zone spreads"
    )
    story.tell("  panel$ tocsin sim panel --script panel.txt    # cut primary, alarm 7, restore 7")
    paths = ("--primary", f"127.0.0.1:{ports[0]}", "--secondary", f"udp://127.0.0.1:{ports[1]}")
    sent = gateway.tocsin("sim", "panel", *paths, "--key-hex", key, "--category", "DP4", "--script", script)
    story.check("the alarm is acknowledged over the secondary path", lambda: sent[0]["path"] == "secondary")

    def fires() -> list[str]:
        return [name for name, one in ben.alerts().items() if one["details"].get("account") == "1234"]

    story.check(
        "it sounds once for Ben, as a fire at the stage",
        lambda: (
            [one["data"]["message"] for name in fires() for one in ben.entries("tocsin.alarm", name)]
            == ["Fire: Stage, point 7, panel 1234"]
        ),
    )
    story.check(
        "the panel's restore is noted, and the alert stays active until people close it",
        lambda: ben.alerts()[fires()[0]]["restored"],
    )
    gateway.kill()
