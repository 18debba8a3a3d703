"""Sending to a receiver over one or two paths: polls, failover and retries."""

import socket
import time
import unicodedata
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

import trio

from bridges._dc09 import content, frames, payloads
from bridges._dc09.clock import STANDARD
from bridges._dc09.content import Key
from bridges._dc09.frames import Bad, Frame
from bridges._dc09.settings import Address
from bridges._dc09.signal import Signal
from bridges._dc09.supervision import PATHS, Category, Poller

NAK_ATTEMPTS = 3
DUH_ROUNDS = 3
RETRY_SECONDS = 1.0
POLL_CHECK_SECONDS = 0.5
READ_BYTES = 8192
LAST_SEQUENCE = 9999


@dataclass(frozen=True)
class Sender:
    account: str
    route: str
    key: Key | None

    def frame(self, sequence: int, signal: Signal | None, text: str, now: float) -> Frame:
        """With no signal, a link test."""
        token, data = payloads.write(self.account, signal) if signal else ("NULL", "")
        plain = f"{data}]".encode()
        if text:
            plain += f"[I{_ascii(text)}]".encode()
        if signal and signal.happened is not None:
            # The frame's own timestamp must be that of now, or an encrypted one would be refused.
            plain += b"[H%b]" % content.stamp(signal.happened).removeprefix(b"_")
        plain += content.stamp(now)
        sealed = self.key.seal(plain) if self.key else plain
        return Frame(token, f"{sequence:04}", self.route, self.account, sealed, bool(self.key))

    def answer(self, request: Frame, reply: Frame, now: float) -> tuple[str, int | None] | None:
        """The kind of answer and its time, or None if it is no answer to this request."""
        try:
            stamp = content.read(reply, self.key).stamp
        except Bad:
            return None
        if reply.token == "NAK":
            return "NAK", stamp
        if (reply.sequence, reply.account.upper()) != (request.sequence, request.account):
            return None
        # Anyone can write a plain ACK or play back an old one, and that would be a false delivery.
        genuine = not self.key or (reply.encrypted and STANDARD.is_timely(stamp, now))
        return (reply.token, stamp) if reply.token == "DUH" or (reply.token == "ACK" and genuine) else None


def _ascii(text: str) -> str:
    """Receivers disagree on other bytes, and a bracket or bar would end the block."""
    letters = (one for one in unicodedata.normalize("NFKD", text) if not unicodedata.combining(one))
    return "".join(one if " " <= one <= "~" and one not in '[]|"' else "?" for one in letters)[
        : content.MAX_TEXT
    ]


def following(sequence: int) -> int:
    return sequence % LAST_SEQUENCE + 1


class Line:
    """One path. It keeps its connection open, and has one frame in flight."""

    def __init__(self, address: Address, sender: Sender) -> None:
        self.address, self._sender = address, sender
        self.cut = False
        """As if its cable were pulled, for the simulated panel."""
        self.trouble = ""
        self.answered: float | None = None
        self._offset = 0.0
        self._socket: trio.socket.SocketType | None = None
        self._turn = trio.Lock()

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    async def _connect(self) -> trio.socket.SocketType:
        kind = socket.SOCK_DGRAM if self.address.udp else socket.SOCK_STREAM
        family = socket.AF_INET6 if ":" in self.address.host else socket.AF_INET
        self._socket = trio.socket.socket(family, kind)
        await self._socket.connect(self.address[:2])
        return self._socket

    async def _ask(self, request: Frame) -> tuple[str, int | None]:
        connection, splitter = self._socket or await self._connect(), frames.Splitter()
        data = frames.write(request)
        while data:
            data = data[await connection.send(data) :]
        while (data := await connection.recv(READ_BYTES)) or self.address.udp:
            for reply in splitter.feed(data):
                now = time.time() + self._offset
                if isinstance(reply, Frame) and (answer := self._sender.answer(request, reply, now)):
                    return answer
                self.trouble = "its answer is damaged, out of date or under another key"
        raise ConnectionResetError

    async def _try(self, sequence: int, signal: Signal | None, text: str) -> str | None:
        for _ in range(NAK_ATTEMPTS):
            reused = self._socket is not None
            try:
                kind, stamp = await self._ask(
                    self._sender.frame(sequence, signal, text, time.time() + self._offset)
                )
            except OSError as error:
                self.close()
                self.trouble = (error.strerror or "it hung up").rpartition(": ")[2].lower()
                # Many receivers hang up after each answer, which is no fault of the path.
                if reused:
                    continue
                return None
            if kind != "NAK":
                return kind
            self.trouble = "it answers NAK"
            # A NAK is not authenticated, so it sets an offset for this path and never the clock.
            if stamp is not None and 0 <= stamp < 2**37:
                self._offset = stamp - time.time()
        return None

    async def exchange(
        self, seconds: float, sequence: int = 0, signal: Signal | None = None, text: str = ""
    ) -> str | None:
        """ACK, DUH, or None for a failure, whose cause is then in `trouble`."""
        answer = None
        with trio.move_on_after(seconds):
            async with self._turn:
                self.trouble = "it is cut" if self.cut else "no answer"
                try:
                    answer = None if self.cut else await self._try(sequence, signal, text)
                finally:
                    # So that a late answer is never taken for that of the next frame.
                    if answer is None:
                        self.close()
                    else:
                        self.answered = trio.current_time()
        return answer


class Uplink:
    def __init__(
        self,
        addresses: Sequence[Address],
        sender: Sender,
        category: Category,
        changed: Callable[[str, bool], None],
    ) -> None:
        """`changed(path, up)` is told when a path first answers, raises the local alarm, and returns."""
        self.lines = {path: Line(one, sender) for path, one in zip(PATHS, addresses, strict=False)}
        self.poller = Poller(category, self.lines)
        # So that a message that has to fail over still arrives within the category's mean time.
        self._patience = category.mean / 2
        self._changed = changed
        self._told: dict[str, bool] = {}

    def _tell(self, path: str, answered: bool) -> None:
        if (answered or self.poller.failed(path)) and self._told.get(path) != answered:
            self._told[path] = answered
            self._changed(path, answered)

    async def _poll(self, path: str) -> None:
        while True:
            began = trio.current_time()
            if began >= self.poller.due(path):
                answered = await self.lines[path].exchange(self._patience) is not None
                self.poller.polled(path, began, answered)
                self._tell(path, answered)
            await trio.sleep(POLL_CHECK_SECONDS)

    async def run(self) -> None:
        try:
            async with trio.open_nursery() as nursery:
                for path in self.lines:
                    nursery.start_soon(self._poll, path)
        finally:
            for line in self.lines.values():
                line.close()

    async def deliver(
        self, sequence: int, compose: Callable[[], Awaitable[tuple[Signal, str]]]
    ) -> str | None:
        """Tries for ever, and gives the path that took it. None if the receiver keeps answering DUH.

        `compose` gives the event and its text afresh for each try, since an outage may last for days.
        """
        refusals = 0
        while refusals < DUH_ROUNDS:
            answers = []
            for path in self.poller.order():
                signal, text = await compose()
                answers.append(await self.lines[path].exchange(self._patience, sequence, signal, text))
                self.poller.exchanged(path, answers[-1] is not None)
                self._tell(path, answers[-1] is not None)
                if answers[-1] == "ACK":
                    return path
            refusals += "DUH" in answers
            await trio.sleep(RETRY_SECONDS)
        return None
