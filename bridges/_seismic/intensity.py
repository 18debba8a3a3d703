"""How strongly a place shakes, in degrees of EMS-98. The sources are in docs/reference/seismic-models.md."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from bridges._seismic.projection import Floats
from bridges._seismic.quake import Quake
from bridges.geo import distance_to

# Two of the equations grow without limit near the source, and feeds do report a depth of 0.
DEPTH_FLOOR_KM = 8.0
UNKNOWN_DEPTH_KM = 10.0

# The Pyrenees and Provence, roughly: the earthquakes that this equation was fitted to.
_BAKUN_SCOTTI_REGION = ((42.0, -2.0), (43.7, -2.0), (44.5, 4.0), (44.5, 6.5), (42.9, 6.5), (42.0, 3.5))

# For each degree: its numeral, what it means, and the severity of an alert for it.
_DEGREES = (
    ("I", "not felt", 1),
    ("II", "scarcely felt", 1),
    ("III", "weak", 1),
    ("IV", "largely observed", 2),
    ("V", "strong", 2),
    ("VI", "slightly damaging", 3),
    ("VII", "damaging", 4),
    ("VIII", "heavily damaging", 5),
    ("IX", "destructive", 5),
    ("X", "very destructive", 5),
    ("XI", "devastating", 5),
    ("XII", "completely devastating", 5),
)

# Worden et al. 2012: below each limit of log amplitude, an intercept and a slope.
_FROM_PGA = ((0.14, 1.71, 2.08), (1.57, 1.78, 1.55), (np.inf, -1.60, 3.70))
_FROM_PGV = ((-1.21, 4.62, 2.17), (0.53, 3.78, 1.47), (np.inf, 2.89, 3.16))


def _allen(magnitude: float, km: Floats, depth: float) -> Floats:
    far, near = np.hypot(km, depth), -0.209 + 2.042 * np.exp(magnitude - 5)
    spread = np.log(np.maximum(np.hypot(far, near), 1))
    return np.asarray(2.085 + 1.428 * magnitude - 1.402 * spread + 0.078 * np.log(np.maximum(far, 50) / 50))


def _bakun_scotti(magnitude: float, km: Floats, depth: float) -> Floats:
    return np.asarray(4.81 + 1.27 * magnitude - 3.87 * np.log10(np.hypot(km, max(depth, DEPTH_FLOOR_KM))))


def _baumont(magnitude: float, km: Floats, depth: float) -> Floats:
    far = np.hypot(km, max(depth, DEPTH_FLOOR_KM))
    return np.asarray(2.400 + 1.301 * magnitude - 2.544 * np.log10(far) - 0.00514 * far)


_EQUATIONS: dict[str, Callable[[float, Floats, float], Floats]] = {
    "bakun-scotti": _bakun_scotti,
    "allen2012": _allen,
    "baumont": _baumont,
}


def model_for(quake: Quake, setting: str) -> str:
    if setting != "regional":
        return setting
    return "bakun-scotti" if distance_to(_BAKUN_SCOTTI_REGION, (quake.lat, quake.lon)) == 0 else "allen2012"


def predict(model: str, quake: Quake, km: ArrayLike, soil: ArrayLike = 0.0) -> Floats:
    """At these distances from the epicentre, on ground that adds `soil` degrees."""
    assert quake.magnitude is not None
    depth = UNKNOWN_DEPTH_KM if quake.depth_km is None else max(quake.depth_km, 0)
    on_rock = _EQUATIONS[model](quake.magnitude, np.asarray(km, dtype=float), depth)
    return np.asarray(np.clip(on_rock + np.asarray(soil, dtype=float), 1, 12))


def from_motion(pga: float, pgv: float) -> float:
    """From m/s² and m/s. The mean of both, since a knock on the sensor has much of the first only."""

    def one(peak: float, segments: tuple[tuple[float, float, float], ...]) -> float:
        level = float(np.log10(max(peak * 100, 1e-9)))
        return next(start + slope * level for limit, start, slope in segments if level < limit)

    return min(10.0, max(1.0, (one(pga, _FROM_PGA) + one(pgv, _FROM_PGV)) / 2))


def degree(intensity: float) -> int:
    """Halves go up, toward safety."""
    return int(intensity + 0.5)


def roman(intensity: float) -> str:
    return _DEGREES[degree(intensity) - 1][0]


def meaning(intensity: float) -> str:
    return _DEGREES[degree(intensity) - 1][1]


def severity(intensity: float) -> int:
    return _DEGREES[degree(intensity) - 1][2]
