"""A recording's life: what the recorder adds, what a full spool gives up, its end, and its expiry."""

from collections.abc import Sequence

from node._base.errors import NotStored, Refusal
from node._base.geo import distance
from node._core.journal import PLAUSIBLE
from node._sos import frames
from node._sos.frames import Frame, Item
from node._sos.markers import LevelDetector, matching
from node._sos.spool import Track
from node._sos.transfer import NO_ROOM, Exchange, RecordingAccess

MOVED_METRES = 5.0
# Someone who lies still is reported again, so that a fix does not seem old.
SAME_FIX_MS = 30_000
MAX_MARKERS = 32
MAX_RECORDING_MS = 12 * 3600 * 1000
# How long a recorder that was told to stop has, after its last word, to hand in what it still holds.
GRACE_SECONDS = 3600.0

RECORDED = ("sound", "position", "motion", "heart", "marker", "end")


class RecordingManager:
    def __init__(self, exchange: Exchange, spool_bytes: int, keep_seconds: int) -> None:
        self._exchange, self._spool, self._clock = exchange, exchange.spool, exchange.clock
        self.spool_bytes, self.keep_seconds = spool_bytes, keep_seconds
        self.notes: list[tuple[bytes, str]] = []
        """For the journal: an alert, and what happened to its recording."""
        self._detectors: dict[bytes, LevelDetector] = {}
        self._compared: dict[bytes, int] = {}
        self._fed: dict[bytes, float] = {}

    def feed(self, alert: bytes, first: int, items: Sequence[Item]) -> Track:
        """The recorder numbers its items, so that sending them again adds nothing."""
        track = self._spool.open(alert, own=True)
        if first > track.taken:
            raise Refusal(f"The next item of this recording is number {track.taken}, not {first}.")
        if odd := next((item for item in items if item.kind not in RECORDED or item.by), None):
            raise Refusal(f"A recorder sends {', '.join(RECORDED)}, with no `by`; not this {odd.kind}.")
        if items and not self._exchange.room:
            raise NotStored(NO_ROOM)
        self._fed[alert] = self._clock.now()
        for item in items[track.taken - first :]:
            if track.ended is None and not track.expired:
                track.taken += 1
                self._record(track, item)
                self._spool.save(track)
        if track.at >= MAX_RECORDING_MS:
            self._stop(track, "limit")
        return track

    def _record(self, track: Track, item: Item) -> None:
        if item.kind == "position" and item.position:
            for held in self._spool.newest(track, "position"):
                last = frames.read(held.raw)
                moved = distance(last.position or (0, 0), item.position) >= MOVED_METRES
                if not moved and last.text == item.text and item.at - last.at < SAME_FIX_MS:
                    return
        self._add(track, item)
        if item.kind == "sound" and item.value is not None:
            if marker := self._detectors.setdefault(track.id, LevelDetector()).hear(item.at, item.value):
                self._add(track, marker)
        elif item.kind == "end":
            self._detectors.pop(track.id, None)
            self.notes.append((track.id, f"the recording ended ({item.text})"))

    def _add(self, track: Track, item: Item) -> None:
        self._exchange.append(track, item)
        if track.beginning is None and track.size > self.spool_bytes // 2:
            track.beginning = track.next
            self._spool.save(track)
        while track.size > self.spool_bytes and self._make_room(track):
            pass

    def _acknowledged(self, track: Track) -> int:
        """The first frame that some responder lacks. One on this node has no copy but the spool's."""
        access = self._exchange.access(track.alert)
        return min((track.acks.get(node, 0) for node in access.nodes), default=0) if access else 0

    def _make_room(self, track: Track) -> bool:
        spool, acknowledged = self._spool, self._acknowledged(track)
        victim = spool.following(track, track.beginning or 0)
        if victim is not None and any(held.seq == victim for held in spool.newest(track, "position")):
            victim = spool.following(track, victim + 1)
        oldest = spool.following(track, 0)
        if (victim is None or victim >= acknowledged) and oldest is not None and oldest < acknowledged:
            victim = oldest
        if victim is None or victim == track.next - 1:
            return False
        spool.delete(track, victim, victim)
        if victim >= acknowledged:
            if not spool.gaps(track):
                self.notes.append((track.id, "the spool is full, so the middle of the recording is lost"))
            spool.note_gap(track, victim, victim)
        return True

    def _stop(self, track: Track, reason: str) -> None:
        if track.stop is None:
            track.stop = reason
            self._spool.save(track)

    def reply(self, alert: bytes, item: Item) -> Frame:
        """From a responder on this node."""
        track = self._spool.open(alert + self._exchange.key, own=True)
        frame = self._exchange.append(track, item)
        self._exchange.arrivals.append((track, frame))
        return frame

    def digest(self) -> None:
        """On the device's node, acts on what responders have sent."""
        arrivals, self._exchange.arrivals = self._exchange.arrivals, []
        for source, frame in arrivals:
            access, node = self._exchange.access(source.alert), source.id[frames.ALERT_BYTES :]
            if access is None or access.origin != self._exchange.key:
                continue
            track = self._spool.open(source.alert, own=True)
            if frame.kind == "stop":
                self._stop(track, "order")
            elif frame.kind == "listen" and track.ended is None:
                # Through the device, so that every responder learns of every other.
                by = frame.by if frame.by and access.responders.get(frame.by) == node else node
                self._add(track, Item(kind="listen", at=track.at, by=by))

    def _loud(self, track: Track) -> list[int]:
        markers = (frames.read(held.raw) for held in self._spool.oldest(track, "marker", MAX_MARKERS))
        return [one.at for one in markers if one.text == "loud"]

    def matches(self, alert: bytes) -> list[bytes]:
        """The recordings of other active alerts in which the same loud sounds were heard."""
        tracks = self._spool.tracks
        ours = self._loud(tracks[alert]) if alert in tracks else []
        others = [one for one in tracks.values() if one.is_recording and one.closed is None] if ours else []
        return [one.id for one in others if one.id != alert and matching(ours, self._loud(one))]

    def new_matches(self) -> list[tuple[bytes, bytes]]:
        """Of those recordings that have had a marker since the last call."""
        before, self._compared = (
            self._compared,
            {
                track.id: len(self._spool.oldest(track, "marker", MAX_MARKERS))
                for track in self._spool.tracks.values()
                if track.is_recording and track.closed is None
            },
        )
        changed = [alert for alert, count in self._compared.items() if count != before.get(alert, 0)]
        return [(alert, other) for alert in changed for other in self.matches(alert)]

    def review(self) -> bool:
        """Follows the alerts. Says whether frames were deleted."""
        deleted = False
        for track in list(self._spool.tracks.values()):
            if not track.expired and (access := self._exchange.access(track.alert)):
                size = track.size
                self._review(track, access)
                deleted |= track.size < size
        return deleted

    def _review(self, track: Track, access: RecordingAccess) -> None:
        wall, now = self._clock.wall(), self._clock.now()
        unset = track.closed is None or track.closed < PLAUSIBLE.start <= wall
        closed = None if access.active else wall if unset else track.closed
        if closed != track.closed:
            track.closed = closed
            self._spool.save(track)
        if track.own and track.is_recording:
            if closed is not None:
                self._stop(track, "closed")
            if (
                track.stop
                and track.ended is None
                and now - self._fed.setdefault(track.id, now) > GRACE_SECONDS
            ):
                self._record(track, Item(kind="end", at=track.at, text="lost"))
            # While the alert is active it may yet be routed to someone who has not heard the start.
            if closed is not None and track.size and self._acknowledged(track) == track.next:
                self._spool.delete(track)
        if closed is not None and wall - closed >= self.keep_seconds * 1000:
            track.expired = True
            self._spool.delete(track)
            if track.is_recording:
                self.notes.append((track.id, "the recording expired and was deleted"))
