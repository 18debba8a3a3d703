"""Distances and areas, at the scale of a venue or a district."""

import math
from itertools import pairwise

from consensus._bodies import Area, Position

EARTH_METRES = 6_371_000
METRES_A_DEGREE = math.radians(EARTH_METRES)


def _offset(origin: Position, point: Position) -> tuple[float, float]:
    """Metres east and north."""
    east = (point[1] - origin[1] + 180) % 360 - 180
    shrink = math.cos(math.radians((origin[0] + point[0]) / 2))
    return EARTH_METRES * math.radians(east) * shrink, EARTH_METRES * math.radians(point[0] - origin[0])


def metres(one: Position, other: Position) -> float:
    return math.hypot(*_offset(one, other))


def centre(area: Area) -> Position:
    if area.centre is not None:
        return area.centre
    first, count = area.polygon[0][1], len(area.polygon)
    east = sum((corner[1] - first + 180) % 360 - 180 for corner in area.polygon) / count
    return sum(corner[0] for corner in area.polygon) / count, (first + east + 180) % 360 - 180


def contains(area: Area, point: Position) -> bool:
    if area.centre is None:
        ring = [_offset(point, corner) for corner in (*area.polygon, area.polygon[0])]
        crossings = (
            (y1 > 0) != (y2 > 0) and x1 - y1 * (x2 - x1) / (y2 - y1) > 0
            for (x1, y1), (x2, y2) in pairwise(ring)
        )
        return sum(crossings) % 2 == 1
    east, north = _offset(area.centre, point)
    if area.radius is not None:
        return math.hypot(east, north) <= area.radius
    return 2 * abs(east) <= (area.length or 0) and 2 * abs(north) <= (area.width or 0)
