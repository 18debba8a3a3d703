"""Which zones a message concerns, and what it says to each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bridges._cap.message import SEVERITIES, TYPES, Info, Message
from bridges.geo import Shape, touch
from bridges.toolkit import MAX_MESSAGE, MAX_NAME

MAX_TRANSLATIONS = 4
MAX_TRANSLATION_BYTES = 900
MAX_DETAIL_BYTES = 300

_EARTHQUAKE = ("earthquake", "séisme", "tremblement de terre", "erdbeben", "terremoto", "sismo")


@dataclass(frozen=True)
class Map:
    shapes: dict[str, Shape]
    """The physical zones, by id."""
    default: str
    """The zone that `geocodes` stand for, which also gets whatever cannot be placed."""
    geocodes: frozenset[str] = frozenset()
    merged: bool = False
    """All goes to the default zone, as one alert whose scope reaches the others."""


@dataclass(frozen=True)
class Wording:
    type: str
    severity: int
    message: str
    details: dict[str, Any]
    over: bool


def _zones(info: Info, where: Map) -> set[str]:
    """A warning is left out only when it is known to be for somewhere else."""
    found = set() if info.areas else {where.default}
    by_code = bool(where.geocodes) and any(area.geocodes for area in info.areas)
    for area in info.areas:
        shapes: list[Shape] = [*area.polygons, *area.circles]
        found |= {zone for zone, ours in where.shapes.items() if any(touch(one, ours) for one in shapes)}
        if shapes or area.unreadable:
            known = by_code or (bool(where.shapes) and not area.unreadable)
        else:
            known = by_code and bool(area.geocodes)
        if not known or where.geocodes.intersection(code.casefold() for code in area.geocodes):
            found.add(where.default)
    return {where.default} if found and where.merged else found


def _clipped(text: str, size: int) -> str:
    """By bytes, which is what the size of an event is counted in."""
    data = text.encode()
    return text if len(data) <= size else data[: size - 3].decode(errors="ignore") + "…"


def _text(info: Info) -> str:
    """What to do comes before the description, so that it is not the part which is cut off."""
    given = (info.headline or info.event, info.instruction, info.description)
    *parts, last = list(dict.fromkeys(" ".join(one.split()) for one in given if one)) or ["Public warning"]
    text = " ".join([*(one if one[-1] in ".!?:。" else f"{one}." for one in parts), last])
    return text if len(text) <= MAX_MESSAGE else text[: MAX_MESSAGE - 1] + "…"


def _language(info: Info) -> str:
    return (info.language or "en-US").lower().replace("_", "-")[:35]


def _type(info: Info) -> str:
    if info.type_code and info.type_code.isprintable() and len(info.type_code.lower()) <= MAX_NAME:
        return info.type_code.lower()
    quake = info.category == "Geo" and any(word in info.event.lower() for word in _EARTHQUAKE)
    return "earthquake" if quake else TYPES[info.category]


def _wording(message: Message, infos: Sequence[Info], language: str) -> Wording:
    def weight(info: Info) -> tuple[bool, int]:
        return not info.all_clear, SEVERITIES[info.severity]

    # The gravest block speaks, even if only a milder one is in the reader's language.
    gravest = max(map(weight, infos))
    infos = [info for info in infos if weight(info) == gravest]
    first, wish = infos[0], language.lower().replace("_", "-")
    infos.sort(key=lambda one: (_language(one) != wish, _language(one).split("-")[0] != wish.split("-")[0]))
    chosen, others = infos[0], dict[str, str]()
    for info in infos:
        if _language(info) != _language(chosen) and len(others) < MAX_TRANSLATIONS:
            others.setdefault(_language(info), _clipped(_text(info), MAX_TRANSLATION_BYTES))
    facts = {
        "sender": message.sender,
        "identifier": message.identifier,
        "language": _language(chosen),
        "area": "; ".join(area.description for area in chosen.areas),
        "expires": chosen.expires.isoformat() if chosen.expires else "",
        "web": chosen.web if len(chosen.web.encode()) <= MAX_DETAIL_BYTES else "",
    }
    cap: dict[str, Any] = {name: _clipped(fact, MAX_DETAIL_BYTES) for name, fact in facts.items() if fact}
    return Wording(
        # From the first block, so that gateways which read different languages raise one alert.
        type=_type(first),
        severity=SEVERITIES[chosen.severity],
        message=_text(chosen),
        details={"cap": cap | ({"translations": others} if others else {})},
        over=chosen.all_clear or message.msg_type == "Cancel",
    )


def place(message: Message, where: Map, language: str) -> dict[str, Wording]:
    infos = message.infos
    if not infos and message.msg_type == "Alert":
        infos = (Info(None, "Other", "", "", "Unknown", False, None, message.note, "", "", "", ()),)
    by_zone: dict[str, list[Info]] = {}
    for info in infos:
        for zone in sorted(_zones(info, where)):
            by_zone.setdefault(zone, []).append(info)
    return {zone: _wording(message, found, language) for zone, found in by_zone.items()}
