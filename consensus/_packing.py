"""An alert in at most 160 letters and digits, for SMS, LoRa or a QR code.

The text is a signed report with all left out that a member can fill in from its own trust and zones.
Rebuilt, it is an ordinary event with the alert's id, which every other node verifies as usual.

After the prefix comes base58 of these bytes, with numbers big-endian:

    flags       1     severity (3 bits), scope (2), drill, has a position, has a source
    counts      1     hops (3 bits), voters (5)
    grant       4     the start of the id of the raiser's grant
    zone        4     the start of the zone's id
    minute      4     minutes since 1970
    signature   64
    position    7     only if the flags say so
    the rest          the nonce (16) and the type; or the type, a zero byte and the source
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import get_args

import base58

from consensus._bodies import Raise, Scope
from consensus._cbor import Malformed
from consensus._chain import Member
from consensus._envelope import Event, alert_id, assemble, verify
from consensus._trust_log import TrustLog
from consensus._zones import ZoneState

PREFIX = "T1"
MAX_CHARACTERS = 160
MAX_VOTERS = 31

_SCOPES: tuple[Scope, ...] = get_args(Scope)
_STEPS_A_DEGREE = 100_000
_LONGITUDES = 360 * _STEPS_A_DEGREE + 1
# 158 characters of base58 hold 115 bytes, of which the signature, the fixed fields and a position take 85.
_ROOM = 30
_DRILL = 0b100
_HAS_POSITION = 0b010
_HAS_SOURCE = 0b001


@dataclass(frozen=True)
class PackedAlert:
    """A packed alert is all that the text says, but for its signature."""

    grant: bytes
    zone: bytes
    minute: int
    severity: int
    scope: Scope
    hops: int
    voters: int
    drill: bool
    place: int | None
    """The position, as one number that counts the points of a grid from the south-west."""
    nonce: bytes
    source: str | None
    type: str

    def report(self, zone: ZoneState) -> Raise:
        position = None
        if self.place is not None:
            north, east = divmod(self.place, _LONGITUDES)
            position = (
                (north - 90 * _STEPS_A_DEGREE) / _STEPS_A_DEGREE,
                (east - 180 * _STEPS_A_DEGREE) / _STEPS_A_DEGREE,
            )
        return Raise(
            nonce=self.nonce,
            zone=zone.id,
            zone_name=zone.terms.name,
            home=zone.home,
            type=self.type,
            severity=self.severity,
            scope=self.scope,
            message="",
            state=(),
            voters=self.voters,
            hops=self.hops,
            source=self.source,
            position=position,
            drill=self.drill,
        )


def is_packed(report: Raise) -> bool:
    return not report.state


def shorten(report: Raise, raiser: Member, severity: int, time: int) -> PackedAlert | None:
    """None if the source key, from which the alert's id derives, is too long to carry."""
    kind, nonce = report.type, report.nonce
    if report.source is None:
        kind = kind.encode()[: _ROOM - len(nonce)].decode(errors="ignore")
    elif len(f"{kind}\0{report.source}".encode()) > _ROOM or "\0" in kind:
        return None
    else:
        nonce = bytes(16)
    place = None
    if report.position is not None:
        north, east = (
            round((degrees + offset) * _STEPS_A_DEGREE)
            for degrees, offset in zip(report.position, (90, 180), strict=True)
        )
        place = north * _LONGITUDES + east
    return PackedAlert(
        grant=raiser.event.id[:4],
        zone=report.zone[:4],
        minute=time // 60_000 % 2**32,
        severity=severity,
        scope=report.scope,
        hops=report.hops,
        voters=min(report.voters, MAX_VOTERS),
        drill=report.drill,
        place=place,
        nonce=nonce,
        source=report.source,
        type=kind,
    )


def write(packed: PackedAlert, event: Event) -> str:
    flags = packed.severity << 5 | _SCOPES.index(packed.scope) << 3
    if packed.drill:
        flags |= _DRILL
    position = b""
    if packed.place is not None:
        flags |= _HAS_POSITION
        position = packed.place.to_bytes(7)
    if packed.source is None:
        rest = packed.nonce + packed.type.encode()
    else:
        flags |= _HAS_SOURCE
        rest = f"{packed.type}\0{packed.source}".encode()
    counts = packed.hops << 5 | packed.voters
    header = bytes([flags, counts]) + packed.grant + packed.zone + packed.minute.to_bytes(4)
    signature = event.raw[-64:]
    return PREFIX + base58.b58encode(header + signature + position + rest).decode()


def _split(data: bytes) -> tuple[PackedAlert, bytes]:
    flags, counts = data[0], data[1]
    rest = data[78:]
    place = None
    if flags & _HAS_POSITION:
        place = int.from_bytes(rest[:7])
        rest = rest[7:]
    if flags & _HAS_SOURCE:
        nonce = bytes(16)
        kind, source = rest.decode().split("\0", 1)
    else:
        nonce = rest[:16]
        kind, source = rest[16:].decode(), None
    packed = PackedAlert(
        grant=data[2:6],
        zone=data[6:10],
        minute=int.from_bytes(data[10:14]),
        severity=flags >> 5,
        scope=_SCOPES[flags >> 3 & 0b11],
        hops=counts >> 5,
        voters=counts & MAX_VOTERS,
        drill=bool(flags & _DRILL),
        place=place,
        nonce=nonce,
        source=source,
        type=kind,
    )
    return packed, data[14:78]


def read(text: str) -> tuple[PackedAlert, bytes]:
    """Gives what the text says, and its signature."""
    text = "".join(text.split())
    if not text.startswith(PREFIX) or len(text) > MAX_CHARACTERS:
        raise Malformed("malformed", "not a packed alert")
    try:
        return _split(base58.b58decode(text[len(PREFIX) :]))
    except (ValueError, IndexError) as error:
        raise Malformed("malformed", str(error)) from None


def rebuild(packed: PackedAlert, signature: bytes, trust_log: TrustLog) -> Iterator[Event]:
    """The event, if this federation holds the grant and the zone under which its signature is good."""
    raisers = [member for name, member in trust_log.grants.items() if name.startswith(packed.grant)]
    zones = [zone for name, zone in trust_log.membership.zones.items() if name.startswith(packed.zone)]
    fed = trust_log.fed
    time = packed.minute * 60_000
    for raiser, zone in product(raisers, zones):
        with suppress(Malformed):
            report = packed.report(zone)
            alert = alert_id(fed, raiser.key, report)
            event = assemble(raiser.key, signature, report, time, fed, raiser.event.id, alert)
            verify(event)
            yield event
