"""From bytes to CAP messages. Lenient, since agencies bend the schema and their warnings are real."""

import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple
from xml.etree.ElementTree import Element

from bridges import Refusal
from bridges._cap.message import (
    MSG_TYPES,
    NAMESPACE,
    RESPONSES,
    SEVERITIES,
    STATUSES,
    TYPE_CODE,
    TYPES,
    Area,
    Info,
    Message,
    Point,
    Reference,
)
from bridges._xml import children, local, parse, text
from bridges.geo import Circle

MAX_CAP_BYTES = 5 * 1024 * 1024
MAX_MESSAGES = 2000
MAX_INFOS = 200
MAX_REFERENCES = 200
MAX_INCIDENTS = 16
MAX_UNPACKED_BYTES = 64 * 1024 * 1024

_VERSIONS = ("1.2", "1.1")
_BAD_ZIP = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)


class Link(NamedTuple):
    """An entry of an Atom or RSS index."""

    address: str
    changed: str
    """When it last changed, or empty if the index does not say."""


@dataclass
class Contents:
    messages: list[Message] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


def _word(given: str, words: Iterable[str]) -> str | None:
    return next((word for word in words if word.lower() == given.lower()), None)


def _time(given: str) -> datetime | None:
    try:
        moment = datetime.fromisoformat(given)
    except ValueError:
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _items(given: str) -> list[str]:
    """Groups joined by commas and parted by spaces, even where a line was broken at a comma."""
    return ",".join(part.strip() for part in given.split(",")).split()


def _point(given: str) -> Point:
    latitude, longitude = map(float, given.split(","))
    # Some senders go on past 180 to cross the date line.
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise ValueError(given)
    return latitude, longitude


def _circle(given: str) -> Circle:
    centre, radius = _items(given)
    if not 0 <= float(radius) < float("inf"):
        raise ValueError(given)
    return Circle(_point(centre), 1000 * float(radius))


def _area(area: Element) -> Area:
    polygons, circles, unreadable = [], [], False
    for shape in area:
        try:
            if local(shape) == "polygon" and text(shape):
                polygons.append(tuple(map(_point, _items(text(shape)))))
            elif local(shape) == "circle" and text(shape):
                circles.append(_circle(text(shape)))
        except ValueError:
            unreadable = True
    coded = [one for one in children(area, "geocode") if text(one, "value")]
    values, schemes = (tuple(text(one, name) for one in coded) for name in ("value", "valueName"))
    return Area(text(area, "areaDesc"), tuple(polygons), tuple(circles), values, unreadable, schemes)


def _info(info: Element) -> Info:
    codes = {text(one, "valueName"): text(one, "value") for one in children(info, "eventCode")}
    responses = {text(one).lower().replace(" ", "") for one in children(info, "responseType")}
    return Info(
        language=text(info, "language") or None,
        category=_word(text(info, "category"), TYPES) or "Other",
        event=text(info, "event"),
        type_code=codes.get(TYPE_CODE, ""),
        severity=_word(text(info, "severity"), SEVERITIES) or "Unknown",
        all_clear=responses == {"allclear"},
        expires=_time(text(info, "expires")),
        headline=text(info, "headline"),
        description=text(info, "description"),
        instruction=text(info, "instruction"),
        web=text(info, "web"),
        areas=tuple(map(_area, children(info, "area"))),
        onset=_time(text(info, "onset")) or _time(text(info, "effective")),
        urgency=text(info, "urgency").capitalize(),
        responses=tuple(word for word in RESPONSES if word.lower() in responses),
    )


def _references(given: str) -> tuple[Reference, ...]:
    found = [
        Reference(parts[0], parts[1], _time(parts[2]) if len(parts) > 2 else None)
        for parts in (item.split(",") for item in _items(given))
        if len(parts) > 1
    ]
    # Of a very long history the two ends matter: where it began, and what is being replaced.
    half = MAX_REFERENCES // 2
    return tuple(found if len(found) <= MAX_REFERENCES else found[:half] + found[-half:])


def _incidents(given: str) -> tuple[str, ...]:
    """Parted by spaces, and in quotes where one has a space of its own."""
    found = (quoted or bare for quoted, bare in re.findall(r'"([^"]+)"|(\S+)', given))
    return tuple(dict.fromkeys(found))[:MAX_INCIDENTS]


