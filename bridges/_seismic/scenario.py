"""What one earthquake is likely to have done to a list of places."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bridges._seismic import conditioning, damage, projection
from bridges._seismic.intensity import degree, model_for, predict, roman
from bridges._seismic.places import District, Place, Stock
from bridges._seismic.projection import Floats
from bridges._seismic.quake import Quake, moment

HARMS = ("uninhabitable", "homeless", "lightly_injured", "seriously_injured", "dead")

# The ends of each range are the result for this much less and more shaking.
RANGE_DEGREES = 0.5
DAMAGE_FROM_DEGREE = 6
# Assumptions: the share of people indoors, and the hours of the day by the sun.
INDOORS = {"day": 0.6, "night": 0.95}
DAY_HOURS = (7, 19)

_STEPS = (-RANGE_DEGREES, 0.0, RANGE_DEGREES)

Range = tuple[int, int, int]
"""Low, central and high."""


@dataclass(frozen=True, slots=True)
class Outcome:
    name: str
    lat: float
    lon: float
    km: float
    intensity: float
    population: int | None
    harm: dict[str, Range] | None
    """None where nothing is known of people or buildings."""
    uninhabitable_share: float
    weight: float
    """For ranking: the unrounded number of dead and seriously injured, for whom help is most urgent."""
    assumed: bool
    """Its harm rests on the default buildings."""

    def view(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "intensity": round(self.intensity, 6),
            "degree": roman(self.intensity),
            "distance_km": round(self.km, 1),
            "population": self.population,
            "assumed": self.assumed,
            **_ranges(self.harm),
        }


@dataclass(frozen=True, slots=True)
class Building:
    name: str
    intensity: float
    grades: tuple[str, str]

    @property
    def expected(self) -> str:
        return " to ".join(dict.fromkeys(self.grades))

    def view(self) -> dict[str, Any]:
        low, high = self.grades
        return {
            "name": self.name,
            "intensity": round(self.intensity, 6),
            "damage": {"low": low, "high": high},
        }


@dataclass(frozen=True)
class Scenario:
    quake: Quake
    model: str
    level: int
    timed: bool
    occupancy: str
    places: list[Outcome]
    buildings: list[Building]
    totals: dict[str, Range] | None
    assumed: int
    """How many places were given the default buildings."""

    @property
    def harms(self) -> tuple[str, ...]:
        """The totals that are fit to be told. Casualties from assumed buildings can be 1,000 times off."""
        if not self.totals:
            return ()
        guessed = any(one.assumed and one.harm and one.uninhabitable_share for one in self.places)
        return () if guessed or all(one.assumed for one in self.places if one.harm) else HARMS

    def ranked(self) -> list[Outcome]:
        return sorted(self.places, key=lambda one: (-one.weight, -one.intensity, one.name))

    def at_least(self, wanted: int) -> int:
        return sum(degree(one.intensity) >= wanted for one in self.places)

    def view(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "level": self.level,
            "occupancy": self.occupancy,
            "assumed": bool(self.totals and not self.harms),
            "totals": _ranges(self.totals),
            "places": [one.view() for one in self.places],
            "buildings": [one.view() for one in self.buildings],
        }


def _ranges(harm: dict[str, Range] | None) -> dict[str, Any]:
    return {name: harm and dict(zip(("low", "central", "high"), harm[name], strict=True)) for name in HARMS}


def occupancy(quake: Quake) -> tuple[str, str]:
    """Day or night, and the season, at the epicentre."""
    local = moment(quake.time + quake.lon * 240)
    month = (local.month + (6 if quake.lat < 0 else 0)) % 12
    season = "winter" if month in (0, 1, 2) else "summer" if month in (6, 7, 8) else "spring or autumn"
    return "day" if DAY_HOURS[0] <= local.hour < DAY_HOURS[1] else "night", season


def _stock(district: District, level: int) -> Stock:
    return (
        ((district.vulnerability, 1.0),) if level and district.vulnerability is not None else district.stock
    )


def _people(districts: Sequence[District], when: tuple[str, str] | None) -> tuple[Floats, Floats]:
    """Those present and the share indoors, for each end of the range. With no time, it spans every time."""
    seasons = np.array([(one.residents or 0, one.summer, one.winter) for one in districts], dtype=float)
    if when is None:
        day, night = INDOORS["day"], INDOORS["night"]
        return np.array([seasons.min(1), seasons[:, 0], seasons.max(1)]), np.array([day, night, night])
    present = seasons[:, {"summer": 1, "winter": 2}.get(when[1], 0)]
    return np.array([present] * 3), np.full(3, INDOORS[when[0]])


def losses(
    districts: Sequence[District], intensity: Floats, level: int, when: tuple[str, str] | None
) -> tuple[Floats, Floats]:
    """Harm by district, kind and end of the range; and each district's central uninhabitable share."""
    harm, rates = np.zeros((len(districts), len(HARMS), 3)), np.zeros((3, len(districts), 4))
    shaken = np.flatnonzero(intensity + 0.5 >= DAMAGE_FROM_DEGREE).tolist()
    if parts := [(row, *part) for row in shaken for part in _stock(districts[row], level)]:
        owner, index, share = np.transpose(parts)
        rows = owner.astype(int)
        for end, step in enumerate(_STEPS):
            each = damage.grade_shares(intensity[rows] + step, index) @ damage.LOSSES
            np.add.at(rates[end], rows, each * share[:, None])
    present, indoors = _people(districts, when)
    harm[:, 0] = (rates[..., 0] * [one.buildings for one in districts]).T
    harm[:, 1] = (rates[..., 0] * present).T
    harm[:, 2:] = (rates[..., 1:] * (present * indoors[:, None])[..., None]).transpose(1, 2, 0)
    return harm, rates[1, :, 0]


