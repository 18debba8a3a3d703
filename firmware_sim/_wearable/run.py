"""The simulated wearable: the real recorder, with made-up sensors and a bad link to its node."""

import time
from collections.abc import Callable, Iterable, Iterator
from heapq import merge
from random import Random
from typing import Any

from firmware_sim._wearable import body
from node._cli.client import Client, NotRunning
from node._cli.output import client
from node._cli.parser import Args
from node._sos.arming import Guard
from node._sos.device import record, telling, watch_button
from node._sos.falls import FallDetector
from node._sos.frames import PACKET_MS, Item
from node._sos.recorder import Recorder

FALLS_AT_SECONDS = 1.0


class BadLink:
    """Loses requests, loses answers to those that were carried out, and is gone altogether for a while."""

    def __init__(self, node: Client, chance: Random, loss: float, outage: tuple[float, float]) -> None:
        self._node, self._chance, self._loss = node, chance, loss
        self._from, self._until = (time.monotonic() + seconds for seconds in outage)

    def post(self, path: str, **fields: object) -> Any:
        luck = self._chance.random()
        if luck < self._loss / 2 or self._from <= time.monotonic() < self._until:
            raise NotRunning("The request was lost.")
        answer = self._node.post(path, **fields)
        if luck < self._loss:
            raise NotRunning("The answer was lost.")
        return answer


def _wait_for_fall(chance: Random, tell: Callable[[str, str], None]) -> None:
    tell("walking", "The wearer is walking.")
    detector, began = FallDetector(), time.monotonic()
    for moment, sample in body.accelerometer(chance, FALLS_AT_SECONDS):
        time.sleep(max(0, began + moment - time.monotonic()))
        if detector.feed(moment, sample):
            break
    tell("fall", "The wearer has fallen, and lies still.")


def _paced(recorder: Recorder, items: Iterable[Item]) -> Iterator[Item]:
    for item in items:
        if recorder.stopping.wait(
            max(0, item.at + len(item.packets) * PACKET_MS - recorder.elapsed()) / 1000
        ):
            return
        yield item


def simulate(args: Args) -> None:
    node, chance, tell = client(args), Random(), telling(args)
    # A real device waits for its node; here, one that is not running is a mistake.
    node.get("/v1/sos")
    if args.trigger == "button":
        guard = Guard(tell)
        watch_button(guard, keyboard=True)
        guard.wait(0, None, lambda: None)
    else:
        _wait_for_fall(chance, tell)
    link = BadLink(node, chance, args.loss / 100, (args.seconds / 6, args.seconds / 6 + args.outage))
    recorder = Recorder(link.post, args.actor, tell, lambda packets: None)
    recorder.add(Item(kind="marker", text=args.trigger))
    sensors = (body.vitals(chance, args.position, args.seconds), body.noises(args.seconds))
    recorder.attach(lambda: _paced(recorder, merge(*sensors, key=lambda item: item.at)), decides_end=True)
    message = "A fall, and no movement since" if args.trigger == "fall" else "The SOS button was pressed"
    record(args, recorder, message=message, position=args.position, drill=True)
