"""A node in the test's own loop, and real servers on loopback."""

import json
import threading
from contextlib import asynccontextmanager
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import msgspec
import trio
from aiosmtpd.controller import Controller

from bridges._loading import load
from firmware_sim._cluster import LOOPBACK, PATIENCE_SECONDS
from firmware_sim._panel.demo import free_ports
from node._app.daemon import running
from node._base.home import Home
from node._runtime.feature import Options
from node._runtime.init import create
from tests.support.routes import API_ROUTES


def config(folder, *tables):
    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{json.dumps(key)} = {value(one)}" for key, one in item.items()) + "}"
        if isinstance(item, list):
            return "[" + ", ".join(map(value, item)) + "]"
        return json.dumps(item)

    lines = [
        line for one in tables for line in ("[[bridge]]", *(f"{k} = {value(v)}" for k, v in one.items()))
    ]
    (folder / "bridges.toml").write_text("\n".join(lines))
    return folder / "bridges.toml"


async def until(condition):
    with trio.fail_after(PATIENCE_SECONDS):
        while not (result := condition()):  # noqa: ASYNC110
            await trio.sleep(0.005)
    return result


class Node:
    def __init__(self, runtime, nursery, folder):
        self.runtime, self._nursery, self._folder = runtime, nursery, folder

    async def call(self, method, path, **fields):
        route = next(one for one in API_ROUTES if (one.method, one.path) == (method, path))
        return msgspec.to_builtins(await route.call(self.runtime, fields))

    async def alert(self, message="Smoke", **fields):
        fields = {"message": message, "zone": "hall", "type": "fire", "severity": 3} | fields
        return (await self.call("POST", "/v1/alerts", **fields))["id"]

    async def attach(self, *tables):
        for one in load(config(self._folder, *tables)):
            self._nursery.start_soon(one, self.runtime)
            await until(
                lambda one=one: one.name in self.runtime.bridges and self.runtime.bridges[one.name].devices
            )

    def entries(self, name):
        return [one for one in self.runtime.entries(0, 10_000) if one.name == name]

    def health(self, bridge, device="delivery"):
        return msgspec.to_builtins(self.runtime.bridges[bridge].devices.get(device, {}))


@asynccontextmanager
async def node_in(folder):
    """With a zone named `hall`. Entering it again with the same folder is a restart."""
    home = Home(folder / "home")
    if new := not home.key_file.exists():
        create(home, "Ana")
    async with running(home, Options([LOOPBACK])) as runtime, trio.open_nursery() as nursery:
        node = Node(runtime, nursery, folder)
        if new:
            await node.call("POST", "/v1/zones", name="hall")
        yield node
        nursery.cancel_scope.cancel()


class Web:
    """`answer(request)` gives a status, or a status, headers and a body."""

    def __init__(self, answer=lambda request: 200):
        self.answer, self.requests, self.port, self._server = answer, [], free_ports(1)[0], None
        self.url = f"http://127.0.0.1:{self.port}"
        self.stopping = threading.Event()

    def __enter__(self):
        web = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("content-length", 0)))
                request = SimpleNamespace(path=self.path, headers=self.headers, json=json.loads(body or "0"))
                web.requests.append(request)
                answer = web.answer(request)
                status, headers, body = answer if isinstance(answer, tuple) else (answer, {}, b"")
                self.send_response(status)
                for header in ({"content-length": len(body)} | headers).items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(body)

            do_POST = do_GET

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler, bind_and_activate=False)
        self._server.request_queue_size, self._server.handle_error = 64, lambda *_: None
        self._server.server_bind()
        self._server.server_activate()
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.stopping.set()
        self._server.shutdown()
        self._server.server_close()

    def messages(self, path="/"):
        return [one.json["message"] for one in self.requests if one.path == path]


class Smtp:
    def __init__(self, **options):
        self.port, self.mails, self.unknown, self._options = free_ports(1)[0], [], set(), options
        self.table = {"kind": "email", "host": "127.0.0.1", "port": self.port, "security": "none"}
        self.table |= {"sender": "Tocsin <tocsin@example.org>", "to": ["ana@example.org"]}

    def __enter__(self):
        self._controller = Controller(self, "127.0.0.1", self.port, server_hostname="test", **self._options)
        self._controller.start()
        return self

    def __exit__(self, *_):
        self._controller.stop()

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.unknown:
            return "550 No such person"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        mail = message_from_bytes(envelope.content, policy=policy.default)
        self.mails.append(SimpleNamespace(to=envelope.rcpt_tos, mail=mail, subject=str(mail["subject"])))
        return "250 OK"
