"""Scenario files: a venue, what happens there, and what goes wrong."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct

from consensus._bodies import Hops, Message, Name, Scope, Severity
from consensus._names import normalise
from node._base.errors import Refusal
from node._base.toml import read_toml

MAX_NODES = 2000
# Three voters, one who may be away, and one who may be dismissed.
SCRIPT_NODES = 5

Chance = Annotated[float, Meta(ge=0, le=1)]
Few = Annotated[int, Meta(ge=0, le=1000)]
Seconds = Annotated[float, Meta(ge=0, le=86400)]
Trick = Literal["equivocate", "back-date", "replay", "withhold"]


class Section(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    pass


class Network(Section, kw_only=True, frozen=True):
    loss: Annotated[float, Meta(ge=0, le=0.5)] = 0.0
    reorder: Chance = 0.0
    slow_nodes: Few = 0
    slow_bits_per_second: Annotated[int, Meta(ge=1000, le=10**9)] = 100_000
    firewalled: Few = 0
    delay_ms: tuple[Annotated[float, Meta(ge=0.1, le=2000)], Annotated[float, Meta(ge=0.1, le=2000)]] = (
        2,
        20,
    )


class Faults(Section, kw_only=True, frozen=True):
    partitions: Few = 0
    crashes: Few = 0
    churn: Annotated[float, Meta(ge=0, le=0.5)] = 0.0
    clock_jumps: Few = 0
    dishonest: Few = 0
    tricks: tuple[Trick, ...] = ("equivocate", "back-date", "replay", "withhold")
    revocations: Few = 0
    restores: Few = 0
    stranger_floods: Annotated[int, Meta(ge=0, le=10)] = 0


class People(Section, kw_only=True, frozen=True):
    confirm: Chance = 0.9
    vote: Chance = 0.5
    moves: Few = 0
    authorities: Few = 0
    newcomers: Few = 0
    dismissals: Few = 0
    reaction_seconds: Seconds = 8.0


class ZonePlan(Section, kw_only=True, frozen=True):
    name: Name
    share: Chance = 0.5
    by_invitation: bool = False


class AlertPlan(Section, kw_only=True, frozen=True):
    zone: Name
    at: Seconds = 0.0
    type: Name = "fire"
    severity: Severity = 3
    scope: Scope = "zone"
    hops: Hops | None = None
    message: Message = "Simulated alert"


class Scenario(Section, kw_only=True, frozen=True):
    nodes: Annotated[int, Meta(ge=2, le=MAX_NODES)]
    strangers: Annotated[int, Meta(ge=0, le=10)] = 0
    seconds: Seconds = 30.0
    round_seconds: Annotated[int, Meta(ge=1, le=3600)] = 60
    random_alerts: Few = 0
    scripted_alerts: Few = 0
    days: Annotated[int, Meta(ge=0, le=3650)] = 0
    busy_days: Few = 0
    keep_days: Annotated[int, Meta(ge=1, le=3650)] = 90
    network: Network = Network()
    faults: Faults = Faults()
    people: People = People()
    zone: Annotated[tuple[ZonePlan, ...], Meta(min_length=1, max_length=100)] = (ZonePlan(name="hall"),)
    alert: Annotated[tuple[AlertPlan, ...], Meta(max_length=1000)] = ()

    @property
    def is_scripted(self) -> bool:
        return bool(self.scripted_alerts or self.busy_days or self.people.dismissals or self.faults.restores)

    def fault(self) -> str | None:
        names = [normalise(zone.name) for zone in self.zone]
        if len(set(names)) < len(names):
            return "two zones have the same name"
        for number, alert in enumerate(self.alert, 1):
            if normalise(alert.zone) not in names:
                return f"alert {number} is in the zone {alert.zone}, and the zones are {', '.join(names)}"
            if alert.at > self.seconds:
                return f"alert {number} comes after the scenario's {self.seconds:g} seconds"
            if alert.hops is not None and alert.scope != "open":
                return f"alert {number} has a hop limit, and only scope open takes one"
        if self.faults.dishonest + self.people.authorities >= self.nodes:
            return "there must be more nodes than dishonest members and authorities together"
        if self.faults.revocations > self.faults.dishonest:
            return "only dishonest members are revoked, and there are more revocations than those"
        if self.busy_days > self.days:
            return "there are more busy days than days"
        if self.is_scripted and self.nodes - self.faults.dishonest < SCRIPT_NODES:
            return f"scripted alerts, busy days, dismissals and restores need {SCRIPT_NODES} honest nodes"
        if max(self.network.slow_nodes, self.network.firewalled) >= self.nodes:
            return "there must be more nodes than slow or firewalled ones"
        return None


_ZONES = (
    ZonePlan(name="hall"),
    ZonePlan(name="yard", share=0.3),
    ZonePlan(name="staff", share=0.3, by_invitation=True),
)

STORM = Scenario(
    nodes=20,
    strangers=2,
    seconds=18,
    round_seconds=4,
    random_alerts=2,
    scripted_alerts=2,
    days=4,
    keep_days=2,
    network=Network(loss=0.05, reorder=0.05, slow_nodes=1, firewalled=3),
    faults=Faults(
        partitions=2, crashes=4, clock_jumps=3, dishonest=3, revocations=1, restores=1, stranger_floods=1
    ),
    people=People(
        confirm=0.1, vote=0.4, moves=2, authorities=3, newcomers=1, dismissals=1, reaction_seconds=4
    ),
    zone=_ZONES,
)

YEAR = Scenario(
    nodes=6,
    strangers=1,
    seconds=0,
    round_seconds=10,
    days=365,
    busy_days=24,
    keep_days=60,
    people=People(confirm=0.3, vote=0, authorities=1, reaction_seconds=1),
    zone=_ZONES,
)


def crowd(nodes: int) -> Scenario:
    """One alert that everyone confirms, with 20% loss and a tenth of the nodes down at any time."""
    return Scenario(
        nodes=nodes,
        seconds=20,
        network=Network(loss=0.2),
        faults=Faults(churn=0.1),
        people=People(confirm=1, vote=0),
        zone=(ZonePlan(name="hall", share=0),),
        alert=(AlertPlan(zone="hall", scope="federated", at=5),),
    )


def load(path: Path) -> Scenario:
    scenario = read_toml(path, Scenario)
    if fault := scenario.fault():
        raise Refusal(f"{path}: {fault}.")
    return scenario
