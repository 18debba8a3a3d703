"""Telling which reports are of one earthquake, and which of them to believe."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from msgspec import Struct, structs

from bridges._seismic import projection
from bridges._seismic.quake import LOCAL, Quake, Shaking
from bridges.toolkit import Scope, short_hash

# Two agencies' solutions of one earthquake seldom differ by more.
SAME_SECONDS, SAME_KM = 16.0, 100.0
# Our own stations find an earthquake again when a server repeats its samples.
REPEAT_SECONDS = 2.0
# Agencies use plain numbers for ids, so two may use the same one.
SAME_ID_SECONDS = 600.0
SHAKING_SECONDS, SHAKING_KM, SURFACE_WAVE_KM_S = 30.0, 300.0, 3.0
# An event that takes the place of a far larger one is an aftershock, and no revision.
MAX_DROP = 1.0
MAX_INCIDENTS = 25_000
MAX_SOLUTIONS = 16

_BUCKET_SECONDS = 600


class Raised(Struct):
    """One alert of an incident, as this gateway last reported it."""

    alert: str
    zone: str
    scope: Scope
    severity: int
    said: str = ""
    """The note, without who answers for it."""
    message: str = ""
    details: dict[str, Any] = {}
    order: tuple[str, int, bool] | None = None
    """Who has given an order on it, for what severity, and whether to cancel it."""
    checked: str = ""
    """What the note said then."""


class Incident(Struct, omit_defaults=True):
    key: str
    time: float
    history: bool
    solutions: list[Quake] = []
    shakings: dict[str, Shaking] = {}
    source: str | None = None
    raised: list[Raised] = []
    late: bool = False
    """It was long over when we first heard of it."""

    def believed(self) -> Quake | None:
        """A person's word before a machine's, an agency's before ours, and then the larger."""
        return max(
            self.solutions,
            key=lambda one: (
                one.kind != "retracted",
                one.magnitude is not None or one.kind != "earthquake",
                one.reviewed,
                one.agency != LOCAL,
                one.magnitude or 0,
            ),
            default=None,
        )


def _km(one: Quake | Shaking, other: Quake | Shaking) -> float:
    return float(projection.distance((one.lat, one.lon), other.lat, other.lon))


def one_earthquake(one: Quake | Shaking, other: Quake | Shaking) -> bool:
    if isinstance(one, Shaking) and isinstance(other, Quake):
        one, other = other, one
    late = other.time - one.time
    if isinstance(other, Quake):
        return abs(late) <= SAME_SECONDS and _km(one, other) <= SAME_KM
    earliest = -SHAKING_SECONDS if isinstance(one, Shaking) else -REPEAT_SECONDS
    if not earliest <= late <= SHAKING_SECONDS + SHAKING_KM / SURFACE_WAVE_KM_S:
        return False
    return (km := _km(one, other)) <= SHAKING_KM and late <= SHAKING_SECONDS + km / SURFACE_WAVE_KM_S


def natural_source(finding: Quake | Shaking) -> str:
    """The key on which gateways that have not heard each other are likely to agree."""
    return f"quake {math.floor(finding.time / 60)} {round(finding.lat)} {round(finding.lon)}"


def _names(quake: Quake) -> set[str]:
    return {quake.id, *quake.aliases}


def _revises(new: Quake, old: Quake) -> bool:
    apart = abs(new.time - old.time)
    if new.agency == old.agency == LOCAL:
        return apart <= REPEAT_SECONDS
    return apart <= SAME_ID_SECONDS and bool(_names(new) & _names(old))


