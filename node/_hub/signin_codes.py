"""One-time sign-in codes and their PINs. In memory only, so a restart cannot reset a count of failures."""

import hmac
import math
from dataclasses import dataclass

from gossip._timers import Clock
from node._base.errors import Forbidden, NotFound
from node._hub import limits


@dataclass
class _Code:
    key: bytes
    pin: str
    expires: float
    failures: int = 0
    not_before: float = 0.0
    taken_by: str | None = None


class SigninCodes:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._open: dict[str, _Code] = {}

    def issue(self, key: bytes) -> tuple[str, str]:
        """A code and its PIN. They replace that person's earlier ones."""
        self.withdraw(key)
        if len(self._open) >= limits.MAX_SIGNIN_CODES:
            del self._open[next(iter(self._open))]
        code, number = self._clock.random(16).hex(), int.from_bytes(self._clock.random(16))
        pin = f"{number % 10**limits.PIN_DIGITS:0{limits.PIN_DIGITS}}"
        self._open[code] = _Code(key, pin, self._clock.now() + limits.SIGNIN_SECONDS)
        return code, pin

    def withdraw(self, key: bytes) -> None:
        self._open = {code: ticket for code, ticket in self._open.items() if ticket.key != key}

    def redeem(self, code: str, pin: str, tap: str) -> bytes:
        """Whose it is. Only the very tap that used it may ask again, in case its answer was lost."""
        ticket, now = self._open.get(code), self._clock.now()
        if ticket is None or now >= ticket.expires or ticket.taken_by not in (None, tap):
            raise NotFound("This sign-in code is used or out of date; ask for a new one.")
        if now < ticket.not_before:
            raise limits.TooFast(f"Too many wrong PINs; wait {math.ceil(ticket.not_before - now)} s.")
        if not hmac.compare_digest(pin.encode(), ticket.pin.encode()):
            ticket.failures += 1
            if ticket.failures >= limits.FREE_FAILURES:
                doublings = ticket.failures - limits.FREE_FAILURES
                ticket.not_before = now + limits.FIRST_DELAY_SECONDS * 2**doublings
            raise Forbidden("That is not the PIN.")
        ticket.taken_by = tap
        return ticket.key
