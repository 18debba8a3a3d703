"""The stream's wire format: numbered, signed frames, and the sealed messages that carry them.

A *track* is one node's numbered frames. The recording's id is its alert's; that of a responder's replies
is the alert's followed by the responder's node key.
"""

from typing import Annotated, Any

from msgspec import Meta, Struct, structs
from nacl.exceptions import CryptoError
from nacl.public import Box
from nacl.signing import SigningKey, VerifyKey

from consensus._bodies import Count, Key, Position
from consensus._cbor import Malformed, decode, from_plain, pack, unpack

PROTOCOL = "/tocsin/sos/1.0.0"
ALERT_BYTES = 16
SIGNATURE_BYTES = 64
PACKET_MS = 20
FRAME_PACKETS = 20
MAX_PACKETS = 50
MAX_SOUND_BYTES = 3000
MAX_TEXT = 500
MAX_FRAME_BYTES = 6000

_CONTEXT = b"tocsin sos frame"

TrackId = Annotated[bytes, Meta(min_length=ALERT_BYTES, max_length=ALERT_BYTES + 32)]


class Item(Struct, kw_only=True, frozen=True, omit_defaults=True):
    """What a frame says. Kinds that this version does not know are stored and acknowledged all the same."""

    kind: Annotated[str, Meta(min_length=1, max_length=32)]
    at: Count = 0
    """Milliseconds since the trigger."""
    packets: Annotated[tuple[Annotated[bytes, Meta(min_length=1)], ...], Meta(max_length=MAX_PACKETS)] = ()
    position: Position | None = None
    value: Annotated[float, Meta(ge=-1e6, le=1e6)] | None = None
    text: Annotated[str, Meta(max_length=MAX_TEXT)] = ""
    by: Key | None = None
    accuracy: Annotated[float, Meta(ge=0, le=1e7)] | None = None
    age: Count = 0
    """How many milliseconds before `at` a position was found."""

    def __post_init__(self) -> None:
        if sum(map(len, self.packets)) > MAX_SOUND_BYTES:
            raise ValueError(f"a frame holds at most {MAX_SOUND_BYTES} bytes of sound")
        if self.kind == "position" and self.position is None:
            raise ValueError("a frame of the kind position needs one")


class Frame(Item, kw_only=True, frozen=True):
    seq: Count


class Offer(Struct, frozen=True, tag_field="t", tag="offer"):
    track: TrackId


class Ack(Struct, frozen=True, omit_defaults=True, tag_field="t", tag="ack"):
    """Both the request for a track and the word that it is on disk so far."""

    track: TrackId
    missing: Count
    last: Count | None = None
    resumes: Count | None = None
    """The first frame held beyond `missing`, so that what came live is not sent twice."""
    answers: Count | None = None
    """The frame or gap that came most recently on this link."""


class Data(Struct, frozen=True, tag_field="t", tag="frame"):
    track: TrackId
    frame: Annotated[bytes, Meta(max_length=MAX_FRAME_BYTES)]


class Gap(Struct, frozen=True, tag_field="t", tag="gap"):
    track: TrackId
    first: Count
    last: Count


Message = Offer | Ack | Data | Gap

_MESSAGES: dict[str, Any] = {"offer": Offer, "ack": Ack, "frame": Data, "gap": Gap}


def numbered(item: Item, seq: int) -> Frame:
    return Frame(**structs.asdict(item), seq=seq)


def sign(signing_key: SigningKey, track: bytes, frame: Frame) -> bytes:
    body = pack(frame)
    return signing_key.sign(_signed_part(track, body)).signature + body


def _signed_part(track: bytes, body: bytes) -> bytes:
    return _CONTEXT + bytes([len(track)]) + track + body


def read(raw: bytes) -> Frame:
    return unpack(raw[SIGNATURE_BYTES:], Frame)


def verify(author: bytes, track: bytes, raw: bytes) -> Frame:
    try:
        VerifyKey(author).verify(_signed_part(track, raw[SIGNATURE_BYTES:]), raw[:SIGNATURE_BYTES])
    except (CryptoError, ValueError):
        raise Malformed("forged") from None
    return read(raw)


def box_for(signing_key: SigningKey, peer: bytes) -> Box:
    return Box(signing_key.to_curve25519_private_key(), VerifyKey(peer).to_curve25519_public_key())


def seal(box: Box, nonce: bytes, message: Message) -> bytes:
    sealed = bytes(box.encrypt(pack(message), nonce))
    return len(sealed).to_bytes(4) + sealed


def unseal(box: Box, body: bytes) -> Message | None:
    """None for a message of a later version."""
    try:
        plain = decode(box.decrypt(body))
    except (CryptoError, ValueError):
        raise Malformed("forged") from None
    if not isinstance(plain, dict) or not isinstance(plain.get("t"), str):
        raise Malformed("malformed", "a message is a map with a type")
    return from_plain(plain, _MESSAGES[plain["t"]]) if plain["t"] in _MESSAGES else None