class EventAssociator:
    def __init__(self, incidents: Iterable[Incident], horizon: float | None) -> None:
        self.incidents: dict[str, Incident] = {}
        self.horizon = horizon
        """Up to this time incidents have been forgotten, so what seems new may not be."""
        self._buckets: dict[int, list[Incident]] = {}
        self._named: dict[str, list[Incident]] = {}
        for incident in incidents:
            self._index(incident)

    def _index(self, incident: Incident) -> None:
        if incident.key not in self.incidents:
            self.incidents[incident.key] = incident
            self._buckets.setdefault(int(incident.time // _BUCKET_SECONDS), []).append(incident)
        for name in {name for one in incident.solutions for name in _names(one)}:
            if not any(incident is one for one in self._named.setdefault(name, [])):
                self._named[name].append(incident)

    def _near(self, time: float) -> list[Incident]:
        middle = int(time // _BUCKET_SECONDS)
        found = [one for step in (-1, 0, 1) for one in self._buckets.get(middle + step, ())]
        return sorted(found, key=lambda one: abs(one.time - time))

    def _match(self, finding: Quake | Shaking) -> Incident | None:
        if isinstance(finding, Quake):
            named = [one for name in sorted(_names(finding)) for one in self._named.get(name, ())]
            for incident in named + (self._near(finding.time) if finding.agency == LOCAL else []):
                if any(_revises(finding, old) for old in incident.solutions):
                    return incident
        for incident in self._near(finding.time):
            standing = [old for old in incident.solutions if old.kind != "retracted"]
            # An agency that lists two events means two earthquakes, however close.
            if isinstance(finding, Quake) and any(old.agency == finding.agency for old in standing):
                continue
            known: list[Quake | Shaking] = [*(incident.solutions or list(incident.shakings.values())[:1])]
            if any(one_earthquake(old, finding) for old in known):
                return incident
        return None

    def renamed(self, quake: Quake, is_gone: Callable[[Quake], bool]) -> Quake:
        """With the id of the solution whose place it has taken in its agency's list, if there is one."""
        named = (one for name in _names(quake) for one in self._named.get(name, ()))
        if quake.agency == LOCAL or any(_revises(quake, old) for one in named for old in one.solutions):
            return quake
        for incident in self._near(quake.time):
            for old in incident.solutions:
                alike = (
                    one_earthquake(old, quake) and (old.magnitude or 0) - (quake.magnitude or 0) <= MAX_DROP
                )
                if alike and old.agency == quake.agency and is_gone(old):
                    return structs.replace(quake, aliases=(*quake.aliases, old.id))
        return quake

    def add(self, finding: Quake | Shaking, *, history: bool, late: bool = False) -> Incident | None:
        """The incident, if this has changed it."""
        if (incident := self._match(finding)) is None:
            if self.horizon is not None and finding.time <= self.horizon:
                return None
            name = f"{finding.agency} {finding.id}" if isinstance(finding, Quake) else finding.station
            incident = Incident(short_hash(name, repr(finding.time)).hex(), finding.time, history, late=late)
        if isinstance(finding, Shaking):
            if (felt := incident.shakings.get(finding.station)) and felt.intensity >= finding.intensity:
                return None
            incident.shakings[finding.station] = finding
        else:
            replaced = [old for old in incident.solutions if _revises(finding, old)]
            if any(old == finding or _outdates(old, finding) for old in replaced):
                return None
            others = [old for old in incident.solutions if old not in replaced]
            incident.solutions = [*others, finding][-MAX_SOLUTIONS:]
        # A first report may have had a wrong date.
        incident.late &= late
        self._index(incident)
        return incident

    def retract(self, name: str) -> list[Incident]:
        changed = []
        for incident in self._named.get(name, ()):
            solutions = [
                structs.replace(one, kind="retracted") if one.id == name else one
                for one in incident.solutions
            ]
            if solutions != incident.solutions:
                incident.solutions = solutions
                changed.append(incident)
        return changed

    def forget_oldest(self) -> list[str]:
        """The keys of a tenth of the incidents, once there are too many."""
        if len(self.incidents) <= MAX_INCIDENTS:
            return []
        ordered = sorted(self.incidents.values(), key=lambda one: one.time)
        cut = len(ordered) - MAX_INCIDENTS * 9 // 10
        self.incidents, self._buckets, self._named, self.horizon = {}, {}, {}, ordered[cut - 1].time
        for incident in ordered[cut:]:
            self._index(incident)
        return [one.key for one in ordered[:cut]]


def _outdates(old: Quake, new: Quake) -> bool:
    """A retraction often keeps the time stamp of what it retracts, and then still comes after it."""
    if old.updated is None or new.updated is None:
        return False
    return old.updated > new.updated or (old.updated == new.updated and old.kind == "retracted")
