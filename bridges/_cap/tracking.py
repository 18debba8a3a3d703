"""What one message does to our alerts, given those that came before it, in whatever order."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from hashlib import sha256
from typing import Any

import msgspec
from msgspec import Struct

from bridges import Commit, Device, Reader
from bridges._cap.message import Message
from bridges._cap.placing import Wording
from bridges._cap.timing import QUIET_SEVERITY, Period, expired, severity_at
from bridges.toolkit import counted, short_hash

MAX_REMEMBERED = 50_000
MAX_OF_INCIDENT = 50
IN_FORCE_WITHOUT_EXPIRY = timedelta(days=1)


class _Record(Struct, kw_only=True):
    serial: int = 0
    """That of the last message to touch it, with which it is forgotten."""


class _Known(_Record, kw_only=True):
    """A message that has been read, or that another has referred to."""

    root: str
    alerts: list[str] = []
    replaced: datetime | None = None
    elsewhere: bool = False


class _Mention(Struct):
    name: str
    events: list[str]
    sent: datetime | None
    revises: bool


class _Incident(_Record, kw_only=True):
    """The latest messages that have named one of a sender's `incidents`."""

    mentions: list[_Mention] = []


class Timer(Struct):
    """For an alert that has yet to ring in full, or to expire."""

    periods: tuple[Period, ...]
    severity: int
    details: dict[str, Any]

    def is_due(self, now: datetime | None) -> bool:
        return expired(self.periods, now) or severity_at(self.periods, now) > self.severity


class _Raised(_Record, kw_only=True):
    zone: str
    scope: str
    source: str
    type: str
    severity: int
    message: str
    worded_by: str
    sent: datetime | None
    over: bool = False


@dataclass(frozen=True)
class Rules:
    device: Device
    scope: str
    min_severity: int


def _name(sender: str, identifier: str) -> str:
    return short_hash("cap", sender, identifier).hex()


def fingerprint(message: Message) -> str:
    """Of what it says: people who write CAP by hand change the text and keep the identifier."""
    return f"read {sha256(msgspec.json.encode(message)).hexdigest()[:32]}"


def _first_fingerprint(message: Message) -> str:
    """As stores from the first release hold it, which read fewer of a message's fields."""
    plain = msgspec.to_builtins(message)
    del plain["incidents"]
    for info in plain["infos"]:
        del info["onset"], info["urgency"], info["responses"]
        for area in info["areas"]:
            del area["schemes"]
    return f"read {sha256(msgspec.json.encode(plain)).hexdigest()[:32]}"


def has_read(reader: Reader, message: Message) -> bool:
    keys = (name(message) for name in (fingerprint, _first_fingerprint))
    return any(reader.get(key, _Record) is not None for key in keys)


def due_timers(reader: Reader, now: datetime | None) -> dict[str, Timer]:
    timers = reader.scan("timer ", Timer)
    return {key.removeprefix("timer "): one for key, one in timers.items() if one.is_due(now)}


def run_timers(commit: Commit, device: Device, now: datetime | None) -> None:
    """With no clock to trust, nothing expires and whatever was held back rings."""
    for alert, timer in due_timers(commit, now).items():
        commit.delete(f"timer {alert}")
        if (raised := commit.get(f"alert {alert}", _Raised)) is None:
            continue
        if expired(timer.periods, now):
            raised.over = True
            commit.revise(device, alert, message=f"Expired: {raised.message}", restored=True)
        else:
            raised.severity = timer.severity = severity_at(timer.periods, now)
            # People who closed the early notice have not answered for the warning itself.
            if not commit.revise(device, alert, severity=raised.severity):
                _report(commit, device, raised, timer.details, again=True)
            commit.put(f"timer {alert}", timer)
        commit.put(f"alert {alert}", raised)


def _report(commit: Commit, device: Device, raised: _Raised, details: dict[str, Any], *, again: bool) -> str:
    return commit.report(
        device,
        raised.message,
        zone=raised.zone,
        type=raised.type,
        severity=raised.severity,
        scope=raised.scope,
        source=raised.source,
        details=details,
        again=again,
    ).alert


def lapsed(message: Message, now: datetime) -> bool:
    if message.infos and all(info.expires for info in message.infos):
        return all(info.expires and info.expires < now for info in message.infos)
    return message.sent is not None and now - message.sent > IN_FORCE_WITHOUT_EXPIRY


