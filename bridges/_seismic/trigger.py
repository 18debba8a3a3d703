"""The STA/LTA trigger, and the band in which it listens."""

from functools import cache

import numpy as np
from scipy import signal

from bridges._seismic.projection import Floats

BAND_HZ = (2.0, 15.0)
STA_SECONDS, LTA_SECONDS = 0.3, 8.0
TRIGGER_ON, TRIGGER_OFF = 5.0, 1.5


@cache
def _band(rate: float) -> Floats:
    corners = (BAND_HZ[0], min(BAND_HZ[1], 0.4 * rate))
    return np.asarray(signal.butter(4, corners, "bandpass", fs=rate, output="sos"))


def band_passed(counts: Floats, rate: float) -> Floats:
    return np.asarray(signal.sosfilt(_band(rate), counts - counts[0]))


class Trigger:
    """Gives the same onsets however the samples are cut into pieces."""

    def __init__(self, rate: float, offset: float) -> None:
        self._sos, self._offset = _band(rate), offset
        self._state = np.zeros((len(self._sos), 2))
        self._short, self._long = round(STA_SECONDS * rate), round(LTA_SECONDS * rate)
        self._energy = np.zeros(0)
        self._on = False

    def onsets(self, counts: Floats) -> list[int]:
        filtered, self._state = signal.sosfilt(self._sos, counts - self._offset, zi=self._state)
        energy = np.concatenate([self._energy, filtered**2])
        self._energy = energy[-(self._long - 1) :]
        if len(energy) < self._long:
            return []
        total = np.concatenate([[0], np.cumsum(energy)])
        short = (total[self._long :] - total[self._long - self._short : -self._short]) / self._short
        long = (total[self._long :] - total[: -self._long]) / self._long
        ratio = short / np.maximum(long, 1e-30)
        found, at = [], 0
        while (
            turns := np.flatnonzero(ratio[at:] < TRIGGER_OFF if self._on else ratio[at:] > TRIGGER_ON)
        ).size:
            at, self._on = at + int(turns[0]), not self._on
            if self._on:
                found.append(at + len(counts) - len(ratio))
        return found
