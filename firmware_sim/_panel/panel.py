"""A fire panel with a dual-path transmitter. Like a real one, it queues what it cannot send."""

import math
import os
import random
import sys
import termios
import tty
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Any

import trio

from bridges._dc09 import codes
from bridges._dc09.settings import Address
from bridges._dc09.signal import Signal
from bridges._dc09.supervision import Category
from bridges._dc09.uplink import LAST_SEQUENCE, Sender, Uplink, following
from firmware_sim._panel.script import Keypad, Step
from node._base.errors import Refusal
from node._base.text import counted

# The SIA code, the Contact ID code, and whether it is the restore.
_EVENTS = {
    "alarm": ("FA", "110", False),
    "restore": ("FA", "110", True),
    "fault": ("FT", "373", False),
    "repair": ("FT", "373", True),
    "off": ("AT", "301", False),
    "on": ("AT", "301", True),
}


async def _without_text(signal: Signal) -> tuple[Signal, str]:
    return signal, ""


class Panel:
    def __init__(
        self,
        addresses: Sequence[Address],
        sender: Sender,
        category: Category,
        tell: Callable[[str], None],
        *,
        contact_id: bool = False,
    ) -> None:
        self._uplink = Uplink(addresses, sender, category, self._changed)
        self._category, self._tell, self._contact_id = category, tell, contact_id
        self._queue, self._queued = trio.open_memory_channel[Step](math.inf)
        self._waiting = 0
        self._progress = trio.Event()
        # From 1 every time, a second run would be a retry of the first.
        self._sequence = random.randrange(LAST_SEQUENCE)
        self.sent: list[dict[str, Any]] = []

    def _changed(self, path: str, up: bool) -> None:
        self._tell(f"The {path} path answers." if up else f"LOCAL ALARM: the {path} path has failed.")

    def do(self, step: Step) -> None:
        if step.verb in ("cut", "mend"):
            self._uplink.lines[step.what].cut = step.verb == "cut"
            self._tell(f"The {step.what} path is {'cut' if step.verb == 'cut' else 'mended'}.")
        else:
            self._waiting += 1
            self._queue.send_nowait(step)

    async def _transmit(self) -> None:
        async for step in self._queued:
            mains = step.verb == "mains"
            sia, contact_id, restore = _EVENTS[step.what if mains else step.verb]
            code = contact_id if self._contact_id else sia
            signal = codes.outgoing(code, 0 if mains else int(step.what), restore=restore)
            self._sequence, began = following(self._sequence), trio.current_time()
            path = await self._uplink.deliver(self._sequence, partial(_without_text, signal))
            seconds, name = round(trio.current_time() - began, 3), " ".join(step)
            self.sent.append({"step": name, "code": signal.code, "path": path, "seconds": seconds})
            result = f"acknowledged on the {path} path after {seconds:.3f} s" if path else "REFUSED with DUH"
            self._tell(f"{name} ({signal.code}): {result}.")
            self._waiting -= 1
            self._progress.set()

    async def _drain(self) -> str | None:
        """Why the queue cannot be emptied, if no message leaves it within the category's longest time."""
        lines = self._uplink.lines
        while self._waiting:
            self._progress = trio.Event()
            with trio.move_on_after(self._category.maximum) as patience:
                await self._progress.wait()
            if patience.cancelled_caught:
                causes = "; ".join(f"{line.address}: {line.trouble}" for line in lines.values())
                return f"The receiver did not acknowledge {counted(self._waiting, 'message')} ({causes})."
        return None

    async def play(self, steps: list[Step]) -> str | None:
        for step in steps:
            if step.verb == "wait":
                await trio.sleep(float(step.what))
                continue
            self.do(step)
            # One step at a time, unless the script has itself left the panel no way out.
            if not all(line.cut for line in self._uplink.lines.values()) and (failure := await self._drain()):
                return failure
        return await self._drain()

    async def obey_keys(self) -> str | None:
        keypad, terminal = Keypad(len(self._uplink.lines)), sys.stdin.fileno()
        before = termios.tcgetattr(terminal)
        tty.setcbreak(terminal, termios.TCSANOW)
        try:
            while True:
                await trio.lowlevel.wait_readable(terminal)
                key = os.read(terminal, 1).decode(errors="replace").lower()
                if key in ("", "q", "\x04"):
                    return f"The panel stopped with {counted(self._waiting, 'message')} unsent." * bool(
                        self._waiting
                    )
                if step := keypad.press(key):
                    self.do(step)
        finally:
            termios.tcsetattr(terminal, termios.TCSANOW, before)

    def run(self, driver: Callable[[], Awaitable[str | None]]) -> None:
        async def main() -> str | None:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._uplink.run)
                nursery.start_soon(self._transmit)
                failure = await driver()
                nursery.cancel_scope.cancel()
            return failure

        try:
            failure = trio.run(main)
        except BaseExceptionGroup as group:
            # The command line knows what to do with these, but not inside a group.
            for plain in (KeyboardInterrupt, BrokenPipeError):
                if group.subgroup(plain):
                    raise plain from None
            raise
        if refused := sum(one["path"] is None for one in self.sent):
            failure = failure or f"The receiver answered {counted(refused, 'message')} with DUH."
        if failure:
            raise Refusal(failure)
