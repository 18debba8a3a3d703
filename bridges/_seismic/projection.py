"""Geometry in the seismologist's terms: kilometres, arrays of places, and a flat map around a point."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bridges.geo import destination, polar

Floats = NDArray[np.float64]
Point = tuple[float, float]


def _polar(origin: Point, lat: ArrayLike, lon: ArrayLike) -> tuple[Floats, Floats]:
    metres, bearing = polar(origin, np.asarray(lat), np.asarray(lon), np)
    return metres / 1000, np.radians(bearing)


def distance(origin: Point, lat: ArrayLike, lon: ArrayLike) -> Floats:
    return _polar(origin, lat, lon)[0]


def project(origin: Point, lat: ArrayLike, lon: ArrayLike) -> tuple[Floats, Floats]:
    """Km east and north. Distances from the origin are true, also across the date line."""
    km, bearing = _polar(origin, lat, lon)
    return km * np.sin(bearing), km * np.cos(bearing)


def unproject(origin: Point, east: float, north: float) -> Point:
    return destination(origin, 1000 * math.hypot(east, north), math.degrees(math.atan2(east, north)))
