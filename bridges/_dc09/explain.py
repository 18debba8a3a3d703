"""Explaining frames to an installer, in whatever form a log or a capture gave them."""

import re
from typing import Any

from bridges import Refusal
from bridges._dc09 import codes, content, frames, payloads
from bridges._dc09.content import Key
from bridges._dc09.frames import Bad, Frame
from bridges._dc09.signal import Signal
from bridges._dc09.validation import account_of
from bridges.toolkit import iso

MAX_INPUT_BYTES = 1024 * 1024

_BLOCKS = {
    "A": "Authentication",
    "C": "Category",
    "H": "Event time",
    "I": "Alarm text",
    "L": "Location",
    "M": "MAC address",
    "N": "Hardware",
    "O": "Building",
    "R": "Room",
    "S": "Site",
    "T": "Trigger",
    "V": "Verification",
    "X": "Longitude",
    "Y": "Latitude",
    "Z": "Altitude",
}
_KINDS = {
    payloads.SIA: "events in SIA format",
    payloads.CONTACT_ID: "an event in Contact ID",
    "NULL": "a link test",
    "XNM": "a link test",
    "ACK": "the receiver has taken the message",
    "NAK": "the receiver refused the timestamp, and gives its own",
    "DUH": "the receiver cannot handle the message",
}
_SPELT = re.compile(rb"\\([nr])|<(LF|CR|(?:0?x)?0[AD])>", re.IGNORECASE)
_IN_A_LOG = re.compile(rb'([0-9A-Fa-f]{4})(0[0-9A-Fa-f]{3})("[^\r\n]*)')


def _found(data: bytes) -> list[Frame]:
    """Raw bytes, a hex dump, or lines of text with the LF and CR left out or spelt."""
    if re.fullmatch(rb"(?:\s*(?:0x)?[0-9A-Fa-f]{2}[:,]?)+\s*", data):
        data = bytes.fromhex(re.sub(rb"0x|[:,]", b"", data).decode())
    whole = frames.read_all(data)
    lines = _IN_A_LOG.findall(_SPELT.sub(b"\n", data))
    if any(isinstance(one, Frame) and one.raw_crc for one in whole) or not lines:
        if damage := [one for one in whole if isinstance(one, Bad) and str(one) != "stray bytes"]:
            raise Refusal(f"A receiver would ignore this: {damage[0]}.")
        return [one for one in whole if isinstance(one, Frame)]
    found = []
    for number, (check, length, body) in enumerate(lines, 1):
        size = int(length, 16)
        # A terminal turns the panel's Windows-1252 into UTF-8.
        forms = [(one + b"\r")[:size] for one in (body, content.text(body).encode("cp1252", "replace"))]
        sound = next((one for one in forms if frames.crc(one) == int(check, 16)), None)
        if sound is None:
            fault = f"its CRC is {check.decode()} but should be {frames.crc(forms[0]):04X}"
            if size > len(body) + 1:
                fault = f"it declares {size} bytes but has {len(body)}"
            raise Refusal(f"A receiver would ignore frame {number}: {fault}.")
        frame = frames.read_body(sound)
        if isinstance(frame, Bad):
            raise Refusal(f"A receiver would ignore frame {number}: its header cannot be read.")
        found.append(frame)
    return found


def _event(table: codes.Table, signal: Signal) -> dict[str, Any]:
    meaning = table.meaning(signal)
    return {
        "code": signal.code,
        "point": signal.point,
        "area": signal.area,
        "module": signal.module,
        "name": signal.name or None,
        "meaning": meaning.name,
        "type": meaning.type,
        "severity": meaning.severity,
        "restore": bool(table.ends(signal)),
    }


def decode(data: bytes, key: Key | None) -> list[dict[str, Any]]:
    views, table = [], codes.Table()
    for frame in _found(data):
        view: dict[str, Any] = {
            name: getattr(frame, name) for name in ("token", "sequence", "route", "account")
        }
        view |= {"encrypted": frame.encrypted, "time": None, "extended": {}, "events": None, "text": None}
        view["account"] = frame.account or account_of(frame)
        if key or not frame.encrypted:
            try:
                inside = content.read(frame, key)
            except Bad as fault:
                hint = "; a key of 32 characters may be hex or ASCII, so try both" * (
                    str(fault) == "wrong key"
                )
                raise Refusal(
                    f"The frame of account {frame.account} does not decrypt: {fault}{hint}."
                ) from None
            view["time"] = None if inside.stamp is None else iso(inside.stamp * 1000)
            view["extended"] = inside.blocks
            payload = payloads.read(frame.token, inside.data, view["account"])
            view["events"] = [_event(table, one) for one in payload.signals]
            view["text"] = payload.text or None
        views.append(view)
    if not views:
        raise Refusal('There is no DC-09 frame in that; one looks like 1BC10012"ACK"0001L0#1234[].')
    return views


def describe(view: dict[str, Any]) -> list[tuple[str, object]]:
    kind = _KINDS.get(view["token"], "a format that Tocsin answers with DUH")
    locked = "yes; give --key-hex or --key-ascii to read it" if view["events"] is None else "yes"
    pairs: list[tuple[str, object]] = [
        ("Frame", f"{view['token']}: {kind}; its CRC is good"),
        ("Account", view["account"]),
        ("Sequence", view["sequence"]),
        ("Receiver, line", view["route"]),
        ("Encrypted", locked if view["encrypted"] else "no"),
        ("Time", view["time"]),
        ("Text", view["text"]),
    ]
    for event in view["events"] or ():
        parts = [f"{event['code']} {event['meaning']}".strip(), event["name"]]
        parts += [f"{name} {event[name]}" for name in ("point", "module", "area") if event[name] is not None]
        effect = f"raises a {event['type']} alert of severity {event['severity']}"
        if not event["severity"]:
            effect = "noted on its alert, if there is one" if event["restore"] else "journal only"
        pairs.append(("Event", f"{', '.join(filter(None, parts))}: {effect}"))
    return pairs + [(_BLOCKS.get(name, f"Block {name}"), text) for name, text in view["extended"].items()]
