import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridges.geo import zone_shape
from consensus._bodies import Area
from node._base import geo
from node._base.errors import Refusal
from node._zones import ops as zones

CENTRE = (46.52, 6.63)
NORTH = geo.destination(CENTRE, 150, 0)
EAST = geo.destination(CENTRE, 150, 90)


def test_a_degree_of_latitude_and_the_way_round_the_date_line():
    assert geo.distance((0, 0), (1, 0)) == pytest.approx(111_195, abs=1)
    assert geo.distance((60, 179.5), (60, -179.5)) == pytest.approx(55_597, abs=5)
    assert geo.distance((0, 0), (0, 180)) == pytest.approx(math.pi * geo.EARTH_METRES)


@given(st.floats(-85, 85), st.floats(-180, 180), st.floats(1, 1e7), st.floats(-179, 179))
def test_going_somewhere_and_measuring_the_way_agree_for_one_point_or_many(lat, lon, metres, bearing):
    there = geo.destination((lat, lon), metres, bearing)
    assert geo.polar((lat, lon), *there) == pytest.approx((metres, bearing), abs=0.2)
    distances, _ = geo.polar((lat, lon), np.array([there[0]]), np.array([there[1]]), np)
    assert distances[0] == pytest.approx(metres, abs=0.2)


@pytest.mark.parametrize(
    ("bearing", "inside", "warned"),
    [
        (None, [EAST], [NORTH, EAST]),
        (90, [EAST], [EAST]),
        (0, [NORTH], [NORTH]),
        (180, [NORTH], [NORTH]),
        (45, [], []),
    ],
)
def test_a_length_runs_east_to_west_unless_it_has_a_bearing(bearing, inside, warned):
    area = {"centre": CENTRE, "length": 400, "width": 20, "bearing": bearing}
    assert [point for point in (NORTH, EAST) if geo.contains(Area(**area), point)] == inside
    # With no bearing, nobody has said how it lies, and a warning errs toward including it.
    assert [point for point in (NORTH, EAST) if geo.touch(geo.Circle(point, 0), zone_shape(area))] == warned


@given(st.floats(0, 360) | st.none(), st.floats(0, 250), st.floats(0, 360))
def test_a_warning_reaches_every_point_that_routing_counts_as_inside(bearing, metres, direction):
    area, point = (
        Area(centre=CENTRE, length=400, width=120, bearing=bearing),
        geo.destination(CENTRE, metres, direction),
    )
    assert geo.touch(geo.Circle(point, 0.01), geo.warning_shape(area)) or not geo.contains(area, point)


def test_a_zone_keeps_its_bearing_and_only_a_rectangle_has_one(mesh):
    node = mesh.add("Ana")
    area = {"centre": CENTRE, "length": 400, "width": 20, "bearing": 0}
    assert node.do(zones.create_zone, name="quay", area=area)["area"] == area
    with pytest.raises(Refusal, match="length and a width"):
        node.do(zones.create_zone, name="yard", area={"centre": CENTRE, "radius": 30, "bearing": 10})
