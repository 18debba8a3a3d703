"""An alert in at most 160 letters and digits, for SMS, LoRa or a QR code.

The text is a signed report with all left out that a member can fill in from its own trust and zones.
Rebuilt, it is an ordinary event with the alert's id, which every other node verifies as usual.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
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


@dataclass(frozen=True)
class PackedAlert:
    """All that the text says, but for its signature."""

    grant: bytes
    zone: bytes
    minute: int
    severity: int
    scope: Scope
    hops: int
    voters: int
    drill: bool
    place: int | None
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
        where = (zone.id, zone.terms.name, zone.home)
        what = (self.type, self.severity, self.scope)
        return Raise(
            self.nonce, *where, *what, "", (), self.voters, self.hops, self.source, position, drill=self.drill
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
    flags = (severity, report.scope, report.hops, min(report.voters, MAX_VOTERS), report.drill)
    return PackedAlert(
        raiser.event.id[:4],
        report.zone[:4],
        time // 60_000 % 2**32,
        *flags,
        place,
        nonce,
        report.source,
        kind,
    )


def write(packed: PackedAlert, event: Event) -> str:
    flags = packed.severity << 5 | _SCOPES.index(packed.scope) << 3 | packed.drill << 2
    flags |= (packed.place is not None) << 1 | (packed.source is not None)
    data = (
        bytes([flags, packed.hops << 5 | packed.voters])
        + packed.grant
        + packed.zone
        + packed.minute.to_bytes(4)
        + event.raw[-64:]
    )
    data += b"" if packed.place is None else packed.place.to_bytes(7)
    data += (
        packed.nonce + packed.type.encode()
        if packed.source is None
        else f"{packed.type}\0{packed.source}".encode()
    )
    return PREFIX + base58.b58encode(data).decode()


def read(text: str) -> tuple[PackedAlert, bytes]:
    text = "".join(text.split())
    try:
        if not text.startswith(PREFIX) or len(text) > MAX_CHARACTERS:
            raise ValueError("not a packed alert")
        data = base58.b58decode(text[len(PREFIX) :])
        flags, counts, rest = data[0], data[1], data[78:]
        place, rest = (int.from_bytes(rest[:7]), rest[7:]) if flags & 2 else (None, rest)
        nonce, rest = (bytes(16), rest) if flags & 1 else (rest[:16], rest[16:])
        kind, source = rest.decode().split("\0", 1) if flags & 1 else (rest.decode(), None)
    except (ValueError, IndexError) as error:
        raise Malformed("malformed", str(error)) from None
    fields = (flags >> 5, _SCOPES[flags >> 3 & 3], counts >> 5, counts & MAX_VOTERS, bool(flags & 4))
    return PackedAlert(
        data[2:6], data[6:10], int.from_bytes(data[10:14]), *fields, place, nonce, source, kind
    ), data[14:78]


def rebuild(packed: PackedAlert, signature: bytes, trust_log: TrustLog) -> Iterator[Event]:
    """The event, if this federation holds the grant and the zone under which its signature is good."""
    for name, raiser in trust_log.grants.items():
        for zone in trust_log.membership.zones.values() if name.startswith(packed.grant) else ():
            if zone.id.startswith(packed.zone):
                with suppress(Malformed):
                    report = packed.report(zone)
                    alert = alert_id(trust_log.fed, raiser.key, report)
                    event = assemble(
                        raiser.key, signature, report, packed.minute * 60_000, trust_log.fed, name, alert
                    )
                    verify(event)
                    yield event
