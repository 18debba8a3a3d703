"""The events in a data block, in SIA DC-03 or Contact ID."""

import re
from typing import NamedTuple

from bridges._dc09 import sia
from bridges._dc09.content import MAX_TEXT
from bridges._dc09.signal import UNREADABLE, Signal, number

SIA = "SIA-DCS"
CONTACT_ID = "ADM-CID"
LINK_TESTS = ("NULL", "XNM")
TOKENS = (SIA, CONTACT_ID, *LINK_TESTS)

NEW, RESTORE, STILL_SO = 1, 3, 6

# The message type and check digit of the dial-up form should be left out, and are not always.
_PACKED = (
    r"(?:[19]8 ?)?([136ERP]) ?([\dA-F]{3}) ?([\dA-F]{2}) ?[CU]?([\dA-F]{3,4})(?: [\dA-F](?!.))?(?![\dA-Z])"
)
_SPACED = r"(?<!\d)(\d)([\dA-F]{3}) +([\dA-F]{1,4}) +([\dA-F]{1,6}(?![\dA-Z])|\d{1,6})"
_PACKED_EVENT = re.compile(_PACKED, re.ASCII | re.IGNORECASE)
_SPACED_EVENT = re.compile(_SPACED, re.ASCII | re.IGNORECASE)
_QUALIFIERS = {"E": NEW, "R": RESTORE, "P": STILL_SO}


class Payload(NamedTuple):
    signals: list[Signal]
    text: str = ""
    """Some panels send the words for an event in a message of their own, just after it."""


def _contact_id_event(block: str) -> Signal | None:
    event = _SPACED_EVENT.match(block) or _PACKED_EVENT.match(block) or _SPACED_EVENT.search(block)
    if event is None:
        return None
    letter, code, area, address = (part.upper() for part in event.groups())
    qualifier = _QUALIFIERS.get(letter) or int(letter)
    name = block[event.end() :].strip(" \0^")[:MAX_TEXT]
    return Signal(code, address, number(area), qualifier, old=qualifier == STILL_SO, name=name)


def _contact_id(data: str) -> Payload:
    signals: list[Signal] = []
    unread = []
    for block in filter(None, (one.strip(" \0\r\n") for one in data.split("|"))):
        if block.startswith("A") and signals:
            signals[-1].name = signals[-1].name or block[1:].strip()[:MAX_TEXT]
        elif signal := _contact_id_event(block):
            signals.append(signal)
        elif not block.startswith("#") or " " in block:
            unread.append(block)
    if unread and not signals:
        return Payload([Signal(UNREADABLE, name="|".join(unread)[:MAX_TEXT])])
    return Payload(signals)


def _is_understood(payload: Payload) -> bool:
    return all(signal.code != UNREADABLE for signal in payload.signals)


def read(token: str, data: str, account: str = "") -> Payload:
    """A link test has no events, whatever filler it carries."""
    if token not in (SIA, CONTACT_ID):
        return Payload([])
    first, bar, rest = data.partition("|")
    if bar and first.upper() == account.upper():
        # The account, from a panel that leaves out the `#`. It could pass for an event.
        data = rest
    as_sia = Payload(*sia.read(data))
    if token == SIA and _is_understood(as_sia):
        return as_sia
    as_contact_id = _contact_id(data)
    named, other = (as_sia, as_contact_id) if token == SIA else (as_contact_id, as_sia)
    # A transmitter may wrap one format in the token of the other.
    if not _is_understood(named) and other.signals and _is_understood(other):
        return other
    return named


def write(account: str, signal: Signal) -> tuple[str, str]:
    """The token and the data."""
    if signal.qualifier is None:
        block = "O" if signal.old else "N"
        return SIA, f"#{account}|{block}{signal.code}{signal.address}"
    qualifier = STILL_SO if signal.old else signal.qualifier
    return CONTACT_ID, f"#{account}|{qualifier}{signal.code} 00 {signal.address:0>3}"
