"""A CAP message, and how its words correspond to ours."""

from datetime import datetime

from msgspec import Struct

from bridges.geo import Circle

NAMESPACE = "urn:oasis:names:tc:emergency:cap:"
TYPE_CODE = "tocsin-type"
"""The `eventCode` by which an alert keeps its type from one mesh to another."""

STATUSES = ("Actual", "Exercise", "System", "Test", "Draft")
MSG_TYPES = ("Alert", "Update", "Cancel", "Ack", "Error")
# What the sender cannot judge is not thereby minor.
SEVERITIES = {"Extreme": 5, "Severe": 4, "Moderate": 3, "Minor": 2, "Unknown": 3}
# Each `responseType`, and what it asks of people. `Assess` is not meant for the public.
RESPONSES = {
    "Evacuate": "Evacuate.",
    "Shelter": "Take shelter.",
    "Avoid": "Avoid the area.",
    "Execute": "Carry out the plan.",
    "Prepare": "Prepare.",
    "Monitor": "Follow the news.",
    "Assess": "",
    "AllClear": "",
    "None": "",
}
TYPES = {
    "Geo": "geophysical",
    "Met": "weather",
    "Safety": "safety",
    "Security": "security",
    "Rescue": "rescue",
    "Fire": "fire",
    "Health": "medical",
    "Env": "environment",
    "Transport": "transport",
    "Infra": "infrastructure",
    "CBRNE": "hazmat",
    "Other": "other",
}

Point = tuple[float, float]
"""Latitude, then longitude."""


class Area(Struct, frozen=True):
    description: str
    polygons: tuple[tuple[Point, ...], ...] = ()
    circles: tuple[Circle, ...] = ()
    geocodes: tuple[str, ...] = ()
    unreadable: bool = False
    """One of its shapes made no sense, so it may cover more than these do."""
    schemes: tuple[str, ...] = ()
    """The `valueName` of each geocode."""


class Info(Struct, frozen=True):
    language: str | None
    category: str
    event: str
    type_code: str
    severity: str
    all_clear: bool
    expires: datetime | None
    headline: str
    description: str
    instruction: str
    web: str
    areas: tuple[Area, ...]
    onset: datetime | None = None
    urgency: str = ""
    responses: tuple[str, ...] = ()


class Reference(Struct, frozen=True):
    sender: str
    identifier: str
    sent: datetime | None


class Message(Struct, frozen=True):
    version: str
    identifier: str
    sender: str
    sent: datetime | None
    status: str
    msg_type: str
    scope: str
    note: str
    references: tuple[Reference, ...]
    infos: tuple[Info, ...]
    incidents: tuple[str, ...] = ()
