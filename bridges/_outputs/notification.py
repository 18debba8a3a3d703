"""Which alarms an output is for, and what it says of one."""

from typing import Annotated, Any

from msgspec import Meta, Struct

from bridges import Settings
from bridges.toolkit import SEVERITIES, Name, Severity, inert, normalise, short_hash

MAX_FILTER_ITEMS = 100
DRILL = "DRILL, NOT A REAL ALERT"


Names = Annotated[tuple[Name, ...], Meta(max_length=MAX_FILTER_ITEMS)]


class OutputSettings(Settings, kw_only=True, frozen=True):
    zones: Names = ()
    types: Names = ()
    min_severity: Severity = 1
    verified_only: bool = False
    strangers: bool = False
    drills: bool = True
    timeout_seconds: Annotated[float, Meta(ge=0.1, le=600)] = 30.0
    give_up_seconds: Annotated[float, Meta(ge=0, le=31_536_000)] = 86_400.0


class Notification(Struct, frozen=True):
    """One sounding of an alert on one node. Its fields are the JSON that commands and webhooks get."""

    id: str
    alert: str
    node: str
    time: str
    reason: str
    type: str
    severity: int
    zone: str
    message: str
    raiser: str
    verified: bool
    drill: bool
    status: str = "triggered"
    active: bool = True
    position: tuple[float, float] | None = None

    @property
    def title(self) -> str:
        """What must not be missed comes first, where no text of the raiser's can push it off a screen."""
        marks = [
            DRILL * self.drill,
            f"ALREADY {self.status.upper()}" * (not self.active),
            "UNVERIFIED" * (not self.verified),
            self.reason.upper() * (self.reason != "raised"),
            f"{SEVERITIES[self.severity].capitalize()} ({self.severity}/5)",
            f"{self.type} in {self.zone}",
        ]
        return inert(": ".join(filter(None, marks)))

    @property
    def text(self) -> str:
        return f"{self.title}. {inert(' '.join(self.message.split()))}".strip()

    @property
    def byline(self) -> str:
        return inert(f"Raised by {self.raiser}; sounded on {self.node} at {self.time[:19]}Z.")

    def document(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*self.__struct_fields__, "text")}


def from_entry(entry: dict[str, Any], node: dict[str, Any]) -> Notification:
    data = entry["data"]
    # A node whose disk was full uses journal numbers again after a restart, so a number alone is no key.
    name = short_hash("notification", node["id"], entry["alert"], entry["seq"], data["severity"]).hex()
    told = {key: data[key] for key in ("reason", "type", "severity", "zone", "message", "verified", "drill")}
    return Notification(name, entry["alert"], node["name"], entry["time"], raiser=entry["actor"], **told)


def wanted(settings: OutputSettings, alarm: Notification, alert: dict[str, Any] | None) -> bool:
    """`alert` is as the API shows it, or None if the node no longer holds it."""
    # A stranger can have their own federation revoke them, and must gain nothing by it.
    stranger = not alarm.verified and (
        alert is None
        or alert["standing"] == "stranger"
        or (alert["standing"] == "revoked" and alert["outside"])
    )
    # An alert of wider scope is meant for every zone, whichever it came from.
    local = alert is not None and alert["scope"] == "zone"
    return (
        alarm.severity >= settings.min_severity
        and (settings.drills or not alarm.drill)
        and (alarm.verified or not settings.verified_only)
        and (settings.strangers or not stranger)
        and (not settings.types or normalise(alarm.type) in map(normalise, settings.types))
        and (not settings.zones or not local or normalise(alarm.zone) in map(normalise, settings.zones))
    )
