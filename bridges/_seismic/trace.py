"""One channel's recent samples, and the STA/LTA trigger that watches them."""

from collections import deque
from functools import cache

import numpy as np
from scipy import signal

from bridges._seismic.projection import Floats
from bridges._seismic.stations import Channel
from bridges._seismic.wire import Segment

BAND_HZ = (2.0, 15.0)
STA_SECONDS, LTA_SECONDS = 0.3, 8.0
TRIGGER_ON, TRIGGER_OFF = 5.0, 1.5

KEPT_SECONDS = 300.0
# A lost datagram or two is drawn across, since starting afresh would leave the trigger blind for an LTA.
BRIDGED_GAP_SECONDS = 2.0
# Samples older than this are no repeat: the station's clock has been set back.
REPEAT_SECONDS = 30.0
MAX_SEGMENTS = 4096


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


class Trace:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.end = -np.inf
        self._segments: deque[Segment] = deque(maxlen=MAX_SEGMENTS)
        self._trigger: Trigger | None = None

    def _join(self, new: Segment) -> Segment:
        """`new` without what it repeats, and with a short gap before it filled."""
        last = self._segments[-1] if self._segments else None
        gap = new.start - self.end
        if (
            last is None
            or abs(new.rate / last.rate - 1) > 1e-3
            or not -REPEAT_SECONDS < gap <= BRIDGED_GAP_SECONDS
        ):
            if gap < 0 or (last and abs(new.rate / last.rate - 1) > 1e-3):
                self._segments.clear()
            self._trigger = Trigger(new.rate, new.counts[0]) if self.channel.vertical else None
            return new
        missing = round(gap * new.rate)
        if missing <= 0:
            counts = new.counts[-missing:]
        else:
            counts = np.concatenate(
                [np.linspace(last.counts[-1], new.counts[0], missing + 2)[1:-1], new.counts]
            )
        return Segment(new.code, new.start - missing / new.rate, new.rate, counts)

    def add(self, segment: Segment) -> list[float]:
        """The times at which the trigger fires."""
        segment = self._join(segment)
        if not len(segment.counts):
            return []
        self._segments.append(segment)
        self.end = segment.end
        while self._segments[0].end < self.end - KEPT_SECONDS:
            self._segments.popleft()
        onsets = self._trigger.onsets(segment.counts) if self._trigger else []
        return [segment.start + index / segment.rate for index in onsets]

    def window(self, start: float, end: float) -> list[Segment]:
        """The unbroken stretches between two times, without those of a dead sensor."""
        runs: list[list[Segment]] = []
        for one in self._segments:
            if one.end > start and one.start < end:
                if not runs or one.start - runs[-1][-1].end > 1 / one.rate:
                    runs.append([])
                runs[-1].append(one)
        found = []
        for run in runs:
            first = run[0]
            skipped = max(0, round((start - first.start) * first.rate))
            counts = np.concatenate([one.counts for one in run])[
                skipped : round((end - first.start) * first.rate)
            ]
            if len(counts) >= first.rate and np.ptp(counts) > 0:
                found.append(Segment(first.code, first.start + skipped / first.rate, first.rate, counts))
        return found

    def was_listening(self, time: float) -> bool:
        """Whether a wave that arrived then could have fired the trigger."""
        runs = self.window(time - LTA_SECONDS, time + 1)
        return self.channel.vertical and any(run.end - run.start > LTA_SECONDS + 0.5 for run in runs)
