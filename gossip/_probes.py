"""Asking every node of a federation to answer, however many links away it is."""

from dataclasses import dataclass, field
from functools import partial

from nacl.exceptions import BadSignatureError
from nacl.signing import VerifyKey

from consensus._cbor import encode
from gossip._budget import REQUESTS
from gossip._frames import Echo, Probe
from gossip._state import Link, Station

PROBE_SECONDS = 30.0


@dataclass(frozen=True, slots=True)
class Answer:
    round_trip: float
    links: int
    skew: float


@dataclass
class Survey:
    fed: bytes
    began: float
    source: Link | None
    answers: dict[bytes, Answer] = field(default_factory=dict)


def _signed(nonce: bytes, time: int) -> bytes:
    return encode(["tocsin echo", nonce, time])


class Probes:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._surveys: dict[bytes, Survey] = {}

    def start(self, fed: bytes) -> Survey:
        """The survey fills as the answers come."""
        return self._pass_on(Probe(fed, self._station.world.random(16)), None)

    def _pass_on(self, probe: Probe, source: Link | None) -> Survey:
        station = self._station
        survey = self._surveys[probe.nonce] = Survey(probe.fed, station.world.now(), source)
        station.timers.after(PROBE_SECONDS, ("probe", probe.nonce), partial(self._surveys.pop, probe.nonce))
        for link in station.neighbours(probe.fed):
            if link is not source:
                link.send_later(probe, probe.fed)
        return survey

    def on_probe(self, link: Link, probe: Probe) -> None:
        station = self._station
        if probe.fed not in link.shared or probe.nonce in self._surveys:
            return
        if station.budgets.spend(10, (("probes", link.peer), REQUESTS)):
            self._pass_on(probe, link)
            time = max(0, station.world.wall())
            signature = station.signer.sign(_signed(probe.nonce, time)).signature
            link.send_later(Echo(probe.nonce, station.key, time, signature, 1), probe.fed)

    def on_echo(self, link: Link, echo: Echo) -> None:
        station, survey = self._station, self._surveys.get(echo.nonce)
        if survey is None or survey.fed not in link.shared or echo.node in survey.answers:
            return
        if echo.node not in station.ledger.registry(survey.fed).trust.nodes:
            return
        try:
            VerifyKey(echo.node).verify(_signed(echo.nonce, echo.time), echo.signature)
        except BadSignatureError:
            station.dropped["forged"] += 1
            return
        round_trip = station.world.now() - survey.began
        skew = (echo.time - station.world.wall()) / 1000 + round_trip / 2
        survey.answers[echo.node] = Answer(round_trip, echo.links, skew)
        if survey.source is not None:
            back = Echo(echo.nonce, echo.node, echo.time, echo.signature, min(echo.links + 1, 10_000))
            survey.source.send_later(back, survey.fed)
