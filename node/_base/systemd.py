"""Running under systemd: the unit, and the messages that it waits for."""

import os
import socket
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from node._base.errors import Refusal

WATCHDOG_SECONDS = 60

_UNIT = """\
[Unit]
Description=Tocsin alert node
After=network.target
StartLimitIntervalSec=0

[Service]
Type=notify
User={user}
ExecStart={command}
Restart=always
RestartSec=2
TimeoutStartSec=600
WatchdogSec={watchdog}
OOMScoreAdjust=-500
UMask=0077

ProtectSystem=strict
ProtectHome=read-only
ReadWritePaths={home}
PrivateTmp=yes
NoNewPrivileges=yes
CapabilityBoundingSet={capabilities}
AmbientCapabilities={capabilities}
ProtectClock=yes
ProtectControlGroups=yes
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectProc=invisible
LockPersonality=yes
RestrictAddressFamilies=AF_INET AF_INET6 AF_UNIX AF_NETLINK
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
SystemCallArchitectures=native
SystemCallFilter=@system-service
SystemCallErrorNumber=EPERM
# A siren on GPIO, sound or a serial line needs its device: add DeviceAllow= for it.
DevicePolicy=closed

[Install]
WantedBy=multi-user.target
"""


def _quoted(word: str) -> str:
    if not word.isprintable():
        raise Refusal(f"{word!r} has a control character, which a unit file cannot hold.")
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'


def unit(command: Sequence[str], home: Path, user: str, *, low_ports: bool) -> str:
    program, *arguments = map(_quoted, command)
    line = " ".join([program, *(argument.replace("$", "$$") for argument in arguments)])
    return _UNIT.format(
        user=_quoted(user)[1:-1],
        command=line,
        home=_quoted(str(home)),
        watchdog=WATCHDOG_SECONDS,
        capabilities="CAP_NET_BIND_SERVICE" * low_ports,
    )


def notify(message: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


def watchdog_seconds() -> float | None:
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return int(microseconds) / 1e6 if microseconds.isdigit() else None
