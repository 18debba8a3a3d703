"""All of Tocsin's geometry, on a sphere. Distances are in metres, and bearings in degrees from north.

The edges of a polygon are straight in latitude and longitude, as on a web map and in CAP.

A zone with a length and a width is a rectangle. Its length runs along its bearing, or east to west if it has
none. That is how it is drawn, and what `contains` tests. A warning must not miss a zone over how it lies, so
`warning_shape` takes a rectangle with no bearing for the circle that holds it whichever way it is turned.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from msgspec import Struct

from consensus._bodies import Area, Position

EARTH_METRES = 6_371_000
EAST = 90.0
CIRCLE_CORNERS = 48


class Circle(Struct, frozen=True):
    centre: Position
    radius: float


Shape = Circle | Sequence[Position]


def polar(origin: Position, latitude: Any, longitude: Any, maths: Any = math) -> tuple[Any, Any]:
    """The distance and the bearing from `origin` to a point. With numpy as `maths`, to arrays of points."""
    here = math.radians(origin[0])
    there = maths.radians(latitude)
    across = maths.radians(longitude - origin[1])
    east = maths.cos(there) * maths.sin(across)
    north = math.cos(here) * maths.sin(there) - math.sin(here) * maths.cos(there) * maths.cos(across)
    up = math.sin(here) * maths.sin(there) + math.cos(here) * maths.cos(there) * maths.cos(across)
    return EARTH_METRES * maths.atan2(maths.hypot(east, north), up), maths.degrees(maths.atan2(east, north))


def distance(one: Position, other: Position) -> float:
    return float(polar(one, *other)[0])


def destination(origin: Position, metres: float, bearing: float) -> Position:
    """The point at that distance and bearing from `origin`."""
    here = math.radians(origin[0])
    arc = metres / EARTH_METRES
    turn = math.radians(bearing)
    height = math.sin(here) * math.cos(arc) + math.cos(here) * math.sin(arc) * math.cos(turn)
    across = math.atan2(
        math.sin(turn) * math.sin(arc) * math.cos(here), math.cos(arc) - math.sin(here) * height
    )
    latitude = math.degrees(math.asin(max(-1.0, min(1.0, height))))
    return latitude, _wrapped(origin[1] + math.degrees(across))


def _wrapped(degrees: float) -> float:
    """The same angle, from -180 to 180."""
    return (degrees + 180) % 360 - 180


def shape_of(area: Area) -> Shape:
    if area.centre is None:
        return area.polygon
    if area.radius is not None:
        return Circle(area.centre, area.radius)
    assert area.length is not None and area.width is not None
    axis = EAST if area.bearing is None else area.bearing
    to_corner = math.hypot(area.length, area.width) / 2
    spread = math.degrees(math.atan2(area.width, area.length))
    turns = (-spread, spread, 180 - spread, 180 + spread)
    return [destination(area.centre, to_corner, axis + turn) for turn in turns]


def warning_shape(area: Area) -> Shape:
    if area.centre is not None and area.length and area.width and area.bearing is None:
        return Circle(area.centre, math.hypot(area.length, area.width) / 2)
    return shape_of(area)


def outline(area: Area) -> list[Position]:
    shape = shape_of(area)
    if not isinstance(shape, Circle):
        return list(shape)
    bearings = (360 * step / CIRCLE_CORNERS for step in range(CIRCLE_CORNERS))
    return [destination(shape.centre, shape.radius, bearing) for bearing in bearings]


def centre(area: Area) -> Position:
    if area.centre is not None:
        return area.centre
    count = len(area.polygon)
    # Longitudes are counted from the first corner's, so that the date line does no harm.
    first = area.polygon[0][1]
    east = sum(_wrapped(longitude - first) for _, longitude in area.polygon) / count
    return sum(latitude for latitude, _ in area.polygon) / count, _wrapped(first + east)


def contains(area: Area, point: Position) -> bool:
    return distance_to(shape_of(area), point) == 0


def distance_to(shape: Shape, point: Position) -> float:
    """The distance to the nearest point of the shape, which is 0 inside it."""
    if isinstance(shape, Circle):
        return max(0.0, distance(shape.centre, point) - shape.radius)
    ring = _ring(shape, near=point[1])
    if _is_inside(point, ring):
        return 0.0
    return min(distance(point, nearest) for nearest in _nearest_on_edges(point, ring))


def touch(one: Shape, other: Shape) -> bool:
    """Whether two shapes have any point in common. It is quickest with the more detailed shape first."""
    if isinstance(one, Circle):
        return distance_to(other, one.centre) <= one.radius
    if isinstance(other, Circle):
        return touch(other, one)
    small = _ring(other, near=other[0][1])
    large = _ring(one, near=small[0][1])
    box = _box(small)
    if not _boxes_meet(_box(large), box):
        return False
    if _is_inside(small[0], large) or _is_inside(large[0], small):
        return True
    nearby_edges = (edge for edge in pairwise(large) if _boxes_meet(edge, box))
    return any(_edges_cross(edge, other_edge) for edge in nearby_edges for other_edge in pairwise(small))


_Pair = tuple[Position, Position]
"""The ends of an edge, or opposite corners of a box."""


def _ring(polygon: Sequence[Position], near: float) -> list[Position]:
    """The polygon closed, with no jump at the date line, on the same turn as the longitude `near`."""
    ring = [polygon[0]]
    for (_, before), (latitude, longitude) in pairwise([*polygon, polygon[0]]):
        step = longitude - before
        # An edge from -180 to 180 goes all the way round; any other takes the short way.
        ring.append((latitude, ring[-1][1] + (step if abs(step) == 360 else _wrapped(step))))
    (_, west), (_, east) = _box(ring)
    turn = 360 * round((near - (west + east) / 2) / 360)
    return [(latitude, longitude + turn) for latitude, longitude in ring]


def _is_inside(point: Position, ring: list[Position]) -> bool:
    """A line due east from a point inside crosses an odd number of edges."""
    y, x = point
    crossings = 0
    for (ay, ax), (by, bx) in pairwise(ring):
        if (ay > y) != (by > y) and x < ax + (y - ay) * (bx - ax) / (by - ay):
            crossings += 1
    return crossings % 2 == 1


def _nearest_on_edges(point: Position, ring: list[Position]) -> Iterator[Position]:
    # Away from the equator, a degree of longitude is shorter than one of latitude.
    squeeze = math.cos(math.radians(point[0])) ** 2
    for (ay, ax), (by, bx) in pairwise(ring):
        length = (by - ay) ** 2 + squeeze * (bx - ax) ** 2
        along = ((point[0] - ay) * (by - ay) + squeeze * (point[1] - ax) * (bx - ax)) / (length or 1.0)
        along = min(1.0, max(0.0, along))
        yield ay + along * (by - ay), ax + along * (bx - ax)


def _box(points: Sequence[Position]) -> _Pair:
    latitudes, longitudes = zip(*points, strict=True)
    return (min(latitudes), min(longitudes)), (max(latitudes), max(longitudes))


def _boxes_meet(one: _Pair, other: _Pair) -> bool:
    (a, b), (c, d) = one, other
    return all(min(a[i], b[i]) <= max(c[i], d[i]) and min(c[i], d[i]) <= max(a[i], b[i]) for i in (0, 1))


def _side(edge: _Pair, point: Position) -> float:
    """Positive on one side of the edge, negative on the other, and 0 in line with it."""
    a, b = edge
    return (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0])


def _edges_cross(one: _Pair, other: _Pair) -> bool:
    def straddles(edge: _Pair, line: _Pair) -> bool:
        return _side(line, edge[0]) * _side(line, edge[1]) <= 0

    return straddles(one, other) and straddles(other, one) and _boxes_meet(one, other)
