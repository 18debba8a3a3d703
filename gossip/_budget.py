"""Rate budgets. What exceeds one stays with its sender, who offers it again later."""

from collections.abc import Hashable
from typing import NamedTuple

from gossip._timers import Clock

UNIT_BYTES = 512
MAX_BUCKETS = 4096


class Rate(NamedTuple):
    burst: float
    per_second: float

    def times(self, factor: int) -> "Rate":
        return Rate(self.burst * factor, self.per_second * factor)


# In units: an event costs one for each 512 bytes begun.
VERIFIED = Rate(20_000, 5)  # each verified author, straight from its node
GUESTS = Rate(4_000, 2)  # all the guests of one sponsor together
UNKNOWN = Rate(4_000, 1)  # events whose grant has not come yet, from one link
# Judging an alert costs more than its number of events, so those have a budget too, at one unit each.
ONE_ALERT = Rate(1_000, 1 / 60)  # reports, ballots and rulings from one account
ONE_ALERT_RELAYED = 2  # times as much through a relay
ONE_HISTORY = Rate(2_000, 1 / 60)  # the same as history, from one link
FREE_EVENTS = 20  # an alert's first few are not counted
RELAYED = 10  # times as much through a relay, which has applied the budget already
RISES = Rate(100, 0.2)  # one account's reserve for raising alerts to one level
CLOSINGS = Rate(2_000, 2)  # the proofs that pruned alerts are over, sent on one link
ONE_CLOSING = Rate(1, 0.2)  # times that one of them is sent
STRANGERS = Rate(600, 0.2)  # new alerts from all strangers together
STRANGER = Rate(300, 0.1)  # the same from one link, so that one stranger cannot spend it all
UPDATES = Rate(2_000, 0.2)  # updates to strangers' alerts, and proofs
STRANGER_TRAFFIC = Rate(4_000, 500)  # all bytes from all strangers; over it, reading pauses
STRANGER_WORK = Rate(2, 0.1)  # the same, in seconds of processor time
REQUESTS = Rate(2_000, 20)  # probes and requests for alerts from one link, one unit each


def units(size: int) -> int:
    return -(-size // UNIT_BYTES)


class Budgets:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._buckets: dict[Hashable, tuple[float, float]] = {}

    def _balance(self, name: Hashable, rate: Rate) -> float:
        now = self._clock.now()
        balance, then = self._buckets.get(name, (rate.burst, now))
        return min(rate.burst, balance + (now - then) * rate.per_second)

    def _charge(self, name: Hashable, rate: Rate, cost: float) -> float:
        balance = self._balance(name, rate) - cost
        self._buckets.pop(name, None)
        self._buckets[name] = (balance, self._clock.now())
        if len(self._buckets) > MAX_BUCKETS:
            del self._buckets[next(iter(self._buckets))]
        return balance

    def spend(self, cost: float, *accounts: tuple[Hashable, Rate]) -> bool:
        """Charges every account, or none."""
        if any(self._balance(*account) < cost for account in accounts):
            return False
        for account in accounts:
            self._charge(*account, cost)
        return True

    def has_credit(self, name: Hashable, rate: Rate) -> bool:
        return self._balance(name, rate) > 0

    def wait(self, cost: float, name: Hashable, rate: Rate) -> float:
        """Charges regardless, and returns the seconds until the debt is paid."""
        return max(0.0, -self._charge(name, rate, cost) / rate.per_second)
