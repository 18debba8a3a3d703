"""Bending a predicted intensity toward what stations recorded, by kriging the residuals as ShakeMap does."""

from collections.abc import Sequence

import numpy as np

from bridges._seismic import projection
from bridges._seismic.projection import Floats
from bridges._seismic.quake import Shaking

# Our assumptions, in degrees: the part of the equations' scatter that a whole earthquake shares, the part
# that belongs to a place, and the error of a record. Places this far apart have little in common.
EVENT_SCATTER, PLACE_SCATTER, RECORD_ERROR = 0.6, 0.6, 0.15
CORRELATION_KM = 25.0


def _covariance(records: Sequence[Shaking], lat: Floats, lon: Floats) -> Floats:
    km = np.array([projection.distance((one.lat, one.lon), lat, lon) for one in records])
    return np.asarray(PLACE_SCATTER**2 * np.exp(-3 * km / CORRELATION_KM))


def correction(records: Sequence[Shaking], predicted: Floats, lat: Floats, lon: Floats) -> Floats:
    """The degrees to add at each place, where `predicted` is the model's intensity at each record.

    Stronger records raise the whole map. Weaker ones lower only their own surroundings.
    """
    residuals = np.array([one.intensity for one in records]) - predicted
    used = [at for at, one in enumerate(records) if residuals[at] > 0 or not one.at_least]
    if not used:
        return np.zeros(len(lat))
    records, residuals = [records[at] for at in used], residuals[used]
    sites = np.array([(one.lat, one.lon) for one in records]).T
    among = _covariance(records, *sites) + RECORD_ERROR**2 * np.eye(len(records))
    shared = max(0.0, EVENT_SCATTER**2 * float(np.linalg.solve(among + EVENT_SCATTER**2, residuals).sum()))
    return np.asarray(shared + np.linalg.solve(among, residuals - shared) @ _covariance(records, lat, lon))
