"""What the routes of SOS answer."""

from consensus._bodies import Position
from node._base.requests import Time, View
from node._sos.frames import Frame


class SosSettingsView(View, kw_only=True, frozen=True):
    enabled: bool
    keep_seconds: int
    spool_megabytes: int


class RecordingSummary(View, kw_only=True, frozen=True):
    id: str
    raiser: str
    seconds: float
    frames: int
    missing: int
    """The number of the first frame that has not come."""
    gaps: list[tuple[int, int]]
    ended: str | None
    expired: bool
    responders: list[str]
    stored_by: list[str] | None
    """Null on any node but the device's own."""


class MarkerView(View, kw_only=True, frozen=True):
    seq: int
    at: int
    text: str


class FixView(View, kw_only=True, frozen=True):
    at: int
    position: Position | None


class ListenerView(View, kw_only=True, frozen=True):
    name: str
    time: Time
    now: bool


class ReplyView(View, kw_only=True, frozen=True):
    kind: str
    text: str
    by: str
    time: Time
    stored: bool
    """The word of the device's node, and not that anyone has heard it."""


class RecordingView(RecordingSummary, kw_only=True, frozen=True):
    live: bool
    markers: list[MarkerView]
    track: list[FixView]
    heart: float | None
    listeners: list[ListenerView]
    replies: list[ReplyView]
    matches: list[str]


class RecordingPage(RecordingSummary, kw_only=True, frozen=True):
    device: str
    time: Time
    items: list[Frame | bytes]
    """For an export, each frame as it was signed."""


class ReplyToDevice(View, kw_only=True, frozen=True):
    row: int
    kind: str
    by: str
    text: str
    packets: tuple[bytes, ...]


class FeedAnswer(View, kw_only=True, frozen=True):
    """All that a recorder is told once SOS has been turned off."""

    taken: int
    stop: str | None
    ended: str | None
    replies: list[ReplyToDevice]


class FeedTaken(FeedAnswer, kw_only=True, frozen=True):
    gap: bool
    responders: int
    waiting: int
    """How many frames no responder's node has yet."""


class ReplyQueued(View, kw_only=True, frozen=True):
    id: str
