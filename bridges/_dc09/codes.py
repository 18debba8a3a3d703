"""What an event code means, and which code stands for each type of alert."""

from collections.abc import Mapping
from typing import NamedTuple

from bridges._dc09.code_list import ARMING, JOURNAL_ONLY, ROWS, UNKNOWN
from bridges._dc09.payloads import NEW, RESTORE
from bridges._dc09.signal import UNREADABLE, Signal

# It may be a fire, and the panel will not send it again. So it must pass a siren's usual filter.
UNREADABLE_SEVERITY = 4

# Each pair is one meaning in SIA and in Contact ID.
_TEST_STARTS = (("FI", "604"), ("TS", "607"))
_PRE_ALARMS = (("FG", "118"), ("FG", "158"), ("BG", "138"))


class Meaning(NamedTuple):
    name: str
    type: str
    severity: int
    restores: tuple[str, ...] = ()
    """The SIA codes that end this condition. In Contact ID it is the same code, with qualifier 3."""


BUILT_IN = {
    code: Meaning(name, kind, severity, tuple(restores.split()))
    for (kind, severity), rows in ROWS.items()
    for name, codes, restores in rows
    for code in codes.split()
}


def unknown(code: str) -> Meaning:
    if code == UNREADABLE:
        return Meaning("Unreadable message", UNKNOWN, UNREADABLE_SEVERITY)
    # Every Contact ID code from 100 to 199 is some kind of alarm.
    severity = 3 if code.startswith("1") else 2
    return Meaning(f"Unknown code {code}", UNKNOWN, severity)


class Table:
    def __init__(self, overrides: Mapping[str, Meaning] | None = None) -> None:
        """A code that the overrides name as a restore is no longer an event of its own."""
        self.overrides = dict(overrides or {})
        taken = {restore for meaning in self.overrides.values() for restore in meaning.restores}
        self._meanings = {code: meaning for code, meaning in BUILT_IN.items() if code not in taken}
        self._meanings |= self.overrides
        self._ends: dict[str, list[str]] = {}
        for code, meaning in self._meanings.items():
            for restore in meaning.restores:
                if code.isalpha() and restore not in self._meanings:
                    self._ends.setdefault(restore, []).append(code)

    def ends(self, signal: Signal) -> list[str]:
        """The codes whose condition this signal ends; none unless it is a restore."""
        return [signal.code] if signal.qualifier == RESTORE else self._ends.get(signal.code, [])

    def meaning(self, signal: Signal) -> Meaning:
        ended = self.ends(signal)
        code = ended[0] if ended else signal.code
        meaning = self._meanings.get(code) or unknown(code)
        if not ended:
            return meaning
        name = "Armed" if meaning.type == ARMING else f"Restored ({meaning.name})"
        return Meaning(name, meaning.type, JOURNAL_ONLY)


def code_for(kind: str, *, contact_id: bool) -> str:
    """A type with no code of its own goes as a general alarm."""
    for code, meaning in BUILT_IN.items():
        # The codes that only go to the journal would tell a centre that nothing is wrong.
        usable = meaning.severity != JOURNAL_ONLY and meaning.type != UNKNOWN
        if usable and meaning.type == kind and code.isdigit() == contact_id:
            return code
    return "140" if contact_id else "UA"


def _translated(pairs: tuple[tuple[str, str], ...], code: object, *, contact_id: bool) -> str | None:
    for in_sia, in_contact_id in pairs:
        if code in (in_sia, in_contact_id):
            return in_contact_id if contact_id else in_sia
    return None


def as_pre_alarm(code: object, *, contact_id: bool) -> str | None:
    """The same warning in the given format, if the code is that of an alarm which is not yet confirmed."""
    return _translated(_PRE_ALARMS, code, contact_id=contact_id)


def as_test_start(code: object, *, contact_id: bool = False) -> str | None:
    """The same in the given format, if a panel says with this code that it is being tested."""
    return _translated(_TEST_STARTS, code, contact_id=contact_id)


def outgoing(code: str, point: int, *, restore: bool = False) -> Signal:
    if not code.isalpha():
        return Signal(code, str(point), qualifier=RESTORE if restore else NEW)
    if restore:
        code = next(iter(BUILT_IN.get(code, unknown(code)).restores), f"{code[0]}R")
    return Signal(code, str(point))
