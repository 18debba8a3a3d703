"""A network of stations: samples in, earthquakes and shaking reports out. Files and live streams alike."""

import math
import statistics
from collections import deque
from collections.abc import Iterable, Sequence
from functools import partial

from bridges._seismic import motion, projection
from bridges._seismic.intensity import from_motion
from bridges._seismic.locator import MIN_STATIONS, Locator, Origin, Pick
from bridges._seismic.quake import LOCAL, Quake, Shaking, moment
from bridges._seismic.stations import RATES, Channel
from bridges._seismic.trace import Trace
from bridges._seismic.wire import Segment

MAX_GAP_DEGREES = 180
MAX_RMS_SECONDS = 0.5
# Strays can be made to fit some origin, but then the stations between them have seen nothing.
MIN_PICKED_SHARE = 2 / 3

LEAD_SECONDS = 3.0
AFTER_S_SECONDS = 8.0
# How long S is awaited when the distance is unknown: enough for 160 km.
UNKNOWN_S_SECONDS = 20.0
# How long samples are awaited past their time. The earthquake may well have cut a station's power.
PATIENCE_SECONDS = 15.0
# A channel further behind than this is not waited for at all.
STALE_SECONDS = 60.0
PICK_LIFE_SECONDS = 180.0
MAX_PICKS = 512
MAX_REMEMBERED = 16
FILE_STEP_SECONDS = 10.0

Finding = Quake | Shaking


def _significant(value: float) -> float:
    return float(f"{value:.3g}")


