"""Real records, with what the catalogues say of them."""

from functools import cache

from bridges._seismic import projection, wire
from bridges._seismic.quake import Quake, seconds
from bridges._seismic.stations import read_stations


def _quake(time, lat, lon, magnitude):
    return Quake(id="", time=seconds(time), lat=lat, lon=lon, magnitude=magnitude)


CATALOGUE = {
    "ridgecrest_2019": _quake("2019-07-06T03:19:53.04", 35.7695, -117.5993, 7.1),
    "pleasant_hill_2019": _quake("2019-10-15T05:33:42.81", 37.938, -122.057, 4.46),
    "vosges_2003": _quake("2003-02-22T20:41:04.5", 48.343, 6.6209, 5.5),
    "waldkirch_2004": _quake("2004-12-05T01:52:36.9", 48.1186, 7.9265, 5.4),
    "corinth_2010-01-20": _quake("2010-01-20T08:10:41.27", 38.4035, 21.97083, 2.94),
}
DISTANT, DISTANT_ARRIVAL = "teleseism_1991", seconds("1991-12-17T06:50:00")


@cache
def load(folder, name):
    return read_stations(folder / f"{name}_stations.xml")[0], wire.read_file(folder / f"{name}.mseed")[0]


def largest(findings):
    return max((one for one in findings if isinstance(one, Quake)), key=lambda one: one.magnitude or 0)


def km_off(true, lat, lon):
    return float(projection.distance((true.lat, true.lon), lat, lon))
