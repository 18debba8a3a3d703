"""What is read off a record: peak motion, local magnitude, and the onset of the S wave."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from bridges._seismic.stations import Channel
from bridges._seismic.trigger import band_passed
from bridges._seismic.wire import Segment

# Below this a geophone gives mostly noise, which removing its response would blow up.
LOW_CUT_HZ = (0.2, 0.4)
TAPER_SECONDS = 0.5
CLIPPED_SAMPLES = 6
# How much stronger than the P wave's tail an S wave must be, in energy.
S_CONTRAST = 3.0

_WOOD_ANDERSON_POLE = complex(-5.49779, 5.60886)


@dataclass(frozen=True, slots=True)
class Peaks:
    wood_anderson_nm: float
    pgv: float
    pga: float
    clipped: bool


def peaks(segment: Segment, channel: Channel) -> Peaks:
    counts, nyquist = signal.detrend(segment.counts), segment.rate / 2
    counts *= signal.windows.tukey(len(counts), 2 * TAPER_SECONDS * segment.rate / len(counts))
    size = fft.next_fast_len(2 * len(counts), real=True)
    hertz = fft.rfftfreq(size, 1 / segment.rate)[1:]
    band = np.interp(hertz, (*LOW_CUT_HZ, 0.7 * nyquist, 0.9 * nyquist), (0, 1, 1, 0))
    metres = fft.rfft(counts, size)[1:] * band / channel.response(hertz)
    s = 2j * np.pi * hertz
    pendulum = 1.0028e9 * s**2 / ((s - _WOOD_ANDERSON_POLE) * (s - _WOOD_ANDERSON_POLE.conjugate()))
    nm, pgv, pga = (
        float(np.abs(fft.irfft(np.append(0, metres * factor), size)).max()) for factor in (pendulum, s, s**2)
    )
    # A wave passes its crest once; a sensor at the end of its range stays there.
    raw, margin = segment.counts, np.ptp(segment.counts) / 1000
    pinned = max((raw > raw.max() - margin).sum(), (raw < raw.min() + margin).sum())
    return Peaks(nm, pgv, pga, bool(margin > 1 and pinned >= CLIPPED_SAMPLES))


def local_magnitude(nanometres: float, km: float) -> float:
    """IASPEI's standard ML, at a hypocentral distance."""
    km = max(km, 1.0)
    return math.log10(nanometres) + 1.11 * math.log10(km) + 0.00189 * km - 2.09


def s_onset(segment: Segment, p_time: float) -> float | None:
    """Where the energy steps up between P and the peak, by Akaike's criterion."""
    first = round((p_time + 0.2 - segment.start) * segment.rate)
    energy = band_passed(segment.counts, segment.rate)[max(first, 0) :] ** 2
    least = max(3, round(0.1 * segment.rate))
    if first < 0 or not len(energy):
        return None
    total = np.cumsum(energy[: int(energy.argmax()) + 2 * least]) + 1e-30
    split = np.arange(least, len(total) - least)
    if not len(split):
        return None
    before, after = total[split - 1] / split, (total[-1] - total[split - 1]) / (len(total) - split) + 1e-30
    best = int((split * np.log(before) + (len(total) - split) * np.log(after)).argmin())
    if after[best] < S_CONTRAST * before[best]:
        return None
    return segment.start + (first + int(split[best])) / segment.rate
