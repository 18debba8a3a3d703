"""When an armed device raises its SOS. Time is handed in."""

from typing import Literal

Cause = Literal["button", "fall", "loud", "check-in"]
Sign = Cause | Literal["ok"]

MESSAGES: dict[Cause, str] = {
    "button": "",
    "fall": "A fall, and no answer since",
    "loud": "A loud noise, and no answer since",
    "check-in": "A check-in was missed",
}


class Triggers:
    """The button raises at once. All else begins a countdown, which the worker can cancel with "ok"."""

    def __init__(self, now: float, countdown: float, check_in: float | None) -> None:
        self._countdown, self._check_in = countdown, check_in
        self._checked_in = now
        self.suspected: Cause | None = None
        self._deadline = 0.0

    def notice(self, sign: Sign, now: float) -> None:
        if sign == "button":
            self.suspected, self._deadline = sign, now
        elif sign == "ok":
            # Nothing takes back the button.
            if self.suspected != "button":
                self.suspected, self._checked_in = None, now
        # A second bang must not put off the SOS for the first.
        elif self.suspected is None:
            self.suspected, self._deadline = sign, now + self._countdown

    def due(self, now: float) -> Cause | None:
        if self._check_in is not None and now - self._checked_in >= self._check_in:
            self.notice("check-in", now)
        return self.suspected if now >= self._deadline else None
