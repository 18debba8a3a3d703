"""Who may vote on an alert, and what a set of ballots is enough for."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from consensus._bodies import Choice, Policy, Raise, level_of
from consensus._chain import Member
from consensus._envelope import Event
from consensus._trust_log import TrustLog


@dataclass(frozen=True, slots=True)
class Cast:
    """A ballot that counts."""

    event: Event
    voter: Member
    choice: Choice
    bit: int
    past: int

    @property
    def level(self) -> int:
        return level_of(self.choice)


def one_each(casts: Iterable[Cast]) -> dict[bytes, Cast]:
    """Each voter's latest ballot; of two that have not seen each other, the more severe."""
    casts = sorted(casts, key=lambda cast: (cast.level, cast.event.id))
    superseded: dict[bytes, int] = {}
    for cast in casts:
        superseded[cast.voter.key] = superseded.get(cast.voter.key, 0) | cast.past
    return {cast.voter.key: cast for cast in casts if not cast.bit & superseded[cast.voter.key]}


class Electorate:
    """The rules in force for some reports of one alert. Where they differ, the strictest to lower apply."""

    def __init__(self, trust_log: TrustLog, reports: list[tuple[Event, Raise]], *, member: bool) -> None:
        self._trust_log = trust_log
        self._member = member
        reports = [one for one in reports if one[1].state] or reports
        self._report = reports[0][1]
        trust = trust_log.trust
        # An outsider holds only proofs, and a revoked raiser may have named a state in which nobody
        # else could ever close the alert. Both fall back on what is known now.
        self._named = [
            trust_log.membership_at(report.state) if member and trust.authority(event) else None
            for event, report in reports
        ]
        self.exact = not member or all(
            then or not report.state or not trust.authority(event)
            for then, (event, report) in zip(self._named, reports, strict=True)
        )
        self.policy: Policy = (self._named[0] or trust_log.membership).trust.policy
        self._size = max(
            len(then.voters(report)) if then else self._size_now(report)
            for then, (_, report) in zip(self._named, reports, strict=True)
        )
        self.lower_floor = max(1, min(self.policy.lower_floor, self._size))

    def _size_now(self, report: Raise) -> int:
        return len(self._trust_log.membership.voters(report)) if self._member else report.voters

    def admits(self, voter: Member) -> bool:
        """Leaving a zone later does not take back a ballot."""
        if not voter.is_voter:
            return False
        if not self._member or self._report.scope in ("federated", "open"):
            return True
        now = self._trust_log.membership
        return any(
            (then is not None and voter.key in then.audience(self._report))
            or now.joined_since(then, self._report, now.trust.successor(voter.key))
            for then in self._named
        )

    def may_lower(self, key: bytes) -> bool:
        members = (then.trust.members.get(key) for then in self._named if then)
        return all(member is not None and member.is_voter for member in members)

    def raise_floor(self, state: tuple[bytes, ...]) -> int:
        """Counted in the state that the decision names, which cannot be older than the alert's."""
        then = self._trust_log.membership_at(state + self._report.state) if self._member else None
        size = len(then.voters(self._report)) if then else self._size
        return max(1, min(self.policy.raise_floor, size))

    def raises(
        self, level: int, casts: Mapping[bytes, Cast], floor: int, present: Collection[bytes] = ()
    ) -> bool:
        backers = sum(cast.level >= level for cast in casts.values())
        part, whole = self.policy.raise_share
        return backers >= floor and backers * whole > part * len({*casts, *present})

    def lowerers(self, level: int, casts: Mapping[bytes, Cast]) -> list[Cast]:
        return [cast for key, cast in casts.items() if cast.level <= level and self.may_lower(key)]

    def lowers(self, level: int, casts: Mapping[bytes, Cast], present: Collection[bytes] = ()) -> bool:
        backers = len(self.lowerers(level, casts))
        against = {key for key, cast in casts.items() if cast.level > level}
        silent = {key for key in present if key not in casts}
        part, whole = self.policy.lower_share
        return backers >= self.lower_floor and backers * whole >= part * (backers + len(against | silent))
