"""The receiver's sockets. A stranger can use up only what strangers share, never a panel's place."""

import os
import socket
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, suppress
from typing import Protocol

import trio

from bridges import Refusal
from bridges._dc09 import frames
from bridges._dc09.frames import Bad, Frame
from bridges._dc09.settings import Address
from bridges._dc09.validation import Message, Refused, account_of

MAX_STRANGERS = 128
STRANGER_SECONDS = 120
MAX_ACCOUNT_CONNECTIONS = 64
MAX_CONNECTIONS = 640
MAX_ACCOUNT_DATAGRAMS = 256
MAX_UNPROVEN_BYTES = 64 * 1024
# Small, because every connection may have one read handled ahead of each step of an alarm.
READ_BYTES = 512
DATAGRAM_BYTES = 8192
WRITE_SECONDS = 10
BACKLOG = 1024
ACCEPT_PAUSE_SECONDS = 0.05
NOISE_PAUSE_SECONDS = 0.001

Send = Callable[[Frame], Awaitable[None]]


class FrameHandler(Protocol):
    def count(self, cause: str) -> None: ...

    def validate(self, frame: Frame | Bad, path: str) -> Message | Refused: ...

    async def answer(self, results: list[Message | Refused], send: Send, later: trio.Nursery) -> None:
        """An answer that has to wait for another node is left to a task in `later`."""


def bind(address: Address, resources: ExitStack) -> tuple[socket.socket, socket.socket]:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        stream = resources.enter_context(socket.create_server(address[:2], family=family, backlog=BACKLOG))
        datagram = resources.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        datagram.bind(address[:2])
    except OSError as error:
        cause = os.strerror(error.errno).lower() if error.errno and error.errno > 0 else "no such host"
        raise Refusal(f"The DC-09 receiver cannot listen on {address}: {cause}.") from None
    return stream, datagram


class _Call:
    def __init__(self, stream: trio.SocketStream, scope: trio.CancelScope) -> None:
        self.stream, self.scope = stream, scope
        self.account: str | None = None
        self._writing = trio.Lock()

    async def send(self, frame: Frame) -> None:
        # If the sender has gone, the alarms that it sent before going are still to be stored.
        with trio.move_on_after(WRITE_SECONDS) as patience, suppress(trio.BrokenResourceError):
            async with self._writing:
                await self.stream.send_all(frames.write(frame))
        if patience.cancelled_caught:
            self.scope.cancel()


class Listener:
    def __init__(self, handler: FrameHandler, nursery: trio.Nursery) -> None:
        self._handler, self._nursery = handler, nursery
        # By account, longest silent first. Under None are those that have sent no good frame yet.
        self._calls: dict[str | None, dict[_Call, None]] = defaultdict(dict)
        self._datagrams: dict[str, int] = defaultdict(int)
        self._noise = trio.Lock()

    def start(self, stream: socket.socket, datagram: socket.socket, path: str) -> None:
        self._nursery.start_soon(self._accept, trio.socket.from_stdlib_socket(stream), path)
        self._nursery.start_soon(self._receive, trio.socket.from_stdlib_socket(datagram), path)

    def _seat(self, call: _Call, account: str | None) -> None:
        self._calls[call.account].pop(call, None)
        call.account, calls = account, self._calls[account]
        calls[call] = None
        if len(calls) > (MAX_STRANGERS if account is None else MAX_ACCOUNT_CONNECTIONS):
            self._evict(calls)

    @staticmethod
    def _evict(calls: dict[_Call, None]) -> None:
        oldest = next(iter(calls))
        del calls[oldest]
        oldest.scope.cancel()

    async def _accept(self, listening: trio.socket.SocketType, path: str) -> None:
        while True:
            try:
                connection, _ = await listening.accept()
            except OSError:
                self._handler.count("connection not accepted")
                await trio.sleep(ACCEPT_PAUSE_SECONDS)
            else:
                self._nursery.start_soon(self._converse, connection, path)

    async def _converse(self, connection: trio.socket.SocketType, path: str) -> None:
        with connection, trio.move_on_after(STRANGER_SECONDS) as scope:
            call = _Call(trio.SocketStream(connection), scope)
            # Panels that reconnect leave dead connections behind, and files must not run out.
            if sum(map(len, self._calls.values())) >= MAX_CONNECTIONS:
                self._evict(max(self._calls.values(), key=len))
            self._seat(call, None)
            try:
                # A sender may close its half of the connection, and still wait for its answer.
                async with trio.open_nursery() as later:
                    with suppress(trio.BrokenResourceError):
                        await self._read(call, path, later)
            finally:
                self._calls[call.account].pop(call, None)
        if scope.cancelled_caught:
            self._handler.count("idle connection")

    async def _read(self, call: _Call, path: str, later: trio.Nursery) -> None:
        splitter, unproven = frames.Splitter(), 0
        while data := await call.stream.receive_some(READ_BYTES):
            unproven += len(data)
            results = [self._handler.validate(frame, path) for frame in splitter.feed(data)]
            if good := [one for one in results if isinstance(one, Message)]:
                # A panel's connection is never timed out: some take a close for an outage.
                unproven, call.scope.deadline = 0, float("inf")
                self._seat(call, good[-1].account)
            await self._handler.answer(results, call.send, later)
            if unproven > MAX_UNPROVEN_BYTES:
                self._handler.count("endless bytes")
                return
            if not good and (results or unproven > frames.MAX_BODY):
                # Senders of rubbish take turns, so that a hundred of them cost an alarm no more than one.
                async with self._noise:
                    await trio.sleep(NOISE_PAUSE_SECONDS)
        for rest in splitter.close():
            self._handler.validate(rest, path)

    async def _receive(self, listening: trio.socket.SocketType, path: str) -> None:
        while True:
            # On some systems, a reply that bounced shows as an error here.
            with suppress(ConnectionError):
                data, sender = await listening.recvfrom(DATAGRAM_BYTES)
                for frame in frames.read_all(data):
                    result = self._handler.validate(frame, path)
                    if isinstance(frame, Bad) or (isinstance(result, Refused) and not result.reply):
                        continue
                    account = account_of(frame)
                    if self._datagrams[account] >= MAX_ACCOUNT_DATAGRAMS:
                        self._handler.count("too many frames at once")
                        continue
                    self._datagrams[account] += 1
                    self._nursery.start_soon(self._answer, listening, sender, account, result)

    async def _answer(
        self,
        listening: trio.socket.SocketType,
        sender: tuple[str, int],
        account: str,
        result: Message | Refused,
    ) -> None:
        async def send(frame: Frame) -> None:
            with suppress(OSError):
                await listening.sendto(frames.write(frame), sender)

        try:
            await self._handler.answer([result], send, self._nursery)
        finally:
            self._datagrams[account] -= 1
