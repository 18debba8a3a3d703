"""`tocsin sos start`: a laptop or a board as the device."""

import os
import queue
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress

from consensus._names import normalise
from node._base.errors import Refusal
from node._base.extras import extra
from node._cli.client import Client
from node._cli.output import answer, home, warn
from node._cli.parser import Args
from node._sos import position
from node._sos.frames import Item
from node._sos.recorder import Recorder, farewell

NODE_SECONDS = 10.0
FIX_MS = 900
MAX_UNPLAYED_FRAMES = 500


def telling(args: Args) -> Callable[[str, str], None]:
    def tell(word: str, text: str) -> None:
        # A terminal that has gone must not end the recording.
        with suppress(OSError):
            answer(args, {"event": word, "text": text}, text)

    return tell


def record(args: Args, recorder: Recorder, **fields: object) -> None:
    """From the alert to the farewell. The sensors are running already."""
    alert = recorder.trigger(zone=args.zone, **fields)

    def interrupted(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        recorder.stop("user")

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupted)
    with suppress(OSError):
        text = f"The SOS {alert[:8]} is raised on this node. Recording; Ctrl-C stops that, but not the alert."
        answer(args, {"event": "raised", "text": text, "id": alert}, text)
    telling(args)("ended", farewell(recorder.run(alert)))


def wait_for_button(*, keyboard: bool) -> None:
    pressed = threading.Event()
    signal.signal(signal.SIGUSR1, lambda *_: pressed.set())

    def read() -> None:
        # The end of the input, as under a service manager, is no trigger.
        with suppress(OSError):
            if os.read(0, 1024):
                pressed.set()

    if keyboard:
        threading.Thread(target=read, daemon=True).start()
    warn(f"Armed, and not recording. The trigger is {'Enter or ' * keyboard}the signal SIGUSR1.")
    # In slices, because the signal may be delivered to another thread and would not end a plain wait.
    while not pressed.wait(0.05):
        pass


class _Speaker:
    def __init__(self, target: str | None) -> None:
        self._target = target
        self._frames: queue.Queue[list[bytes]] = queue.Queue(MAX_UNPLAYED_FRAMES)

    def say(self, packets: list[bytes]) -> None:
        with suppress(queue.Full):
            self._frames.put_nowait(packets)

    def _message(self, first: list[bytes]) -> Iterator[bytes]:
        yield from first
        with suppress(queue.Empty):
            while True:
                yield from self._frames.get(timeout=1)

    def run(self) -> None:
        while True:
            first = self._frames.get()
            try:
                if self._target is None:
                    raise Refusal("A voice message cannot be played: give --speaker.")
                with extra("sos"):
                    from node._sos import sound
                sound.play(self._target, self._message(first))
            except Refusal as fault:
                warn(fault)
                list(self._message([]))


class _Locator:
    """Runs while the device is armed, so that the alert has a position. It keeps only the latest."""

    def __init__(self, source: str | None) -> None:
        self.fix = position.fixed(source) if source else None
        self._recorder: Recorder | None = None
        self._fault: Refusal | None = None
        self._due = 0
        if source and not self.fix:
            threading.Thread(target=self._follow, args=(source,), daemon=True).start()

    def _follow(self, source: str) -> None:
        for fix in position.follow(source, threading.Event(), self._complain):
            self.fix = fix
            self._report()

    def _complain(self, fault: Refusal) -> None:
        # A fix that may be hours old would send responders to the wrong place.
        self.fix = None
        if self._recorder:
            self._recorder.complain(fault)
        elif str(fault) != str(self._fault):
            warn(fault)
        self._fault = fault

    def _report(self) -> None:
        if self._recorder and self.fix and (at := self._recorder.elapsed()) >= self._due:
            self._due = at + FIX_MS
            self._recorder.add(Item(kind="position", at=at, position=self.fix))

    def begin(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._report()


def _arm(args: Args, node: Client) -> None:
    """Finds now what would spoil the trigger later."""
    if not node.post("/v1/sos/settings")["enabled"]:
        raise Refusal("SOS is off on this node; the operator turns it on with `tocsin sos enable`.")
    zones = node.get("/v1/zones", actor=args.actor)
    if not any(normalise(zone["name"]) == normalise(args.zone.rpartition("/")[2]) for zone in zones):
        warn(f"This node knows no zone by the name {args.zone}, so the trigger may fail.")
    if args.sound != "none":
        with extra("sos"):
            from node._sos import sound  # noqa: F401
    wait_for_button(keyboard=args.sound != "-")


def start(args: Args) -> None:
    # Not waiting for a node that is starting: the recording begins without it.
    node, locator = Client(home(args), NODE_SECONDS), _Locator(args.position)
    node.home.require()
    if args.wait:
        _arm(args, node)
    speaker = _Speaker(args.speaker or ("alsa:default" if args.sound == "mic" else None))
    recorder = Recorder(node.post, args.actor, telling(args), speaker.say)

    def listen() -> Iterator[Item]:
        with extra("sos"):
            from node._sos import sound
        return sound.capture(args.sound, recorder.stopping)

    locator.begin(recorder)
    if args.sound != "none":
        recorder.attach(listen, decides_end=True)
    threading.Thread(target=speaker.run, daemon=True).start()
    record(args, recorder, message=args.message, position=locator.fix, drill=args.drill)
