"""One channel's recent samples, in whatever order they come, and the times at which it has triggered."""

from bisect import insort
from collections.abc import Iterable, Sequence

import numpy as np

from bridges._seismic.stations import Channel
from bridges._seismic.trigger import LTA_SECONDS, Trigger
from bridges._seismic.wire import Segment

KEPT_SECONDS = 300.0
# A lost datagram or two is drawn across, since starting afresh would leave the trigger blind for an LTA.
BRIDGED_GAP_SECONDS = 2.0
MAX_SEGMENTS = 4096
# Live samples, a backfill and a record with a wrong date are each a run. The one fed longest ago gives way.
MAX_RUNS = 32
MAX_HELD_SECONDS = 3 * KEPT_SECONDS


def _cut(segment: Segment, start: float, end: float) -> Segment:
    first, last = (
        round(min(max((time - segment.start) * segment.rate, 0), len(segment.counts)))
        for time in (start, end)
    )
    counts = segment.counts[first:last]
    return Segment(segment.code, segment.start + first / segment.rate, segment.rate, counts)


def _bridged(last: Segment, new: Segment) -> Segment:
    """`new`, with a straight line across the gap before it."""
    missing = round((new.start - last.end) * new.rate)
    if missing <= 0:
        return new
    line = np.linspace(last.counts[-1], new.counts[0], missing + 2)[1:-1]
    return Segment(new.code, new.start - missing / new.rate, new.rate, np.concatenate([line, new.counts]))


def _joined(segments: Sequence[Segment]) -> Segment:
    first = segments[0]
    later = (one.counts for one in map(_bridged, segments, segments[1:]))
    return Segment(first.code, first.start, first.rate, np.concatenate([first.counts, *later]))


def _repeats(held: Segment, new: Segment) -> bool:
    """Whether the two agree where they overlap. Time stamps may be off by a sample or two."""
    ours, theirs = _cut(held, new.start, new.end).counts, _cut(new, held.start, held.end).counts
    size = min(len(ours), len(theirs))
    return size <= 2 or np.array_equal(ours[:size], theirs[:size])


class _Run:
    """Segments in the order of time, with no gap too long to bridge."""

    def __init__(self, segments: list[Segment], *, triggers: bool) -> None:
        self.segments = segments
        self.rate = segments[0].rate
        self.onsets: list[float] = []
        self._trigger = Trigger(self.rate, segments[0].counts[0]) if triggers else None
        self._listen(_joined(segments))

    @property
    def start(self) -> float:
        return self.segments[0].start

    @property
    def end(self) -> float:
        return self.segments[-1].end

    def _listen(self, segment: Segment) -> None:
        if self._trigger:
            found = self._trigger.onsets(segment.counts)
            self.onsets += [round(segment.start + index / segment.rate, 3) for index in found]

    def append(self, segment: Segment) -> None:
        self._listen(_bridged(self.segments[-1], segment))
        self.segments.append(segment)

    def trim(self) -> None:
        while self.segments[0].end < self.end - KEPT_SECONDS or len(self.segments) > MAX_SEGMENTS:
            del self.segments[0]
        self.onsets = [time for time in self.onsets if time >= self.start]

    def between(self, start: float, end: float) -> list[Segment]:
        if start >= self.end or end <= self.start:
            return []
        return [one for one in self.segments if one.start < end and one.end > start]


class Trace:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self._runs: list[_Run] = []

    @property
    def onsets(self) -> set[float]:
        """A late record can take one back, where the gap that it fills had looked like an arrival."""
        return {time for run in self._runs for time in run.onsets}

    def add(self, segment: Segment) -> bool:
        """False if it only repeats what is held."""
        # Other samples for the same time mean that the station's clock or its rate has been changed.
        self._runs = [run for run in self._runs if not self._contradicts(run, segment)]
        pieces = [one for one in self._unheld(segment) if len(one.counts)]
        for piece in pieces:
            self._insert(piece)
        while len(self._runs) > MAX_RUNS or self._held_seconds() > MAX_HELD_SECONDS:
            del self._runs[0]
        return bool(pieces)

    def _held_seconds(self) -> float:
        return sum(min(run.end - run.start, KEPT_SECONDS) for run in self._runs)

    def _contradicts(self, run: _Run, new: Segment) -> bool:
        if abs(new.rate / run.rate - 1) > 1e-3:
            return new.start - BRIDGED_GAP_SECONDS <= run.end and run.start <= new.end + BRIDGED_GAP_SECONDS
        # A clock that is nudged by less than a gap that we bridge is not worth a fresh start.
        nudged = run.end - new.start < BRIDGED_GAP_SECONDS
        return not nudged and not all(_repeats(one, new) for one in run.between(new.start, new.end))

    def _held(self, start: float, end: float) -> list[Segment]:
        found = (one for run in self._runs for one in run.between(start, end))
        return sorted(found, key=lambda one: one.start)

    def _unheld(self, segment: Segment) -> Iterable[Segment]:
        start = segment.start
        for held in self._held(segment.start, segment.end):
            yield _cut(segment, start, held.start)
            start = held.end
        yield _cut(segment, start, segment.end)

    def _insert(self, piece: Segment) -> None:
        near = [
            run
            for run in self._runs
            if piece.start - BRIDGED_GAP_SECONDS <= run.end and run.start <= piece.end + BRIDGED_GAP_SECONDS
        ]
        if len(near) == 1 and piece.start > near[0].segments[-1].start:
            run = near[0]
            run.append(piece)
        else:
            segments = sorted((one for run in near for one in run.segments), key=lambda one: one.start)
            insort(segments, piece, key=lambda one: one.start)
            run = _Run(segments, triggers=self.channel.vertical)
            # What came before the piece stands, although the samples that led up to it may be gone.
            changed = piece.start - BRIDGED_GAP_SECONDS
            earlier = [time for one in near for time in one.onsets if time < changed]
            run.onsets = earlier + [time for time in run.onsets if time >= changed]
        run.trim()
        self._runs = [*(one for one in self._runs if one not in near), run]

    def window(self, start: float, end: float) -> list[Segment]:
        """The unbroken stretches between two times, without those of a dead sensor."""
        held = (run.between(start, end) for run in sorted(self._runs, key=lambda run: run.start))
        found = (_cut(_joined(segments), start, end) for segments in held if segments)
        return [one for one in found if len(one.counts) >= one.rate and np.ptp(one.counts) > 0]

    def heard_between(self, start: float, end: float) -> bool:
        return any(run.start < end and run.end > start for run in self._runs)

    def missing(self, start: float, end: float) -> float:
        """For how many seconds between two times there are no samples."""
        held = sum(min(one.end, end) - max(one.start, start) for one in self._held(start, end))
        return end - start - held

    def was_listening(self, time: float) -> bool:
        """Whether a wave that arrived then could have fired the trigger."""
        runs = self.window(time - LTA_SECONDS, time + 1)
        return self.channel.vertical and any(run.end - run.start > LTA_SECONDS + 0.5 for run in runs)
