"""What can be done to the simulated panel, as lines of a script or as keys."""

import re
from typing import NamedTuple

from node._base.errors import Refusal

MAX_SCRIPT_BYTES = 1024 * 1024

# Each word, what may follow it, and what is meant if nothing does.
_POINT = ("[0-9]{1,3}", "a point from 0 to 999", "1")
_PATH = ("primary|secondary", "primary or secondary", "")
_GRAMMAR = {
    "alarm": _POINT,
    "restore": _POINT,
    "fault": _POINT,
    "repair": _POINT,
    "mains": ("off|on", "off or on", ""),
    "cut": _PATH,
    "mend": _PATH,
    "wait": (r"[0-9]{1,6}(\.[0-9]{1,6})?", "a number of seconds, such as 2 or 0.5", ""),
}
KEY_HELP = (
    "Keys: 1-9 choose the point; a alarm; r restore; q quit.",
    "These switch on and off: f fault; m mains loss; p cut the primary; s cut the secondary.",
)


class Step(NamedTuple):
    verb: str
    what: str


def parse(text: str, source: object, paths: int) -> list[Step]:
    """All of it is checked before any of it is sent."""
    steps = []
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := line.partition("#")[0].lower().split()):
            continue
        place = f"{source}, line {number}"
        if words[0] not in _GRAMMAR:
            raise Refusal(f"{place}: {words[0][:40]} is not one of {', '.join(_GRAMMAR)}.")
        pattern, wanted, default = _GRAMMAR[words[0]]
        what = " ".join(words[1:]) or default
        if not re.fullmatch(pattern, what):
            raise Refusal(f"{place}: {words[0]} takes {wanted}.")
        if what == "secondary" and paths < 2:
            raise Refusal(f"{place}: there is no secondary path; give --secondary.")
        steps.append(Step(words[0], what))
    if not steps:
        raise Refusal(f"{source} has nothing to do; write a line such as `alarm 7`.")
    return steps


class Keypad:
    def __init__(self, paths: int) -> None:
        self._paths = paths
        self._point = "1"
        self._switched: set[Step] = set()

    def press(self, key: str) -> Step | None:
        if key in set("123456789"):
            self._point = key
        point = self._point
        switches = {
            "f": (Step("fault", point), Step("repair", point)),
            "m": (Step("mains", "off"), Step("mains", "on")),
            "p": (Step("cut", "primary"), Step("mend", "primary")),
        }
        if self._paths > 1:
            switches["s"] = (Step("cut", "secondary"), Step("mend", "secondary"))
        if key in switches:
            on, off = switches[key]
            self._switched ^= {on}
            return on if on in self._switched else off
        return {"a": Step("alarm", point), "r": Step("restore", point)}.get(key)
