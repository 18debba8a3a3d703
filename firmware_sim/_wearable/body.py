"""What the wearable's sensors read: someone walks, falls, bangs on a pipe, and is carried away."""

import math
from collections.abc import Iterator
from itertools import count
from random import Random

import numpy as np

from node._base.geo import destination
from node._sos import sound
from node._sos.falls import Sample
from node._sos.frames import Item

SAMPLE_HZ = 50
METRES_A_SECOND = 1.4
BANGS_AT = (2.0, 3.5, 7.0)
SILENT_FROM, CYCLE_SECONDS = 12.0, 20.0


def accelerometer(chance: Random, falls_at: float) -> Iterator[tuple[float, Sample]]:
    """In g, with z along the spine."""
    for step in count():
        time = step / SAMPLE_HZ
        since = time - falls_at
        if since < 0:
            x, z = 0.0, 1 + 0.35 * math.sin(2 * math.pi * 1.8 * time)
        elif since < 0.35:
            x, z = 0.1, 0.1
        else:
            x, z = 1 + 3.5 * math.exp(-(since - 0.35) * 15), 0.0
        yield time, (x + chance.gauss(0, 0.02), chance.gauss(0, 0.02), z + chance.gauss(0, 0.02))


def noises(seconds: int) -> Iterator[Item]:
    noise, slice_seconds = np.random.default_rng(), 0.1

    def samples(start: float) -> object:
        time = start % CYCLE_SECONDS + np.arange(int(sound.RATE * slice_seconds)) / sound.RATE
        hum = 0.01 * np.sin(2 * np.pi * 100 * time) * (time < SILENT_FROM)
        force = sum(np.exp(-12 * np.abs(time - at)) * (time >= at) for at in BANGS_AT)
        return hum + force * (0.5 * np.sin(2 * np.pi * 700 * time) + noise.uniform(-0.3, 0.3, len(time)))

    starts = (step * slice_seconds for step in range(round(seconds / slice_seconds)))
    return sound.encode(sound.chunk_of(samples(start)) for start in starts)


def vitals(chance: Random, start: tuple[float, float], seconds: int) -> Iterator[Item]:
    (latitude, longitude), heading = start, chance.uniform(0, math.tau)
    for second in range(seconds):
        at = second * 1000
        yield Item(kind="position", at=at, position=(latitude, longitude), text="simulated")
        if not second % 5:
            yield Item(kind="heart", at=at, value=float(round(chance.gauss(125, 5))))
            yield Item(kind="motion", at=at, value=round(abs(chance.gauss(1.2, 0.1)), 2))
        heading += chance.gauss(0, 0.2)
        latitude, longitude = destination((latitude, longitude), METRES_A_SECOND, math.degrees(heading))
