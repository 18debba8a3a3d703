"""Gateways and panels for the tests. Frames are built here by hand, not by the code under test."""

import json
import os
import socket
import time
from contextlib import asynccontextmanager, closing
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import trio
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from bridges import BridgeContext
from bridges._dc09 import frames
from bridges._dc09.receiver import FrameHandler
from bridges._loading import load
from firmware_sim._cluster import eventually
from firmware_sim._panel.demo import free_ports
from node._base.home import Home
from node._runtime.init import create
from node._runtime.runtime import Runtime
from node._runtime.store import Store
from node._zones import ops as zones

CASES = [
    json.loads(line)
    for file in sorted(Path(__file__).parent.glob("cases*.jsonl"))
    for line in file.read_text().splitlines()
]
KEY = b"5C1E90B7D3A4F268"


def wrap(body):
    return b"\n%04X%04X%b\r" % (frames.crc(body), len(body), body)


def frame(data="NFA7", sequence=1, *, account="1234", key=None, at=None, token="SIA-DCS", extended=""):
    at = time.time() if key and at is None else at
    stamp = "" if at is None else f"_{datetime.fromtimestamp(at, UTC):%H:%M:%S,%m-%d-%Y}"
    inside = f"{data and f'#{account}|{data}'}]{extended}{stamp}".encode()
    if key:
        pad = os.urandom(16).hex()[: 32 - (len(inside) + 1) % 16].encode()
        encryptor = Cipher(algorithms.AES(key), modes.CBC(bytes(16))).encryptor()
        inside = encryptor.update(pad + b"|" + inside).hex().upper().encode()
    return wrap(f'"{"*" * bool(key)}{token}"{sequence:04}L0#{account}['.encode() + inside)


def facts(case):
    data = bytes.fromhex(case["frame_hex"])
    number = data.partition(b"#")[2].partition(b"[")[0].decode() or "1234"
    number = case["expect"]["account"] or number
    return data, number, datetime.fromisoformat(case["now"]).timestamp()


def check_replies(case, replies):
    expect = case["expect"]
    assert [one.token for one in replies] == [expect["reply"]] * expect.get(
        "reply_count", expect["reply"] != "none"
    )
    for one in replies:
        assert one.encrypted == (bool(case["key"]) and one.token == "ACK")
        assert one.raw_crc == (case["name"] in ("binary_crc", "inner_account_no_hash_cid"))
        assert frames.read_all(frames.write(one)) == [one]
        if "reply_body" in expect:
            assert frames.write(one) == wrap(expect["reply_body"].encode())


def renumbered(data, sequence):
    token, _, rest = data[10:-1].partition(b'"')
    return wrap(b'"%b"%04d%b' % (token, sequence, rest[4:]))


def account(number, extra=""):
    return f'[[bridge.account]]\nnumber = "{number}"\nzone = "hall"\n{extra}\n'


def config(port, accounts=None, extra=""):
    accounts = accounts or account("1234") + account("2222", f'key_ascii = "{KEY.decode()}"')
    return f'[[bridge]]\nkind = "dc09"\nlisten = "127.0.0.1:{port}"\n{extra}\n{accounts}'


def connect(port, *, udp=False, seconds=30):
    connection = socket.socket(type=socket.SOCK_DGRAM if udp else socket.SOCK_STREAM)
    connection.settimeout(seconds)
    try:
        connection.connect(("127.0.0.1", port))
    except OSError:
        connection.close()
        raise
    return connection


def reply(connection):
    data = b""
    while not data.endswith(b"\r"):
        if not (more := connection.recv(4096 if connection.type == socket.SOCK_DGRAM else 1)):
            raise ConnectionResetError
        data += more
    return data


def ask(port, data, **options):
    with connect(port, **options) as connection:
        connection.sendall(data)
        # As netcat does. The answer must still come, even one that waits for another node.
        if connection.type == socket.SOCK_STREAM:
            connection.shutdown(socket.SHUT_WR)
        return reply(connection)


class Gateway:
    """A real process, enrolled by `member` if one is given."""

    def __init__(self, cluster, name, member=None, accounts=None, extra=""):
        self.port, self.second = free_ports(2)
        self.file = cluster.folder / f"{name}.toml"
        self.file.write_text(
            config(self.port, accounts, f'listen_secondary = "127.0.0.1:{self.second}"\n{extra}')
        )
        self.node = cluster.make(name)
        self.start()
        if member:
            member.enrol(self.node)
        else:
            self.node.api.post("/v1/zones", name="hall")
        eventually(lambda: self.node.api.get("/v1/zones"))

    def start(self):
        self.node.start(command=("bridge", "run", str(self.file)))
        eventually(lambda: self.node.api.get("/v1/bridges")[0]["devices"])

    def refused(self, cause):
        return self.node.api.get("/v1/status")["dropped"].get(f"dc09: {cause}", 0)


def fake_wall(monkeypatch, start):
    """The wall clock follows trio's, and `wall.lead` moves it."""
    wall = SimpleNamespace(lead=start - trio.current_time())
    clock = trio.lowlevel.current_clock()
    monkeypatch.setattr(time, "time", lambda: wall.lead + clock.current_time())
    monkeypatch.setattr(time, "time_ns", lambda: int(time.time() * 1e9))
    return wall


class Bench:
    """A real node and store in this process, with the receiver's sockets left off."""

    def __init__(self, node, port, bridge, nursery):
        self.node, self.port, self.bridge, self.nursery = node, port, bridge, nursery

    async def open(self):
        self.handler = FrameHandler(self.bridge, self.port)
        await self.handler.open()
        self.nursery.start_soon(self.handler.watch)
        return self

    async def send(self, *pieces, path="primary"):
        splitter, replies = frames.Splitter(), []

        async def keep(one):
            replies.append(one)

        for piece in pieces:
            await self.handler.answer(
                [self.handler.validate(one, path) for one in splitter.feed(piece)], keep, self.nursery
            )
        return replies

    async def alerts(self):
        return await self.port.query("/v1/alerts")

    async def notes(self, name):
        return await self.port.query("/v1/log", name=name, limit=5000)


@asynccontextmanager
async def bench(folder, text=None, *, sockets=False):
    home = Home(folder / "node")
    if fresh := not home.key_file.exists():
        create(home, "gateway")
    (folder / "gateway.toml").write_text(text or config(7709))
    (attached,) = load(folder / "gateway.toml")
    with closing(Store(home.database)) as store:
        node = Runtime(home.seed(), store)
        async with trio.open_nursery() as nursery:
            await nursery.start(node.run)
            for name in ("hall", "kitchen") * fresh:
                await node.write(zones.create_zone, zones.CreateZone(name=name))
            made = Bench(node, BridgeContext(node, attached.name, attached.kind), attached.bridge, nursery)
            if sockets:
                nursery.start_soon(attached.bridge.run, made.port)
            elif attached.kind == "dc09":
                await made.open()
            yield made
            nursery.cancel_scope.cancel()
