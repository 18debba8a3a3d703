"""The signed event: a COSE_Sign1 around a CBOR map, named by the hash of what was signed."""

from dataclasses import dataclass, field
from hashlib import sha256
from typing import Annotated, Any

from msgspec import Meta, Struct
from nacl.exceptions import BadSignatureError
from nacl.signing import SigningKey, VerifyKey

from consensus._bodies import BODIES, KINDS, Body, Count, Hash, Id, Nonce, Raise, Refs
from consensus._cbor import Malformed, decode, encode, from_plain, pack, require_plain, to_plain

MAX_EVENT_BYTES = 16 * 1024

# Tag 18 and an array of four, whose first item is the protected header {1: -19, 4: public key}.
_OPENING = bytes.fromhex("d2 84 5826")
_PROTECTED = bytes.fromhex("a2 01 32 04 5820")
_HEADER_END = len(_OPENING + _PROTECTED) + 32
_SIG_STRUCTURE = b"\x84\x6aSignature1"
_SIGNATURE_BYTES = 64

# Events about no alert (trust and zones) sort before all others.
NO_ALERT = bytes(16)


class Sealed(Struct, frozen=True):
    """A body encrypted with a zone key. `key` is the id of that key."""

    key: Id
    nonce: Nonce
    box: bytes


class _Payload(Struct, frozen=True, omit_defaults=True):
    kind: Annotated[str, Meta(min_length=1, max_length=32)]
    time: Count
    fed: Hash | None = None
    grant: Hash | None = None
    alert: Id = NO_ALERT
    refs: Refs = ()
    body: dict[str, Any] = {}
    sealed: Sealed | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Event:
    """An event is one signed statement, parsed. `raw` is what is stored and sent."""

    id: bytes
    author: bytes
    kind: str
    fed: bytes
    grant: bytes
    alert: bytes
    refs: tuple[bytes, ...]
    time: int
    """The author's wall clock in milliseconds: for display only."""
    body: Body | None
    """None when sealed, or when this version does not understand it."""
    sealed: Sealed | None
    raw: bytes = field(repr=False)

    @property
    def key(self) -> bytes:
        """Sorts the events of one alert together."""
        return self.alert + self.id


def public_key(signing_key: SigningKey) -> bytes:
    return bytes(signing_key.verify_key)


def short_hash(*parts: object) -> bytes:
    return sha256(encode(parts)).digest()[:16]


def zone_id(creator: bytes, nonce: bytes) -> bytes:
    """Derived from the creator's key, so that nobody else can define the same zone."""
    return short_hash("zone", creator, nonce)


def alert_id(fed: bytes, author: bytes, report: Raise) -> bytes:
    """Reports share an alert only if they agree on everything that decides whom it reaches."""
    if report.source is None:
        return short_hash("alert", fed, author, report.nonce)
    reach = (report.zone, report.home, report.scope, report.drill)
    return short_hash("source", fed, *reach, report.type, report.source)


def _to_be_signed(raw: bytes) -> bytes:
    """COSE's Sig_structure. A canonical envelope already holds both of its parts, encoded as needed."""
    return _SIG_STRUCTURE + raw[2:_HEADER_END] + b"\x40" + raw[_HEADER_END + 1 : -_SIGNATURE_BYTES - 2]


def _envelope(author: bytes, payload: bytes, signature: bytes) -> bytes:
    return _OPENING[:1] + encode([_PROTECTED + author, {}, payload, signature])


def wrap(signing_key: SigningKey, payload: bytes) -> bytes:
    blank = _envelope(public_key(signing_key), payload, bytes(_SIGNATURE_BYTES))
    return blank[:-_SIGNATURE_BYTES] + signing_key.sign(_to_be_signed(blank)).signature


def assemble(
    author: bytes, signature: bytes, body: Body, time: int, fed: bytes, grant: bytes, alert: bytes
) -> Event:
    """The event that `sign` would have made, from its parts. It is still to be verified."""
    return parse(
        _envelope(
            author, pack(_Payload(KINDS[type(body)], time, fed, grant, alert, (), to_plain(body))), signature
        )
    )


def sign(
    signing_key: SigningKey,
    body: Body,
    *,
    time: int,
    fed: bytes | None = None,
    grant: bytes | None = None,
    alert: bytes = NO_ALERT,
    refs: tuple[bytes, ...] = (),
    sealed: Sealed | None = None,
) -> Event:
    """Raises Malformed if peers would not accept or understand the result."""
    plain = to_plain(body)
    from_plain(plain, type(body))
    if sealed:
        # What is not sealed is checked by `parse`.
        require_plain(decode(encode({"body": plain})))
    header = (KINDS[type(body)], max(time, 0), fed, grant, alert, refs)
    return parse(wrap(signing_key, pack(_Payload(*header, {} if sealed else plain, sealed))))


def _split(raw: bytes) -> tuple[bytes, bytes]:
    if len(raw) > MAX_EVENT_BYTES:
        raise Malformed("oversized", f"{len(raw)} bytes, and the limit is {MAX_EVENT_BYTES}")
    if not raw.startswith(_OPENING + _PROTECTED):
        raise Malformed("malformed", "not an Ed25519 COSE_Sign1")
    protected, unprotected, payload, signature = decode(raw[1:])
    if unprotected != {} or not isinstance(payload, bytes):
        raise Malformed("malformed", "unsigned headers or no payload")
    if not isinstance(signature, bytes) or len(signature) != _SIGNATURE_BYTES:
        raise Malformed("malformed", "no signature")
    return protected, payload


def read_body(kind: str, plain: object) -> Body | None:
    try:
        return from_plain(plain, BODIES[kind]) if kind in BODIES else None
    except Malformed:
        # It may be valid in a later version, so it is still stored and relayed.
        return None


def parse(raw: bytes) -> Event:
    """Checks everything but the signature, which is dear and not needed for a duplicate."""
    protected, signed = _split(raw)
    plain = decode(signed)
    require_plain(plain)
    payload = from_plain(plain, _Payload)
    name = sha256(_to_be_signed(raw)).digest()
    if payload.kind == "found":
        if payload.fed or payload.grant or payload.alert != NO_ALERT:
            raise Malformed("malformed", "a root depends on nothing")
    elif not (payload.fed and payload.grant):
        raise Malformed("malformed", "no federation or no grant")
    return Event(
        id=name,
        author=protected[len(_PROTECTED) :],
        kind=payload.kind,
        fed=payload.fed or name,
        grant=payload.grant or name,
        alert=payload.alert,
        refs=payload.refs,
        time=payload.time,
        body=None if payload.sealed else read_body(payload.kind, payload.body),
        sealed=payload.sealed,
        raw=raw,
    )


def verify(event: Event) -> None:
    try:
        VerifyKey(event.author).verify(_to_be_signed(event.raw), event.raw[-_SIGNATURE_BYTES:])
    except BadSignatureError:
        raise Malformed("forged") from None
