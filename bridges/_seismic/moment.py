"""Moment magnitude, from the level of the displacement spectrum below its corner (Brune 1970).

Unlike ML this does not saturate, and soft ground, which amplifies higher frequencies, matters less.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from bridges._seismic.projection import Floats
from bridges._seismic.stations import Channel
from bridges._seismic.trigger import BAND_HZ
from bridges._seismic.wire import Segment

# The usual values for the crust: kg/m³, m/s, the mean radiation of S, and the doubling at a free surface.
DENSITY, S_SPEED, RADIATION, FREE_SURFACE = 2700.0, 3500.0, 0.63, 2.0
# Beyond this the waves are trapped in the crust, and spread in two dimensions.
CROSSOVER_KM = 100.0
MIN_SIGNAL_TO_NOISE = 3.0
# Far below a geophone's own frequency, what it gives says more of the window than of the ground.
MIN_RESPONSE = 0.03
MIN_CYCLES = 2
MIN_BANDS = 5
# The loss near the surface, in seconds, and the lowest Q along the path.
MAX_KAPPA, MIN_Q = 0.1, 200.0
TAPER_SECONDS = 1.0

# Half an octave each, from 0.01 to 14 Hz.
_EDGES = 0.01 * 2 ** (np.arange(22) / 2)
_CENTRES = np.sqrt(_EDGES[:-1] * _EDGES[1:])
_PADDED_SECONDS = 400
# Waves grow as they rise into slower rock. These are Campbell's (2003) factors for ordinary rock, by Hz.
_AMPLIFICATION = np.interp(
    np.log(_CENTRES),
    np.log([0.01, 0.09, 0.16, 0.51, 0.84, 1.25, 2.26, 3.17, 6.05, 16.6]),
    [1.00, 1.10, 1.18, 1.42, 1.58, 1.74, 2.06, 2.25, 2.58, 3.13],
)


@dataclass(frozen=True, slots=True)
class Moment:
    magnitude: float
    at_least: bool
    """The spectrum was still rising at the lowest frequency that the sensor gave."""


@dataclass(frozen=True, slots=True)
class Record:
    channel: Channel
    motion: Segment
    noise: Segment | None


def _power(segment: Segment, channel: Channel) -> Floats:
    """The squared displacement spectrum in each band, in (m s)²."""
    counts = signal.detrend(segment.counts)
    counts *= signal.windows.tukey(len(counts), 2 * TAPER_SECONDS * segment.rate / len(counts))
    size = fft.next_fast_len(max(len(counts), round(_PADDED_SECONDS * segment.rate)), real=True)
    edges = np.rint(_EDGES * size / segment.rate).astype(int).clip(max=size // 2)
    total = np.cumsum(np.abs(fft.rfft(counts, size) / segment.rate) ** 2)
    mean = np.diff(total[edges]) / np.diff(edges).clip(min=1)
    return np.asarray(mean / np.abs(channel.response(_CENTRES)) ** 2)


def _spectrum(record: Record) -> Floats:
    """The power in each band, and NaN where it cannot be believed."""
    channel, motion = record.channel, record.motion
    power, seconds = _power(motion, channel), motion.end - motion.start
    flat = abs(channel.sensitivity) * (2 * np.pi * _CENTRES) ** channel.derivative
    usable = np.abs(channel.response(_CENTRES)) >= MIN_RESPONSE * flat
    usable &= (_CENTRES * seconds >= MIN_CYCLES) & (_EDGES[1:] <= 0.4 * motion.rate)
    if noise := record.noise:
        noise_power = _power(noise, channel) * seconds / (noise.end - noise.start)
        usable &= power > MIN_SIGNAL_TO_NOISE**2 * noise_power
    return np.where(usable & (power > 0), power, np.nan)


def is_low_pitched(record: Record) -> bool:
    """Whether most of the velocity above the noise is below the trigger's band."""
    energy = np.nan_to_num(_spectrum(record)) * _CENTRES**3
    low = BAND_HZ[0] > _CENTRES
    return bool(energy[low].sum() > MIN_SIGNAL_TO_NOISE**2 * energy[~low].sum())


def _longest_stretch(usable: Sequence[bool]) -> slice:
    """Noise passes the test in a lone band now and then."""
    best, start = slice(0, 0), 0
    for at, good in enumerate([*usable, False]):
        if not good:
            if at - start > best.stop - best.start:
                best = slice(start, at)
            start = at + 1
    return best


def moment_magnitude(records: Sequence[Record], km: float) -> Moment | None:
    """From one station's horizontals, at a hypocentral distance. None if too little is above the noise."""
    spectra = np.array([_spectrum(one) for one in records])
    counts = np.isfinite(spectra).sum(0)
    band = _longest_stretch((counts > 0).tolist())
    if band.stop - band.start < MIN_BANDS:
        return None
    hertz = _CENTRES[band]
    # The S wave is shared between two horizontals.
    observed = np.log10(2 * np.nansum(spectra[:, band], axis=0) / counts[band]) / 2
    observed -= np.log10(_AMPLIFICATION[band])
    corners = np.geomspace(hertz[0], 30, 60)[:, None, None]
    losses = np.linspace(0, MAX_KAPPA + 1000 * km / S_SPEED / MIN_Q, 30)[:, None]
    levels = observed + np.log10(1 + (hertz / corners) ** 2) + np.pi * hertz * losses / math.log(10)
    corner, loss = np.unravel_index(levels.var(2).argmin(), levels.shape[:2])
    spreading = 1000 * (max(km, 1.0) if km <= CROSSOVER_KM else math.sqrt(km * CROSSOVER_KM))
    scale = 4 * math.pi * DENSITY * S_SPEED**3 * spreading / (RADIATION * FREE_SURFACE)
    log_moment = float(levels[corner, loss].mean()) + math.log10(scale)
    return Moment((log_moment - 9.1) / 1.5, at_least=bool(corner == 0))