def _required(alert: Element, name: str, words: tuple[str, ...], source: str) -> str:
    if (word := _word(text(alert, name), words)) is None:
        found = repr(text(alert, name)[:40]) if text(alert, name) else "missing"
        raise Refusal(f"{source}: <{name}> is {found}, and must be one of {', '.join(words)}.")
    return word


def _message(alert: Element, source: str) -> Message:
    namespace = alert.tag.rpartition("}")[0].lstrip("{")
    version = namespace.removeprefix(NAMESPACE) if namespace else _VERSIONS[0]
    if version not in _VERSIONS:
        raise Refusal(f"{source} is not CAP 1.2 or 1.1: its namespace is {namespace[:80]}.")
    if not text(alert, "identifier"):
        raise Refusal(f"{source}: <identifier> is missing.")
    infos = list(children(alert, "info"))
    if len(infos) > MAX_INFOS:
        raise Refusal(f"{source} has more than the limit of {MAX_INFOS} <info> blocks.")
    return Message(
        version=version,
        identifier=text(alert, "identifier"),
        sender=text(alert, "sender"),
        sent=_time(text(alert, "sent")),
        status=_required(alert, "status", STATUSES, source),
        msg_type=_required(alert, "msgType", MSG_TYPES, source),
        scope=text(alert, "scope"),
        note=text(alert, "note"),
        references=_references(text(alert, "references")),
        infos=tuple(map(_info, infos)),
        incidents=_incidents(text(alert, "incidents")),
    )


def _alerts(element: Element) -> list[Element]:
    return [one for one in element.iter() if re.fullmatch(rf"\{{{NAMESPACE}[\d.]+\}}alert", one.tag)]


def _link(entry: Element) -> str:
    links = [*children(entry, "link"), *children(entry, "enclosure")]
    links.sort(key=lambda one: ("cap" not in one.get("type", ""), one.get("rel", "alternate") != "alternate"))
    return next(filter(None, (one.get("href") or one.get("url") or text(one) for one in links)), "")


def _unzipped(data: bytes, source: str) -> Contents:
    contents, room = Contents(), MAX_UNPACKED_BYTES
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except _BAD_ZIP:
        raise Refusal(f"{source} is a zip file that is damaged or cut short.") from None
    members = [one for one in archive.infolist() if not one.is_dir()]
    for number, member in enumerate(members):
        if room <= 0 or max(number, len(contents.messages)) >= MAX_MESSAGES:
            contents.faults.append(f"{source} unpacks to more than the limit, and the rest is not read.")
            break
        name = f"{source}, {member.filename[:80]}"
        try:
            with archive.open(member) as file:
                unpacked = file.read(MAX_CAP_BYTES + 1)
            room -= len(unpacked)
            inner = _from_xml(unpacked, name)
        except Refusal as why:
            contents.faults.append(str(why))
        except _BAD_ZIP:
            contents.faults.append(f"{name} cannot be unpacked.")
        else:
            contents.messages += inner.messages
            contents.faults += inner.faults
    return contents


def read(data: bytes, source: str) -> Contents:
    """One message, several in any envelope or a zip, or an index. A bad one hides none of the others."""
    return _unzipped(data, source) if data.startswith(b"PK") else _from_xml(data, source)


def _from_xml(data: bytes, source: str) -> Contents:
    root, contents = parse(data, source, limit=MAX_CAP_BYTES), Contents()
    if local(root) == "alert":
        return Contents([_message(root, source)])
    alerts, index = _alerts(root), local(root) in ("feed", "rss")
    if not alerts and not index:
        raise Refusal(f"{source} is not a CAP message: it begins with <{local(root)[:40]}>, not <alert>.")
    for number, alert in enumerate(alerts[:MAX_MESSAGES], 1):
        try:
            contents.messages.append(_message(alert, f"{source}, message {number}"))
        except Refusal as why:
            contents.faults.append(str(why))
    entries = [*children(root, "entry"), *(one for part in root for one in children(part, "item"))]
    for entry in entries[:MAX_MESSAGES]:
        if _alerts(entry):
            continue
        if link := _link(entry):
            contents.links.append(Link(link, text(entry, "updated") or text(entry, "pubDate")))
        else:
            contents.faults.append(f"An entry of {source} has neither a message nor a link.")
    if max(len(alerts), len(entries)) > MAX_MESSAGES:
        contents.faults.append(f"{source} has more than {MAX_MESSAGES} messages, and the rest are not read.")
    return contents
