"""One event, as a panel reports it in either format."""

from dataclasses import dataclass

MAX_DIGITS = 9
UNREADABLE = ""


@dataclass(slots=True)
class Signal:
    code: str
    """`UNREADABLE` if the data could not be read; `name` then holds the data."""
    address: str = ""
    area: int | None = None
    qualifier: int | None = None
    """Only Contact ID has one."""
    old: bool = False
    """The sender says that this is no news: it has reported it before, or it happened long ago."""
    name: str = ""
    module: int | None = None
    """The peripheral that the point is on. Each may number its points from 1."""
    happened: float | None = None
    """For a report that goes out late, its real time in seconds since 1970."""

    @property
    def point(self) -> int | None:
        return number(self.address)


def number(digits: str) -> int | None:
    return int(digits) if digits.isdecimal() and len(digits) <= MAX_DIGITS else None
