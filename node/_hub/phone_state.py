"""The types of a phone's stream. Features add fields to three of them, so those are completed at run time."""

from collections.abc import Sequence
from typing import Any

from msgspec import UNSET, UnsetType, defstruct, field

from consensus._bodies import Answer, Choice, Position, Severity, Status
from node._base.requests import Time, View
from node._core.names import Standing
from node._runtime.feature import HubExtension
from node._runtime.route import Access


class Called(View, kw_only=True, frozen=True):
    reason: str
    whom: str = field(name="as")


class Card(View, kw_only=True, frozen=True):
    """A card is what everyone whom an alert reaches may see of it."""

    id: str
    type: str
    severity: Severity
    status: str
    active: bool
    zone: str
    message: str
    time: Time
    position: Position | None
    drill: bool
    restored: bool
    raiser: str
    verified: bool
    standing: Standing
    provisional: bool
    needs_confirmation: bool
    muted: bool
    alarm: int
    """The phone rings once for each value."""
    changed: int
    called: Called | UnsetType = UNSET


class Progress(View, kw_only=True, frozen=True):
    """The counts change with every confirmation, so the crowd is not sent them."""

    confirmed: int
    unconfirmed: int
    need_help: int
    elsewhere: int
    votes: dict[str, int]
    outside: bool


class PhoneAlert(View, kw_only=True, frozen=True):
    """An alert, and what this person has done about it."""

    alert: Card
    own: bool
    confirmed: bool
    answer: Answer | None
    ballot: Choice | None
    progress: Progress | None


class OwnZone(View, kw_only=True, frozen=True):
    id: str
    name: str


class Me(View, kw_only=True, frozen=True):
    name: str
    key: str
    status: Status
    voter: bool
    authority: bool
    zones: list[OwnZone]


class NodeFacts(View, kw_only=True, frozen=True):
    name: str
    cut_off: bool
    disk_full: bool


class PhoneState(View, kw_only=True, frozen=True):
    """All that one phone shows. Being whole, the latest is all that a phone needs to catch up."""

    me: Me
    access: Access
    secure: bool
    node: NodeFacts
    alerts: list[PhoneAlert]


def _extended(base: type[View], fields: dict[str, Any]) -> Any:
    namespace = {"__doc__": base.__doc__}
    return defstruct(
        base.__name__, fields.items(), bases=(base,), namespace=namespace, kw_only=True, frozen=True
    )


class StreamTypes:
    """The stream's types with the fields that these features add."""

    def __init__(self, extensions: Sequence[HubExtension]) -> None:
        alert_flags = {name: bool for one in extensions for name in one.alert_flags}
        node_flags = {name: bool for one in extensions for name in one.node_flags}
        sections = {section.key: section.shape | None for one in extensions for section in one.sections}
        self.card: type[Card] = _extended(Card, alert_flags)
        self.node: type[NodeFacts] = _extended(NodeFacts, node_flags)
        self.alert: type[PhoneAlert] = _extended(PhoneAlert, {"alert": self.card} | sections)
        alerts = list[self.alert]  # type: ignore[name-defined]
        self.state: type[PhoneState] = _extended(PhoneState, {"node": self.node, "alerts": alerts})
