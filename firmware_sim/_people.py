"""The generic agent: simulated people who raise, join, move, confirm and vote."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from consensus._bodies import DEFAULT_HOPS, Choice
from consensus._names import normalise
from firmware_sim._mesh import SimNode
from firmware_sim._scenario import AlertPlan
from firmware_sim._venue import Raised, Venue
from node._alerts import ops as alerts
from node._base.errors import Forbidden, Refusal
from node._core.journal import ALARM
from node._zones import ops as zones

CHOICES: tuple[Choice, ...] = (1, 2, 3, 4, 5, "cancel", "resolve")
AGREEMENT = 0.8
MAX_REACTIONS = 2


class Crowd:
    def __init__(self, venue: Venue) -> None:
        self._venue, self._mesh, self._random = venue, venue.mesh, venue.mesh.random
        self._habits = venue.scenario.people
        self._read: dict[SimNode, int] = {}
        self._reactions: Counter[tuple[SimNode, bytes]] = Counter()
        self._opinions: dict[tuple[bytes, int], Choice] = {}
        self.first_alarms: dict[bytes, dict[SimNode, float]] = {}
        self.busy = 0
        """How many people are about to do something."""
        self._end = self._mesh.now + venue.scenario.seconds
        for node in venue.members:
            node.on_step = self._listen
        scenario = venue.scenario
        for plan in (*scenario.alert, *(self._random_plan() for _ in range(scenario.random_alerts))):
            self._mesh.after(plan.at, partial(self._raise, plan))
        for _ in range(self._habits.moves):
            self._mesh.after(self._random.uniform(0, scenario.seconds), self._move)

    def _random_plan(self) -> AlertPlan:
        pick = self._random
        scope: Any = pick.choice(("zone", "zone", "system", "federated", "open"))
        return AlertPlan(
            zone=pick.choice(list(self._venue.zone_memberships)),
            at=pick.uniform(0, self._venue.scenario.seconds * 0.7),
            severity=pick.randint(1, 5),
            scope=scope,
            hops=pick.randint(0, 3) if scope == "open" else None,
        )

    def _raise(self, plan: AlertPlan) -> None:
        venue, zone = self._venue, normalise(plan.zone)
        able = [
            node
            for node in venue.honest
            if node.up and (zone not in venue.sealed or node in venue.zone_memberships[zone])
        ]
        if not able:
            return
        fields = {name: getattr(plan, name) for name in ("type", "severity", "scope", "hops", "message")}
        try:
            name = bytes.fromhex(self._random.choice(able).do(alerts.raise_alert, zone=zone, **fields)["id"])
        except Forbidden:
            # Its node has not yet heard that it was admitted. What was refused is not promised.
            return
        hops = 0 if plan.scope != "open" else DEFAULT_HOPS if plan.hops is None else plan.hops
        venue.raised.append(Raised(name, zone, plan.scope, hops, plan.severity, self._mesh.now))

    def _move(self) -> None:
        venue = self._venue
        node, zone = self._random.choice(venue.honest), self._random.choice(list(venue.zone_memberships))
        seated = node in venue.zone_memberships[zone]
        if zone in venue.sealed:
            if not venue.founder.up or node is venue.founder:
                return
            venue.founder.do(zones.admit, zone=zone, member=node.name, admitted=not seated)
        elif node.up:
            node.do(zones.leave_zone if seated else zones.join_zone, zone=zone)
        else:
            return
        venue.zone_memberships[zone] ^= {node}

    def _listen(self, node: SimNode) -> None:
        journal = node.disk.journal
        start, self._read[node] = self._read.get(node, 0), len(journal)
        for entry in journal[start:]:
            if entry.name == ALARM and entry.alert:
                self.first_alarms.setdefault(entry.alert, {}).setdefault(node, self._mesh.now)
                self._react(node, entry.alert)

    def _react(self, node: SimNode, alert: bytes) -> None:
        chance = self._random.random
        if chance() < self._habits.confirm:
            self._soon(node, alerts.confirm, id=alert.hex())
        self._reactions[node, alert] += 1
        if self._mesh.now > self._end or self._reactions[node, alert] > MAX_REACTIONS:
            return
        if chance() < self._habits.vote:
            self._soon(node, alerts.vote, id=alert.hex(), choice=self._opinion(node, alert))
        if node in self._venue.authorities and chance() < self._habits.vote:
            self._soon(node, alerts.set_alert, id=alert.hex(), choice=self._random.choice(CHOICES))

    def _opinion(self, node: SimNode, alert: bytes) -> Choice:
        """People who can reach each other mostly agree, so the sides of a partition decide differently."""
        side = next(n for n, other in enumerate(self._venue.members) if self._mesh.reachable(node, other))
        shared = self._opinions.setdefault((alert, side), self._random.choice(CHOICES))
        return shared if self._random.random() < AGREEMENT else self._random.choice(CHOICES)

    def _soon(self, node: SimNode, operation: Callable[..., object], **fields: object) -> None:
        def act() -> None:
            if not node.up:
                self._mesh.after(1, act)
                return
            self.busy -= 1
            # They may have left the zone, or been revoked, since the alarm.
            with suppress(Refusal):
                node.do(operation, **fields)

        self.busy += 1
        self._mesh.after(self._random.uniform(0, self._habits.reaction_seconds), act)