def _older(sent: datetime | None, than: datetime | None) -> bool:
    return sent is not None and than is not None and sent < than


class Tracker:
    """For one message, in one transaction."""

    def __init__(self, commit: Commit, rules: Rules, message: Message, now: datetime | None = None) -> None:
        """`now` is given only by a clock that can be trusted."""
        self._commit, self._rules, self._message, self._now = commit, rules, message, now
        self._name = _name(message.sender, message.identifier)
        references = () if message.msg_type == "Alert" else message.references
        oldest_first = sorted(references, key=lambda one: one.sent.timestamp() if one.sent else 0.0)
        self._earlier = [_name(one.sender, one.identifier) for one in oldest_first]
        self._records: dict[str, _Record] = {}
        self._undecided: Mapping[str, Wording | None] = {}
        self._cites_ours = False

    def apply(
        self,
        key: str,
        places: dict[str, Wording],
        *,
        history: bool,
        undecided: Mapping[str, Wording | None] | None = None,
    ) -> str:
        """Returns what was done, in words, and notes that in the journal."""
        message, self._undecided = self._message, undecided or {}
        if message.status != "Actual":
            outcome = f"raised nothing, since its status is {message.status}"
        elif message.msg_type in ("Ack", "Error"):
            outcome = "raised nothing, since it only answers another message"
        else:
            outcome = self._follow(places, history)
        self._records[key] = _Record()
        self._remember()
        text = f"{message.msg_type} {message.identifier[:200]} {outcome}"
        self._commit.note("cap", text)
        return text

    def _related(self) -> list[str]:
        """The messages of its incidents that it revises, or that revise it, where references do not say."""
        message, related = self._message, []
        own = _Mention(
            self._name,
            sorted({one.event.casefold() for one in message.infos}),
            message.sent,
            message.msg_type != "Alert",
        )
        for incident in message.incidents:
            key = f"incident {_name(message.sender, incident)}"
            others = [
                one
                for one in (self._commit.get(key, _Incident) or _Incident()).mentions
                if one.name != own.name
            ]
            # One incident may have several warnings, such as a fire and its smoke.
            alike = [
                one for one in others if not own.events or not one.events or {*one.events} & {*own.events}
            ]
            related += [
                one.name for one in alike if own.revises or (one.revises and _older(own.sent, one.sent))
            ]
            self._records[key] = _Incident(mentions=[*others, own][-MAX_OF_INCIDENT:])
        cited = any(self._commit.get(f"message {name}", _Known) for name in self._earlier)
        return [] if cited else related

    def _follow(self, places: dict[str, Wording], history: bool) -> str:
        message, commit = self._message, self._commit
        names = [*self._earlier, self._name]
        linked = [*names, *self._related()]
        known = {name: one for name in linked if (one := commit.get(f"message {name}", _Known))}
        # A warning may be split by district, and then a Cancel cites the last message of its own part.
        last = known.get(self._earlier[-1]) if self._earlier else None
        self._cites_ours = bool(self._earlier) and not (last and last.elsewhere)
        root = next((one.root for one in known.values()), names[0])
        ids = dict.fromkeys(alert for one in known.values() for alert in one.alerts)
        alerts = {alert: ours for alert in ids if (ours := commit.get(f"alert {alert}", _Raised))}
        replaced = known[self._name].replaced if self._name in known else None
        stale = replaced is not None and not _older(replaced, message.sent)
        everywhere = not any(info.areas for info in message.infos)
        if everywhere and places and alerts:
            # An update that names no area is for wherever the warning already is.
            places = dict.fromkeys((one.zone for one in alerts.values()), *places.values())

        changed = 0 if stale else sum(self._change(*item, places, everywhere) for item in alerts.items())
        fresh = {
            zone: wording
            for zone, wording in places.items()
            if not (stale or history or wording.over or wording.severity < self._rules.min_severity)
            and all(one.zone != zone for one in alerts.values())
        }
        for zone, wording in fresh.items():
            alerts.update([self._raise(zone, wording, f"cap {root}")])

        # A message for another district may cite one that is still in force in ours.
        replaces = bool(places) or message.msg_type == "Cancel"
        for name in names:
            one = known.get(name) or _Known(root=root)
            one.alerts = list(alerts)
            if replaces and name != self._name and not _older(message.sent, one.replaced):
                one.replaced = message.sent or one.replaced
            if name == self._name:
                one.elsewhere = not (places or everywhere or self._undecided)
            self._records[f"message {name}"] = one
        self._records |= {f"alert {alert}": one for alert, one in alerts.items()}

        if fresh or changed:
            counts = {"raised": len(fresh), "revised": changed}
            return " and ".join(
                f"{verb} {counted(count, 'alert')}" for verb, count in counts.items() if count
            )
        causes = {
            "a later message has replaced it": stale,
            "it had lapsed before this bridge first ran": history,
            "it is for another area": not places and not everywhere,
            "it is below min_severity": any(
                not one.over and one.severity < self._rules.min_severity for one in places.values()
            ),
            "it changes no alert here": True,
        }
        return f"raised nothing, since {next(cause for cause, holds in causes.items() if holds)}"

    def _raise(self, zone: str, wording: Wording, source: str) -> tuple[str, _Raised]:
        raised = _Raised(
            zone=zone,
            scope=self._rules.scope,
            source=source,
            type=wording.type,
            severity=self._severity(wording),
            message=wording.message,
            worded_by=self._name,
            sent=self._message.sent,
        )
        # One that comes too late is still shown, quietly, in case its sender's dates are wrong.
        if expired(wording.periods, self._now):
            raised.severity = QUIET_SEVERITY
        alert = _report(self._commit, self._rules.device, raised, wording.details, again=False)
        self._set_timer(alert, raised, wording)
        return alert, raised

    def _severity(self, wording: Wording) -> int:
        return severity_at(wording.periods, self._now)

    def _set_timer(self, alert: str, raised: _Raised, wording: Wording) -> None:
        if raised.severity < wording.severity or all(one.end for one in wording.periods):
            self._commit.put(f"timer {alert}", Timer(wording.periods, raised.severity, wording.details))
        else:
            self._commit.delete(f"timer {alert}")

    def _change(self, alert: str, raised: _Raised, places: dict[str, Wording], everywhere: bool) -> bool:
        message = self._message
        if _older(message.sent, raised.sent):
            return False
        wording = places.get(raised.zone) or self._undecided.get(raised.zone)
        ending = self._ending(raised, wording, everywhere)
        if ending is None and wording and expired(wording.periods, self._now):
            ending = "Expired"
        if ending is not None:
            if raised.over:
                return False
            self._commit.revise(
                self._rules.device, alert, message=f"{ending}: {raised.message}", restored=True
            )
            self._commit.delete(f"timer {alert}")
        elif wording is None:
            return False
        else:
            self._reword(alert, raised, wording)
        raised.over, raised.sent, raised.worded_by = ending is not None, message.sent, self._name
        return True

    def _reword(self, alert: str, raised: _Raised, wording: Wording) -> None:
        commit, device, before = self._commit, self._rules.device, raised.severity
        anew = self._message.msg_type == "Alert" and _older(raised.sent, self._message.sent)
        raised.severity, raised.message = self._severity(wording), wording.message
        if raised.over or anew:
            _report(commit, device, raised, wording.details, again=True)
        ours = commit.revise(
            device,
            alert,
            severity=None if raised.severity == before else raised.severity,
            message=wording.message,
            details=wording.details,
            restored=False,
        )
        # Another gateway's alert was closed before this one read of it, and now it is worse.
        if not ours and raised.severity > before:
            _report(commit, device, raised, wording.details, again=True)
        self._set_timer(alert, raised, wording)

    def _ending(self, raised: _Raised, wording: Wording | None, everywhere: bool) -> str | None:
        cited = raised.worded_by in self._earlier
        if self._message.msg_type == "Cancel":
            return "Cancelled by its sender" if cited or self._cites_ours or wording or everywhere else None
        if wording is not None:
            return "All clear, says its sender" if wording.over else None
        # One warning may be split into several updates, of which another can still be ours.
        moved = cited and not everywhere and raised.zone not in self._undecided
        return "No longer for this area, says its sender" if moved else None

    def _remember(self) -> None:
        """In a ring counted in messages, since a clock cannot be trusted to say what is old."""
        commit = self._commit
        serial = (commit.get("serial", int) or 0) + 1
        for key, record in self._records.items():
            record.serial = serial
            commit.put(key, record)
        slot = f"ring {serial % MAX_REMEMBERED}"
        for key in commit.get(slot, list[str]) or ():
            if (old := commit.get(key, _Record)) and old.serial <= serial - MAX_REMEMBERED:
                commit.delete(key)
        commit.put(slot, list(self._records))
        commit.put("serial", serial)
