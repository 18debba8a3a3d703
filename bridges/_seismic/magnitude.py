"""The size of an earthquake, from what each station made of it."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from scipy.stats import trim_mean

from bridges._seismic.moment import Moment, moment_magnitude
from bridges._seismic.motion import local_magnitude
from bridges._seismic.station import Reading

# Agencies give ML for small earthquakes. From here up the intensity matters, and its equations take Mw.
MW_FROM_ML = 3.5
# The scatter of one station, and what all share: the crust's constants, and the ground under the network.
STATION_SCATTER, SHARED_ERROR = 0.25, 0.2
# ML in place of Mw may be this far off.
ML_FOR_MW_ERROR = 0.5
ML_SATURATES = 6.0
# Of the stations at each end.
TRIMMED_SHARE = 0.125


@dataclass(frozen=True)
class Observation:
    km: float
    readings: list[Reading]
    settled: bool


@dataclass(frozen=True)
class Size:
    value: float
    scale: str
    error: float
    at_least: bool


def _error(values: Sequence[float], stations: int) -> float:
    middle = statistics.median(values)
    scatter = 1.4826 * statistics.median(abs(one - middle) for one in values)
    return math.hypot(max(scatter, STATION_SCATTER) / math.sqrt(stations), SHARED_ERROR)


def _moments(stations: Sequence[tuple[float, list[Reading]]]) -> list[Moment]:
    found = (moment_magnitude([one.record for one in readings], km) for km, readings in stations)
    return [one for one in found if one]


def size_of(observations: Sequence[Observation]) -> Size | None:
    """None if no channel rose above its noise."""
    heard = [(one, [each for each in one.readings if each.above_noise]) for one in observations]
    heard = [(one, readings) for one, readings in heard if readings]
    if not heard:
        return None
    whole = [(one.km, [each for each in readings if each.whole]) for one, readings in heard if one.settled]
    whole = [(km, readings) for km, readings in whole if readings]
    # A record that is clipped, broken or still growing understates the earthquake.
    partial = not whole or 2 * sum(one.settled for one, _ in heard) < len(heard)
    stations = [(one.km, readings) for one, readings in heard] if partial else whole

    local = [local_magnitude(one.peaks.wood_anderson_nm, km) for km, readings in stations for one in readings]
    ml, ml_error = statistics.median(local), _error(local, len(stations))
    if ml < MW_FROM_ML:
        return Size(ml, "ML", ml_error, partial)
    moments = _moments(stations)
    if not moments:
        return Size(ml, "ML", math.hypot(ml_error, ML_FOR_MW_ERROR), partial or ml >= ML_SATURATES)
    values = [one.magnitude for one in moments]
    mw = float(trim_mean(values, TRIMMED_SHARE))
    # A bound below the mean could move it; one above it could not.
    bounded = 4 * sum(one.at_least and one.magnitude <= mw for one in moments) > len(moments)
    if bounded and ml > mw:
        return Size(ml, "ML", math.hypot(ml_error, ML_FOR_MW_ERROR), at_least=True)
    return Size(mw, "Mw", _error(values, len(values)), partial or bounded)
