"""What the routes of SOS answer."""

from typing import Literal

from consensus._bodies import Position
from node._base.requests import Time, View
from node._response.view import MessageView
from node._sos.frames import Frame

LinkState = Literal["direct", "relayed", "connecting", "no_path", "off"]


class SosSettingsView(View, kw_only=True, frozen=True):
    enabled: bool
    keep_seconds: int
    spool_megabytes: int


class LinkView(View, kw_only=True, frozen=True):
    """How frames travel between this node and another, or why they do not."""

    node: str
    state: LinkState
    through: list[str]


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
    links: list[LinkView]
    """To each node that this one still has frames to send to, or to fetch from."""


class MarkerView(View, kw_only=True, frozen=True):
    seq: int
    at: int
    text: str


class FixView(View, kw_only=True, frozen=True):
    at: int
    position: Position | None
    accuracy: float | None
    """In metres."""
    quality: str
    """Empty for a fix from satellites; else `stale`, `estimated`, `simulated` or `fixed`."""


class LatestFix(FixView, kw_only=True, frozen=True):
    age_seconds: int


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
    fix: LatestFix | None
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
    delivered: bool
    """Whether a responder's node has the alert itself. With no responder, whether any other node has."""
    links: list[LinkView]
    in_charge: list[str]
    messages: list[MessageView]
    """The latest that others have written with `response say`."""


class ReplyQueued(View, kw_only=True, frozen=True):
    id: str
