"""Talking to the node that runs in a home folder."""

import json
import select
import time
from collections.abc import Iterator
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from typing import Any
from urllib.parse import quote, urlencode

from node._base.errors import Refusal
from node._base.home import Home

ANSWER_SECONDS = 120.0
REUSE_SECONDS = 1.0
# The node sends a comment every 5 s, so a longer silence means that it has frozen.
STREAM_SILENCE_SECONDS = 12.0

Json = dict[str, Any]
"""An answer as the command line reads it. Loading the node's own types would slow every command."""


class NotRunning(Refusal):
    """No node answers in the folder."""


def alert_path(alert: str, action: str = "") -> str:
    if not alert.strip() or "/" in alert:
        raise Refusal(f"{alert!r} is not the id of an alert; `tocsin alert list` shows them.")
    return f"/v1/alerts/{quote(alert, safe='', errors='replace')}{action and '/'}{action}"


class Client:
    def __init__(self, home: Home, patience: float = ANSWER_SECONDS) -> None:
        self.home = home
        self._patience = patience
        self._idle: list[tuple[HTTPConnection, dict[str, str], float]] = []

    def _connect(self, seconds: float) -> HTTPConnection:
        try:
            self.home.require()
        except Refusal as missing:
            # Whoever follows a node must outlast its folder being restored.
            raise NotRunning(str(missing)) from None
        port = self.home.api_port()
        stopped = NotRunning(f"The node in {self.home.path} is not running; start it with `tocsin run`.")
        if port is None:
            raise stopped
        connection = HTTPConnection("127.0.0.1", port, timeout=seconds)
        try:
            connection.connect()
        except OSError:
            raise stopped from None
        return connection

    def _headers(self) -> dict[str, str]:
        return {"Authorization": f"Bearer {self.home.token()}", "Content-Type": "application/json"}

    def _reuse(self) -> tuple[HTTPConnection, dict[str, str]] | None:
        """A connection so recent that the node cannot be closing it: a request is never sent twice."""
        try:
            connection, headers, used = self._idle.pop()
        except IndexError:
            return None
        if time.monotonic() - used < REUSE_SECONDS and not select.select([connection.sock], [], [], 0)[0]:
            return connection, headers
        connection.close()
        return None

    def _call(self, method: str, path: str, body: bytes | None) -> Any:
        connection, headers = self._reuse() or (self._connect(self._patience), self._headers())
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            answer = json.load(response)
        except (OSError, HTTPException, ValueError):
            connection.close()
            raise NotRunning("The node stopped answering, so this may or may not have been done.") from None
        if response.status != 200:
            connection.close()
            raise Refusal(answer["error"])
        if connection.sock is not None:
            self._idle.append((connection, headers, time.monotonic()))
        return answer

    def __del__(self) -> None:
        for connection, _, _ in self._idle:
            connection.close()

    def get(self, path: str, /, **fields: object) -> Any:
        given = {name: value for name, value in fields.items() if value is not None}
        return self._call("GET", f"{path}?{urlencode(given, errors='replace')}", None)

    def post(self, path: str, /, **fields: object) -> Any:
        given = {name: value for name, value in fields.items() if value is not None}
        # An alarm typed in a terminal of another encoding is still an alarm.
        return self._call("POST", path, json.dumps(given, ensure_ascii=False).encode(errors="replace"))

    def log(self, **filters: object) -> Iterator[Json]:
        """The journal as it stands, fetched a page at a time."""
        after = 0
        while page := self.get("/v1/log", after=after, **filters):
            yield from page
            after = page[-1]["seq"]

    def entries(self, after: int) -> Iterator[Json | None]:
        """The journal after a cursor, for ever; None whenever the node only says that it is alive."""
        with closing(self._connect(STREAM_SILENCE_SECONDS)) as connection:
            try:
                connection.request("GET", f"/v1/events?after={after}", None, self._headers())
                for line in connection.getresponse():
                    if line.startswith(b"data: "):
                        yield json.loads(line[6:])
                    elif line.startswith(b":"):
                        yield None
            except (OSError, HTTPException, ValueError):
                pass
        raise NotRunning("The node has stopped answering.")
