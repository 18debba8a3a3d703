"""Taking in an alert's history whole. Of a history in pieces, a report would sound before its close came."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from consensus._envelope import Event
from gossip._state import Link, NodeState

# After this long with nothing more, what has come is taken as it is. A false alarm beats a lost one.
PATIENCE_SECONDS = 10.0
MAX_STAGED_BYTES = 4 * 1024 * 1024


@dataclass
class _Stage:
    events: dict[bytes, Event] = field(default_factory=dict)
    grown_at: float = 0.0


class Staging:
    """Staging holds a link's quiet decisive events until all that they cite has come too."""

    def __init__(self, state: NodeState, admit: Callable[[Link, list[Event]], None]) -> None:
        self._state = state
        self._admit = admit
        self._stages: dict[Link, dict[bytes, _Stage]] = {}
        self._sizes: dict[Link, int] = {}

    def forget(self, link: Link) -> None:
        """The next pull brings it all again."""
        self._stages.pop(link, None)
        self._sizes.pop(link, None)

    def holds(self, link: Link, alert: bytes) -> bool:
        return alert in self._stages.get(link, ())

    def add(self, link: Link, event: Event) -> None:
        stage = self._stages.setdefault(link, {}).setdefault(event.alert, _Stage())
        if event.id not in stage.events:
            stage.events[event.id] = event
            self._sizes[link] = self._sizes.get(link, 0) + len(event.raw)

    def _is_whole(self, alert: bytes, stage: _Stage) -> bool:
        held = self._state.ledger.alert_events(alert)
        events = (event for event in (*held.decisive, *stage.events.values()) if event.kind != "raise")
        return all(name in held.events or name in stage.events for event in events for name in event.refs)

    def note_progress(self, link: Link, alert: bytes) -> None:
        """Something about the alert has come on the link, if only what another link brought first."""
        if stage := self._stages.get(link, {}).get(alert):
            stage.grown_at = self._state.clock.now()
            self._review(link, alert)

    def _review(self, link: Link, alert: bytes) -> None:
        stage = self._stages.get(link, {}).get(alert)
        if stage is None:
            return
        deadline = stage.grown_at + PATIENCE_SECONDS
        is_early = self._state.clock.now() < deadline
        if is_early and self._sizes[link] <= MAX_STAGED_BYTES and not self._is_whole(alert, stage):
            self._state.timers.at(deadline, ("stage", link, alert), partial(self._review, link, alert))
            return
        del self._stages[link][alert]
        events = list(stage.events.values())
        self._sizes[link] -= sum(len(event.raw) for event in events)
        self._admit(link, events)