class Detector:
    """`now` is any steady clock. It only bounds waiting: stations' own times decide everything else."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._epochs: dict[str, list[Channel]] = {}
        for one in channels:
            self._epochs.setdefault(one.code, []).append(one)
        self._traces: dict[str, dict[str, Trace]] = {}
        self._locator: Locator | None = None
        self._picks: dict[Pick, float] = {}
        self._reported: set[Pick] = set()
        self._unplaced: set[Pick] = set()
        self._past: deque[dict[str, tuple[float, float]]] = deque(maxlen=MAX_REMEMBERED)
        self._fruitless: tuple[Pick, ...] = ()
        self.unknown: set[str] = set()
        """Some of the channels that were fed and that the stations' file does not describe."""

    def feed(self, segment: Segment, now: float) -> bool:
        """False for samples that are of no use."""
        epochs = self._epochs.get(segment.code, ())
        channel = next((one for one in epochs if one.start <= segment.start <= one.end), None)
        if channel is None or not RATES[0] <= round(segment.rate) <= RATES[1] or not len(segment.counts):
            if len(self.unknown) < MAX_PICKS:
                self.unknown.add(segment.code)
            return False
        traces = self._traces.setdefault(channel.station, {})
        if segment.code not in traces or traces[segment.code].channel is not channel:
            traces[segment.code], self._locator = Trace(channel), None
        for time in traces[segment.code].add(segment):
            if not self._explained(pick := Pick(channel.station, time)):
                self._picks[pick] = now
        while len(self._picks) > MAX_PICKS:
            del self._picks[next(iter(self._picks))]
        return True

    def _explained(self, pick: Pick) -> bool:
        """The S wave and coda of a known earthquake. Its magnitude has counted whatever happened then."""
        spans = (one[pick.station] for one in self._past if pick.station in one)
        return any(start <= pick.time <= end for start, end in spans)

    def _plausible(self, locator: Locator, origin: Origin) -> bool:
        picked = {pick.station for pick in origin.picks}
        furthest = max(locator.km(origin, station) for station in picked)
        missed = sum(
            any(trace.was_listening(locator.arrivals(origin, station)[0]) for trace in traces.values())
            for station, traces in self._traces.items()
            if station not in picked and locator.km(origin, station) < furthest
        )
        return len(picked) >= MIN_PICKED_SHARE * (len(picked) + missed)

    def _spans(self, locator: Locator, origin: Origin) -> dict[str, tuple[float, float]]:
        """When the earthquake shakes each station."""
        least = UNKNOWN_S_SECONDS if locator.gap(origin) > MAX_GAP_DEGREES else 0
        arrivals = {station: locator.arrivals(origin, station) for station in self._traces}
        return {
            name: (p - LEAD_SECONDS, max(s, p + least) + AFTER_S_SECONDS) for name, (p, s) in arrivals.items()
        }

    def _due(self, pick: Pick, ends: dict[str, float], now: float) -> bool:
        behind = any(
            pick.time - STALE_SECONDS < trace.end < end
            for station, end in ends.items()
            for trace in self._traces[station].values()
        )
        return not behind or now - self._picks[pick] > max(ends.values()) - pick.time + PATIENCE_SECONDS

    def _peaks(self, station: str, span: tuple[float, float]) -> list[motion.Peaks]:
        """Of each horizontal, or failing any, of the vertical."""
        for vertical in (False, True):
            found = [
                max((motion.peaks(run, trace.channel) for run in runs), key=lambda one: one.wood_anderson_nm)
                for trace in self._traces[station].values()
                if trace.channel.vertical == vertical and (runs := trace.window(*span))
            ]
            if found := [one for one in found if one.wood_anderson_nm > 0]:
                return found
        return []

    def _with_s(self, locator: Locator, origin: Origin) -> Origin:
        spans = self._spans(locator, origin)
        s_picks = [
            Pick(pick.station, time, "S")
            for pick in origin.picks
            for traces in [self._traces[pick.station].values()]
            for trace in [one for one in traces if not one.channel.vertical] or traces
            for run in trace.window(*spans[pick.station])
            if (time := motion.s_onset(run, pick.time))
        ]
        return locator.with_s(origin, s_picks)

    def _doubtful(self, locator: Locator, origin: Origin, passed_over: list[Pick]) -> bool:
        """Strays or a foreshock must not take the credit for a real earthquake that follows them."""
        if math.hypot(origin.east, origin.north) > locator.reach_km - 1:
            return True
        # Four picks fit some origin exactly, so where more stations could have picked they prove nothing.
        if len(origin.picks) == MIN_STATIONS < len(self._traces) - 1:
            return True
        if origin.has_s or not (rival := locator.associate(passed_over, partial(self._plausible, locator))):
            return False
        return (
            locator.gap(rival) <= MAX_GAP_DEGREES < locator.gap(origin) or self._with_s(locator, rival).has_s
        )

    def _describe(self, locator: Locator, origin: Origin, spans: dict[str, tuple[float, float]]) -> Quake:
        stations = [pick.station for pick in origin.p_picks]
        readings = [(name, one) for name in stations for one in self._peaks(name, spans[name])]
        # A record that ends before S, or is clipped, understates the earthquake.
        whole = {
            name
            for name in stations
            if any(trace.end > locator.arrivals(origin, name)[1] + 1 for trace in self._traces[name].values())
        }
        sound = [(name, one) for name, one in readings if name in whole and not one.clipped]
        magnitudes = [
            motion.local_magnitude(one.wood_anderson_nm, locator.km(origin, name))
            for name, one in sound or readings
        ]
        (lat, lon), gap = projection.unproject(locator.centre, origin.east, origin.north), locator.gap(origin)
        return Quake(
            id=f"local-{moment(origin.time):%Y%m%dT%H%M%S}",
            time=round(origin.time, 2),
            lat=round(lat, 4),
            lon=round(lon, 4),
            depth_km=round(origin.depth, 1),
            magnitude=round(statistics.median(magnitudes), 2) if magnitudes else None,
            magnitude_type="ML",
            agency=LOCAL,
            rms=round(origin.rms, 2),
            gap=round(gap),
            phases=len(origin.picks),
            reliable=bool(sound)
            and gap <= MAX_GAP_DEGREES
            and origin.rms <= MAX_RMS_SECONDS
            and len(origin.picks) > MIN_STATIONS,
            pga=_significant(max((one.pga for _, one in readings), default=0)),
            pgv=_significant(max((one.pgv for _, one in readings), default=0)),
        )

    def _locate(self, now: float) -> tuple[list[Finding], list[Pick]]:
        """The earthquakes that are complete, and the picks that belong to none, complete or not."""
        found: list[Finding] = []
        pool = [pick for pick in self._picks if pick not in self._unplaced]
        while len({pick.station for pick in pool}) >= MIN_STATIONS and tuple(pool) != self._fruitless:
            locator = self._locator = self._locator or Locator(
                [trace.channel for traces in self._traces.values() for trace in traces.values()]
            )
            origin = locator.associate(pool, partial(self._plausible, locator))
            if origin is None:
                self._fruitless = tuple(pool)
                break
            spans = self._spans(locator, origin)
            picked = {pick.station for pick in origin.picks}
            # A station that is merely late may still add a pick, so its P is awaited too.
            ends = {
                name: end if name in picked else start + 2 * LEAD_SECONDS
                for name, (start, end) in spans.items()
            }
            own = {pick for pick in pool if spans[pick.station][0] <= pick.time <= spans[pick.station][1]}
            if self._due(min(origin.picks, key=lambda pick: pick.time), ends, now):
                refined = self._with_s(locator, origin)
                if self._doubtful(locator, refined, [pick for pick in pool if pick in own - {*origin.picks}]):
                    self._unplaced.update(origin.picks)
                    pool = [pick for pick in pool if pick not in origin.picks]
                    continue
                found.append(self._describe(locator, refined, spans))
                self._past.append(spans)
                self._picks = {
                    pick: heard for pick, heard in self._picks.items() if not self._explained(pick)
                }
            pool = [pick for pick in pool if pick not in own]
        return found, [pick for pick in self._picks if pick in self._unplaced or pick in pool]

    def _shaking(self, strays: list[Pick], now: float) -> list[Finding]:
        found: list[Finding] = []
        for pick in strays:
            start, end = pick.time - LEAD_SECONDS, pick.time + UNKNOWN_S_SECONDS
            if pick in self._reported or not self._due(pick, {pick.station: end}, now):
                continue
            self._reported.update(
                one for one in strays if one.station == pick.station and start < one.time < end - 1
            )
            # What a located earthquake did later is not this pick's doing.
            known = (one[pick.station][0] for one in self._past if pick.station in one)
            end = min([end, *(time for time in known if time > pick.time)])
            if readings := self._peaks(pick.station, (start, end)):
                pga, pgv = max(one.pga for one in readings), max(one.pgv for one in readings)
                site = next(iter(self._traces[pick.station].values())).channel
                found.append(
                    Shaking(
                        station=pick.station,
                        time=round(pick.time, 2),
                        lat=site.lat,
                        lon=site.lon,
                        pga=_significant(pga),
                        pgv=_significant(pgv),
                        intensity=round(from_motion(pga, pgv), 1),
                    )
                )
        return found

    def poll(self, now: float) -> list[Finding]:
        found, strays = self._locate(now)
        found += self._shaking(strays, now)
        for pick in strays:
            if now - self._picks[pick] > PICK_LIFE_SECONDS:
                del self._picks[pick]
        self._reported.intersection_update(self._picks)
        self._unplaced.intersection_update(self._picks)
        return found

    def replay(self, segments: Iterable[Segment]) -> list[Finding]:
        """A whole recording, with its own times for a clock."""
        pieces = [
            Segment(one.code, one.start + at / one.rate, one.rate, one.counts[at : at + step])
            for one in segments
            for step in [max(1, round(FILE_STEP_SECONDS * one.rate))]
            for at in range(0, len(one.counts), step)
        ]
        found: list[Finding] = []
        polled = 0.0
        for piece in sorted(pieces, key=lambda one: one.start):
            if piece.start > polled + FILE_STEP_SECONDS:
                polled = piece.start
                found += self.poll(polled)
            self.feed(piece, piece.start)
        return sorted([*found, *self.poll(float("inf"))], key=lambda one: one.time)
