"""What one message does to our alerts, given those that came before it, in whatever order."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from hashlib import sha256

import msgspec
from msgspec import Struct

from bridges import Commit, Device
from bridges._cap.message import Message
from bridges._cap.placing import Wording
from bridges.toolkit import counted, short_hash

MAX_REMEMBERED = 50_000
IN_FORCE_WITHOUT_EXPIRY = timedelta(days=1)


class _Record(Struct, kw_only=True):
    serial: int = 0
    """That of the last message to touch it, with which it is forgotten."""


class _Known(_Record, kw_only=True):
    """A message that has been read, or that another has referred to."""

    root: str
    alerts: list[str] = []
    replaced: datetime | None = None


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


def has_read(commit: Commit, key: str) -> bool:
    return commit.get(key, _Record) is not None


def lapsed(message: Message, now: datetime) -> bool:
    if message.infos and all(info.expires for info in message.infos):
        return all(info.expires and info.expires < now for info in message.infos)
    return message.sent is not None and now - message.sent > IN_FORCE_WITHOUT_EXPIRY


def _older(sent: datetime | None, than: datetime | None) -> bool:
    return sent is not None and than is not None and sent < than


class Tracker:
    """For one message, in one transaction."""

    def __init__(self, commit: Commit, rules: Rules, message: Message) -> None:
        self._commit, self._rules, self._message = commit, rules, message
        self._name = _name(message.sender, message.identifier)
        references = () if message.msg_type == "Alert" else message.references
        oldest_first = sorted(references, key=lambda one: one.sent.timestamp() if one.sent else 0.0)
        self._earlier = [_name(one.sender, one.identifier) for one in oldest_first]
        self._records: dict[str, _Record] = {}

    def apply(self, key: str, places: dict[str, Wording], *, history: bool) -> str:
        """Returns what was done, in words, and notes that in the journal."""
        message = self._message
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

    def _follow(self, places: dict[str, Wording], history: bool) -> str:
        message, commit = self._message, self._commit
        names = [*self._earlier, self._name]
        known = {name: one for name in names if (one := commit.get(f"message {name}", _Known))}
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
        replaces = bool(places) or (everywhere and message.msg_type == "Cancel")
        for name in names:
            one = known.get(name) or _Known(root=root)
            one.alerts = list(alerts)
            if replaces and name != self._name and not _older(message.sent, one.replaced):
                one.replaced = message.sent or one.replaced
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
            severity=wording.severity,
            message=wording.message,
            worded_by=self._name,
            sent=self._message.sent,
        )
        return self._report(raised, wording, again=False), raised

    def _report(self, raised: _Raised, wording: Wording, *, again: bool) -> str:
        return self._commit.report(
            self._rules.device,
            wording.message,
            zone=raised.zone,
            type=raised.type,
            severity=wording.severity,
            scope=raised.scope,
            source=raised.source,
            details=wording.details,
            again=again,
        ).alert

    def _change(self, alert: str, raised: _Raised, places: dict[str, Wording], everywhere: bool) -> bool:
        message, wording, device = self._message, places.get(raised.zone), self._rules.device
        if _older(message.sent, raised.sent):
            return False
        ending = self._ending(raised, places, everywhere)
        if ending is not None:
            if raised.over:
                return False
            self._commit.revise(device, alert, message=f"{ending}: {raised.message}", restored=True)
        elif wording is None:
            return False
        else:
            anew = message.msg_type == "Alert" and _older(raised.sent, message.sent)
            if raised.over or anew:
                self._report(raised, wording, again=True)
            ours = self._commit.revise(
                device,
                alert,
                severity=None if wording.severity == raised.severity else wording.severity,
                message=wording.message,
                details=wording.details,
                restored=False,
            )
            # Another gateway's alert was closed before this one read of it, and now it is worse.
            if not ours and wording.severity > raised.severity:
                self._report(raised, wording, again=True)
            raised.severity, raised.message = wording.severity, wording.message
        raised.over, raised.sent, raised.worded_by = ending is not None, message.sent, self._name
        return True

    def _ending(self, raised: _Raised, places: dict[str, Wording], everywhere: bool) -> str | None:
        wording = places.get(raised.zone)
        if self._message.msg_type == "Cancel":
            return "Cancelled by its sender" if wording or everywhere else None
        if wording is not None:
            return "All clear, says its sender" if wording.over else None
        # One warning may be split into several updates, of which another can still be ours.
        moved = not everywhere and raised.worded_by in self._earlier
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