def _whole(harm: Floats) -> list[dict[str, Range]]:
    rounded = np.rint(harm).astype(int).tolist()
    return [dict(zip(HARMS, map(tuple, one), strict=True)) for one in rounded]


def shaking(quake: Quake, districts: Sequence[District], model: str, level: int) -> tuple[Floats, Floats]:
    """Each district's distance and intensity."""
    lat, lon, soil = np.array([(one.lat, one.lon, one.soil) for one in districts]).reshape(-1, 3).T
    km = projection.distance((quake.lat, quake.lon), lat, lon)
    intensity = predict(model, quake, km, soil * level)
    if records := quake.recorded:
        away = projection.distance(
            (quake.lat, quake.lon), *np.transpose([(one.lat, one.lon) for one in records])
        )
        intensity += conditioning.correction(records, predict(model, quake, away), lat, lon)
    return km, intensity.clip(1, 12)


def _buildings(quake: Quake, sites: Sequence[District], model: str, level: int) -> list[Building]:
    found = []
    for site, intensity in zip(sites, shaking(quake, sites, model, level)[1].tolist(), strict=True):
        index, share = np.transpose(_stock(site, 1))
        low, high = (
            round(float(damage.mean_grade(np.array(intensity + step), index) @ share))
            * (degree(intensity) >= DAMAGE_FROM_DEGREE)
            for step in _STEPS[::2]
        )
        found.append(Building(site.name, intensity, (damage.GRADES[low], damage.GRADES[high])))
    return sorted(found, key=lambda one: (-damage.GRADES.index(one.grades[1]), -one.intensity))


def estimate(
    quake: Quake,
    places: Sequence[Place],
    model: str,
    *,
    buildings: Sequence[Place] = (),
    level: int = 1,
    timed: bool = True,
) -> Scenario:
    """Level 1 uses the vulnerability indices and soils that there are; level 0 leaves them aside."""
    model = model_for(quake, model)
    districts = [district for place in places for district in place]
    when = occupancy(quake) if timed else None
    km, intensity = shaking(quake, districts, model, level)
    harm, share = losses(districts, intensity, level, when)
    starts = np.cumsum([0, *map(len, places)])[:-1]
    summed = np.add.reduceat(harm, starts)
    size = np.maximum([one.buildings for one in districts], 1e-9)
    outcomes = []
    for place, near, worst, whole, unfit, weight in zip(
        places,
        np.minimum.reduceat(km, starts).tolist(),
        np.maximum.reduceat(intensity, starts).tolist(),
        _whole(summed),
        (np.add.reduceat(share * size, starts) / np.add.reduceat(size, starts)).tolist(),
        summed[:, 3:, 1].sum(1).tolist(),
        strict=True,
    ):
        counts, first = [one.residents for one in place if one.residents is not None], place[0]
        known = bool(counts)
        people = sum(counts) if known else None
        assumed = any(one.assumed and _stock(one, level) is one.stock for one in place)
        harmed = whole if known else None
        outcomes.append(
            Outcome(first.name, first.lat, first.lon, near, worst, people, harmed, unfit, weight, assumed)
        )
    detailed = level and any(one.vulnerability is not None or one.soil for one in districts)
    return Scenario(
        quake,
        model,
        int(bool(detailed)),
        timed,
        f"{when[1]} {when[0]}" if when else "any season and hour",
        outcomes,
        _buildings(quake, [site for one in buildings for site in one], model, level),
        _whole(harm.sum(0)[None])[0] if any(one.harm for one in outcomes) else None,
        sum(one.assumed for one in outcomes),
    )
