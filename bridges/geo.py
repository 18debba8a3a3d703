"""Geometry for bridges, the same that the node uses. Distances are in metres."""

from collections.abc import Mapping
from typing import Any

import msgspec

from consensus._bodies import Area
from node._base.geo import Circle, Shape, destination, distance, distance_to, polar, touch, warning_shape

__all__ = ["Circle", "Shape", "destination", "distance", "distance_to", "polar", "touch", "zone_shape"]


def zone_shape(area: Mapping[str, Any]) -> Shape:
    """The shape that a warning has to touch to concern a zone, from the zone's `area` in `/v1/zones`."""
    return warning_shape(msgspec.convert(area, Area))
