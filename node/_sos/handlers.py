"""What people and recorders ask of recordings, and who may ask it. The API and the hub both come here."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from msgspec import structs

from consensus._alert_state import AlertState
from consensus._chain import Member
from node._base.errors import Forbidden, NotFound, Refusal
from node._base.requests import validated
from node._core import lookup, names
from node._core.core import Core
from node._core.journal import PLAUSIBLE, iso
from node._core.monitor_agent import MAX_SKEW_SECONDS
from node._runtime.runtime import Runtime
from node._sos import frames
from node._sos.alerts import is_delivered
from node._sos.frames import Frame, Item
from node._sos.relay import Relay
from node._sos.requests import AsSomeone, Feed, Listen, OnRecording, Reply
from node._sos.sender import LIVE_FRAMES
from node._sos.service import JOURNAL_NAME, Service
from node._sos.spool import Held, Spool, Track
from node._sos.tables import SPOOL_FILE
from node._sos.transfer import RecordingAccess
from node._sos.view import (
    FeedTaken,
    FixView,
    LatestFix,
    LinkView,
    ListenerView,
    MarkerView,
    RecordingPage,
    RecordingSummary,
    RecordingView,
    ReplyQueued,
    ReplyToDevice,
    ReplyView,
)

LOG_SECONDS = 60.0
LISTENING_MS = 90_000
STALE_MS = 5000
STALE_FIX_MS = 60_000
MAX_SHOWN = 200
MAX_TRACK_POINTS = 500
MAX_REPLIES = 32
MAX_KEYS = 1000


class Handlers:
    """The handlers answer each request about a recording, once they have checked who asks."""

    def __init__(self, service: Service) -> None:
        self._service, self._node, self._spool = service, service.node, service.spool
        self._logged: dict[tuple[bytes, bytes, bool], float] = {}
        self._keys: dict[tuple[bytes, str], None] = {}

    def _label(self, key: bytes) -> str:
        return names.node_label(self._node.core.state, key)

    def _find(self, core: Core, request: OnRecording) -> tuple[AlertState, RecordingAccess, Member]:
        alert_state = lookup.alert(core, request.id)
        if (access := self._service.exchange.access(alert_state.id)) is None:
            raise NotFound("That alert is not an SOS, and has no recording.")
        return alert_state, access, lookup.actor(core, request.actor, passive=True)

    def _as_responder(self, core: Core, request: OnRecording) -> tuple[AlertState, RecordingAccess, Member]:
        alert_state, access, actor = self._find(core, request)
        if actor.principal is None or actor.principal.key not in access.responders:
            raise Forbidden(
                f"Only this alert's responders have its recording; {actor.terms.name} is not one."
            )
        return alert_state, access, actor.principal

    def _track(self, alert: bytes) -> Track:
        return self._spool.tracks.get(alert) or Track(alert, own=False)

    def _links(self, track: Track, access: RecordingAccess) -> list[LinkView]:
        me = self._service.exchange.key
        if track.expired or (access.origin != me and track.complete):
            return []
        peers = [access.origin] if access.origin != me else sorted(access.nodes - {me})
        found = []
        for peer in peers:
            if track.ended is None or track.acks.get(peer, 0) < track.next:
                state, through = self._service.link_state(peer)
                found.append(
                    LinkView(node=self._label(peer), state=state, through=[*map(self._label, through)])
                )
        return found

    def _latest_fix(self, track: Track, frame: Frame, raised_at: int) -> LatestFix:
        wall, found_at = self._service.exchange.clock.wall(), frame.at - frame.age
        newest = self._spool.frames(track, track.next - 1, 1)
        age = track.at - found_at + max(0, wall - newest[0].stored if newest else 0)
        # Frames that waited for a link look new. The two clocks show that, unless they are merely apart.
        by_clocks = wall - raised_at - found_at
        if wall in PLAUSIBLE and raised_at in PLAUSIBLE and by_clocks - age > MAX_SKEW_SECONDS * 1000:
            age = by_clocks
        quality = frame.text or ("stale" if age > STALE_FIX_MS else "")
        return LatestFix(
            at=frame.at,
            position=frame.position,
            accuracy=frame.accuracy,
            quality=quality,
            age_seconds=age // 1000,
        )

    def _summary(self, alert: bytes, access: RecordingAccess) -> RecordingSummary:
        track, me = self._track(alert), self._service.exchange.key
        gaps = self._spool.gaps(track)
        # A node that was told of a gap acknowledges it, so the gaps are named beside this.
        whole = [node for node in access.nodes - {me} if track.next and track.acks.get(node) == track.next]
        return RecordingSummary(
            id=alert.hex(),
            raiser=self._label(access.raiser),
            seconds=round(track.at / 1000, 1),
            frames=track.next,
            missing=track.missing,
            gaps=gaps[:MAX_SHOWN],
            ended=track.ended,
            expired=track.expired,
            responders=sorted(map(self._label, access.responders)),
            stored_by=sorted(map(self._label, whole)) if track.own else None,
            links=self._links(track, access),
        )

    async def listing(self, request: AsSomeone) -> list[RecordingSummary]:
        key = (await self._node.read(lookup.entity, request.actor)).key

        def rows() -> Iterator[RecordingSummary]:
            for track in self._spool.tracks.values():
                access = self._service.exchange.access(track.alert) if track.is_recording else None
                if access and (track.own or key in access.responders):
                    yield self._summary(track.id, access)

        return await self._service.write(lambda: list(rows()))

    def _newest(self, track: Track, kind: str, limit: int = MAX_SHOWN) -> list[tuple[Held, Frame]]:
        return [(held, frames.read(held.raw)) for held in self._spool.newest(track, kind, limit)]

    def _listeners(self, *tracks: Track) -> list[ListenerView]:
        wall = self._node.core.state.clock.wall()
        heard = sorted(
            (held.stored, frame.by)
            for track in tracks
            for held, frame in self._newest(track, "listen")
            if frame.by
        )
        return [
            ListenerView(name=self._label(key), time=iso(stored), now=wall - stored < LISTENING_MS)
            for key, stored in {key: stored for stored, key in heard}.items()
        ]

    def _sent(self, access: RecordingAccess, replies: Track) -> list[ReplyView]:
        """This node's replies. `stored` is the word of the device's node, and not that anyone has heard."""
        here = access.origin == self._service.exchange.key
        acknowledged = replies.next if here else replies.acks.get(access.origin, 0)
        found = [one for kind in ("text", "voice", "stop") for one in self._newest(replies, kind)]
        return [
            ReplyView(
                kind=frame.kind,
                text=frame.text,
                by=self._label(frame.by or b""),
                time=iso(held.stored),
                stored=frame.seq < acknowledged,
            )
            for held, frame in sorted(found, key=lambda one: one[0].seq)
            # Of a voice message, only the last frame, which has its length.
            if frame.kind != "voice" or frame.value is not None
        ]

    async def show(self, request: OnRecording) -> RecordingView:
        alert_state, access, _ = await self._node.read(self._as_responder, request)
        alert, exchange = alert_state.id, self._service.exchange

        def view() -> RecordingView:
            track, replies = self._track(alert), self._track(alert + exchange.key)
            latest = [held.stored for held in self._spool.frames(track, track.next - 1, 1)]
            fixes = self._newest(track, "position", MAX_TRACK_POINTS)
            return RecordingView(
                **structs.asdict(self._summary(alert, access)),
                live=track.ended is None and any(exchange.clock.wall() - one < STALE_MS for one in latest),
                markers=[
                    MarkerView(seq=one.seq, at=one.at, text=one.text)
                    for _, one in self._newest(track, "marker")
                ],
                track=[
                    FixView(at=one.at, position=one.position, accuracy=one.accuracy, quality=one.text)
                    for _, one in fixes
                ],
                fix=self._latest_fix(track, fixes[-1][1], alert_state.report.event.time) if fixes else None,
                heart=next((one.value for _, one in self._newest(track, "heart", 1)), None),
                listeners=self._listeners(track, replies),
                replies=self._sent(access, replies),
                matches=[one.hex() for one in self._service.manager.matches(alert)],
            )

        return await self._service.write(view)

    async def feed(self, request: Feed) -> FeedTaken:
        alert_state, access, actor = await self._node.read(self._find, request)
        alert, items = alert_state.id, validated(request.items, list[Item])
        if actor.key != access.raiser:
            raise Forbidden("Only the device that raised an SOS adds to its recording.")
        await self._service.write(lambda: self._service.manager.feed(alert, request.first, items))

        def answer() -> FeedTaken:
            track, replies = self._track(alert), []
            for held in self._spool.replies(alert, request.after, MAX_REPLIES):
                frame = frames.read(held.raw)
                by = self._label(frame.by) if frame.by and frame.by in access.responders else "a responder"
                replies.append(
                    ReplyToDevice(
                        row=held.row,
                        kind=frame.kind,
                        by=by,
                        text=frame.text,
                        packets=frame.packets,
                    )
                )
            acks = [track.acks.get(node, 0) for node in access.nodes - {access.origin}]
            return FeedTaken(
                taken=track.taken,
                stop=track.stop,
                ended="expired" if track.expired else track.ended,
                gap=bool(self._spool.gaps(track)),
                responders=len(access.responders),
                waiting=track.next - (track.next if access.origin in access.nodes else max(acks, default=0)),
                replies=replies,
                delivered=is_delivered(self._node.core, alert_state, access),
                links=self._links(track, access),
                in_charge=list(access.in_charge),
                messages=list(access.messages),
            )

        return await self._service.write(answer)

    async def _log(self, alert: bytes, person: Member, text: str) -> None:
        def write(core: Core) -> None:
            core.journal.write(JOURNAL_NAME, names.label(core.state, person), text, alert)

        await self._node.write(write)

    async def listen(self, request: Listen) -> RecordingPage:
        alert_state, access, person = await self._node.read(self._as_responder, request)
        service, alert = self._service, alert_state.id
        if self._track(alert).expired:
            raise NotFound("That recording has expired, and is deleted.")
        name, now = (alert, person.key, request.export), service.exchange.clock.now()
        # Before any sound is handed out, so that none is heard unlogged.
        if self._logged.get(name, now) <= now:
            await self._log(alert, person, "exported the recording" if request.export else "listened")
            await service.write(lambda: service.manager.reply(alert, Item(kind="listen", by=person.key)))
            self._logged = {one: due for one, due in self._logged.items() if due > now}
            self._logged[name] = now + LOG_SECONDS

        def page() -> RecordingPage:
            track = self._track(alert)
            first = max(0, track.next - LIVE_FRAMES) if request.first is None else request.first
            held = self._spool.frames(track, first, request.limit)
            found: list[Frame | bytes] = [one.raw if request.export else frames.read(one.raw) for one in held]
            return RecordingPage(
                **structs.asdict(self._summary(alert, access)),
                device=access.origin.hex(),
                time=iso(alert_state.report.event.time),
                items=found,
            )

        return await service.write(page)

    async def reply(self, request: Reply) -> ReplyQueued:
        alert_state, _, person = await self._node.read(self._as_responder, request)
        service, alert = self._service, alert_state.id
        items = _reply_items(request, person.key)

        def queue() -> bool:
            if self._track(alert).ended is not None or self._track(alert).expired:
                raise Refusal("That recording has ended, so the device takes no more replies.")
            if request.key and (person.key, request.key) in self._keys:
                return False
            for item in items:
                service.manager.reply(alert, item)
            return True

        if await service.write(queue):
            self._keys[person.key, request.key or ""] = None
            self._keys = dict.fromkeys(list(self._keys)[-MAX_KEYS:])
            what = "ordered the recording to stop" if request.stop else "sent the device a message"
            await self._log(alert, person, what)
        return ReplyQueued(id=alert.hex())


def _reply_items(request: Reply, by: bytes) -> list[Item]:
    voice, size = request.voice, frames.FRAME_PACKETS
    fields: list[dict[str, Any]] = [{"kind": "text", "text": request.text}] if request.text.strip() else []
    fields += [{"kind": "voice", "packets": voice[at : at + size]} for at in range(0, len(voice), size)]
    if voice:
        fields[-1]["value"] = len(voice) * frames.PACKET_MS / 1000
    fields += [{"kind": "stop"}] if request.stop else []
    if not fields:
        raise Refusal("A reply needs text, voice or an order to stop.")
    return validated([one | {"by": by} for one in fields], list[Item])


@contextmanager
def open_handlers(node: Runtime, relay: Relay) -> Iterator[tuple[Service, Handlers]]:
    with closing(Spool(node.store.path.with_name(SPOOL_FILE))) as spool:
        service = Service(node, spool, relay)
        yield service, Handlers(service)
