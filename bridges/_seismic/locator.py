"""From picks to a hypocentre, in a uniform crust: a grid finds which picks agree, then least squares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from bridges._seismic import projection
from bridges._seismic.projection import Floats
from bridges._seismic.stations import Channel

VP_KM_S = 6.0
VP_OVER_VS = 1.75
# As many as there are unknowns.
MIN_STATIONS = 4
MAX_DEPTH_KM = 60.0
MAX_RANGE_KM = 300.0
# A pick may be off by this, plus this share of the time that the wave takes to reach it across the network.
TOLERANCE_SECONDS, TOLERANCE_SHARE = 0.4, 0.04
# Where the picks say nothing of depth, a faint pull keeps it at a usual value.
USUAL_DEPTH_KM, DEPTH_PULL_S_PER_KM = 10.0, 0.005
S_WEIGHT = 0.5
MAX_TRIALS = 8


@dataclass(frozen=True, slots=True)
class Pick:
    station: str
    time: float
    phase: str = "P"


@dataclass(frozen=True)
class Origin:
    east: float
    north: float
    depth: float
    time: float
    picks: tuple[Pick, ...]
    rms: float

    @property
    def p_picks(self) -> list[Pick]:
        return [pick for pick in self.picks if pick.phase == "P"]

    @property
    def has_s(self) -> bool:
        return len(self.p_picks) < len(self.picks)


class Locator:
    def __init__(self, channels: Sequence[Channel]) -> None:
        sites = {one.station: one for one in channels}
        lat, lon, up = np.transpose([(one.lat, one.lon, one.elevation_km) for one in sites.values()])
        first = (float(lat[0]), float(lon[0]))
        self.centre = projection.unproject(
            first, *(float(axis.mean()) for axis in projection.project(first, lat, lon))
        )
        self._sites = np.column_stack([*projection.project(self.centre, lat, lon), -up])
        self._row = {name: row for row, name in enumerate(sites)}
        radius = max(1.0, float(np.hypot(*self._sites[:, :2].T).max()))
        self.reach_km = radius + MAX_RANGE_KM
        self.crossing_seconds = 2 * radius / VP_KM_S + 2 * TOLERANCE_SECONDS
        # Rings spread out beyond the network, where only the direction still changes the delays.
        rings = np.concatenate(
            [np.linspace(radius / 24, radius, 16), np.geomspace(radius, self.reach_km, 12)[1:]]
        )
        ring, angle, depth = (
            axis.ravel() for axis in np.meshgrid(rings, np.radians(np.arange(0, 360, 5)), (4.0, 12.0, 30.0))
        )
        self._nodes = np.column_stack([ring * np.sin(angle), ring * np.cos(angle), depth])
        self._times = np.linalg.norm(self._nodes[:, None] - self._sites, axis=2) / VP_KM_S
        self._grid_slack = TOLERANCE_SECONDS + radius / 10 / VP_KM_S

    def km(self, origin: Origin, station: str) -> float:
        return float(
            np.linalg.norm(self._sites[self._row[station]] - (origin.east, origin.north, origin.depth))
        )

    def arrivals(self, origin: Origin, station: str) -> tuple[float, float]:
        """Of P and of S."""
        travel = self.km(origin, station) / VP_KM_S
        return origin.time + travel, origin.time + travel * VP_OVER_VS

    def gap(self, origin: Origin) -> float:
        """The widest angle in which the epicentre sees no station, in degrees."""
        east, north, _ = self._sites[[self._row[pick.station] for pick in origin.picks]].T
        angles = np.sort(np.degrees(np.arctan2(east - origin.east, north - origin.north)))
        return float(np.diff(angles, append=angles[0] + 360).max())

    def _misfit(self, origin: Origin, pick: Pick) -> float:
        """Up to 1 is within the tolerance."""
        expected = self.arrivals(origin, pick.station)[pick.phase == "S"]
        late = max(0.0, expected - min(one.time for one in origin.picks))
        return abs(pick.time - expected) / (TOLERANCE_SECONDS + TOLERANCE_SHARE * late)

    def _fit(self, picks: Sequence[Pick], start: Sequence[float]) -> Origin:
        zero = min(pick.time for pick in picks)
        times = np.array([pick.time - zero for pick in picks])
        sites = self._sites[[self._row[pick.station] for pick in picks]]
        is_s = np.array([pick.phase == "S" for pick in picks])
        slowness, weights = np.where(is_s, VP_OVER_VS, 1) / VP_KM_S, np.where(is_s, S_WEIGHT, 1)

        def residuals(guess: Floats) -> Floats:
            return np.asarray(times - guess[3] - np.linalg.norm(sites - guess[:3], axis=1) * slowness)

        def weighted(guess: Floats) -> Floats:
            return np.append(residuals(guess) * weights, (guess[2] - USUAL_DEPTH_KM) * DEPTH_PULL_S_PER_KM)

        high = np.array([self.reach_km, self.reach_km, MAX_DEPTH_KM, np.inf])
        low = np.array([-self.reach_km, -self.reach_km, 0, -np.inf])
        guess = np.array([*start, 0.0])
        guess[3] = np.median(residuals(guess))
        guess = np.clip(guess, low + 0.1, high - 0.1)
        best = least_squares(weighted, guess, bounds=(low, high), loss="soft_l1", f_scale=0.1, max_nfev=60).x
        rms = float(np.sqrt(np.mean(residuals(best) ** 2)))
        east, north, depth, time = best.tolist()
        return Origin(east, north, depth, zero + time, tuple(picks), rms)

    def _settle(self, chosen: Sequence[Pick], pool: Sequence[Pick], start: Sequence[float]) -> Origin | None:
        """Fits, takes from the pool each station's picks that agree, and repeats until they are the same."""
        for _ in range(MAX_TRIALS):
            if sum(pick.phase == "P" for pick in chosen) < MIN_STATIONS:
                break
            origin = self._fit(chosen, start)
            misfits = {pick: self._misfit(origin, pick) for pick in pool}
            worst_first = sorted(pool, key=misfits.__getitem__, reverse=True)
            agreeing = {(pick.station, pick.phase): pick for pick in worst_first if misfits[pick] <= 1}
            if set(agreeing.values()) == set(chosen):
                return origin
            chosen, start = list(agreeing.values()), (origin.east, origin.north, origin.depth)
        return None

    def _trial(self, first: Pick, pool: Sequence[Pick]) -> tuple[float, list[Pick], list[float]]:
        """The node at which most stations agree with `first` being the first arrival."""
        later = [pick for pick in pool if 0 <= pick.time - first.time <= self.crossing_seconds]
        stations = {pick.station for pick in later}
        if len(stations) < MIN_STATIONS:
            return 0, [], []
        delays = self._times[:, [self._row[pick.station] for pick in later]]
        off = delays - self._times[:, [self._row[first.station]]] - [pick.time - first.time for pick in later]
        votes = np.maximum(0, 1 - (off / self._grid_slack) ** 2)
        columns = [[at for at, pick in enumerate(later) if pick.station == name] for name in sorted(stations)]
        score = np.sum([votes[:, own].max(1) for own in columns], axis=0)
        node = int(score.argmax())
        best = [own[int(votes[node, own].argmax())] for own in columns]
        return float(score[node]), [later[at] for at in best if votes[node, at]], self._nodes[node].tolist()

    def associate(self, pool: Sequence[Pick], plausible: Callable[[Origin], bool]) -> Origin | None:
        """The plausible origin that explains the most picks. The rest are strays, or another earthquake."""
        trials = sorted((self._trial(first, pool) for first in pool), key=lambda trial: -trial[0])
        found: list[Origin] = []
        for _, chosen, node in trials[:MAX_TRIALS]:
            if any(set(chosen) <= set(origin.picks) for origin in found):
                continue
            if (origin := self._settle(chosen, pool, node)) and plausible(origin):
                found.append(origin)
        return max(found, key=lambda origin: (self._support(origin, pool), -origin.rms), default=None)

    def _support(self, origin: Origin, pool: Sequence[Pick]) -> float:
        """Triggers on S count too, or a mixture of P and S could outvote the truth as a far earthquake."""
        others = (Pick(one.station, one.time, "S") for one in pool if one not in origin.picks)
        return len(origin.picks) + S_WEIGHT * len(
            {one.station for one in others if self._misfit(origin, one) <= 1}
        )

    def with_s(self, origin: Origin, s_picks: Sequence[Pick]) -> Origin:
        """S minus P gives the distance, which P alone cannot for an earthquake outside the network."""
        p_times = {pick.station: pick.time for pick in origin.picks}
        # Each pair implies an origin time, wherever the source is; wrong S picks imply different ones.
        implied = np.array(
            [one.time - (one.time - p_times[one.station]) / (1 - 1 / VP_OVER_VS) for one in s_picks]
        )
        if not len(implied):
            return origin
        middle = np.median(implied)
        slack = 2 * TOLERANCE_SECONDS + TOLERANCE_SHARE * abs(min(p_times.values()) - middle)
        kept = [one for one, time in zip(s_picks, implied, strict=True) if abs(time - middle) < slack]
        if 2 * len({one.station for one in kept}) < len(p_times):
            return origin
        start = (origin.east, origin.north, origin.depth)
        return self._settle([*origin.picks, *kept], [*origin.picks, *s_picks], start) or origin
