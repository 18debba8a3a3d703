"""What goes wrong in a run: partitions, crashes, clock jumps and dishonest members."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from consensus import _rounds
from consensus._alert_state import AlertState
from consensus._bodies import Ballot, Decision, Order
from firmware_sim._mesh import SimNode
from firmware_sim._people import CHOICES
from firmware_sim._venue import Venue
from gossip._frames import Events
from node._base.errors import Refusal
from node._core.core import Core
from node._trust import revoke as revocation

TRICKS_EACH = 4
CHURN_SECONDS = 5.0


class Faults:
    def __init__(self, venue: Venue) -> None:
        self._venue, self._mesh, self._random = venue, venue.mesh, venue.mesh.random
        self._seconds, faults = venue.scenario.seconds, venue.scenario.faults
        self._over = False
        self._sometime(faults.partitions, self._partition)
        self._sometime(faults.crashes, self._crash)
        self._sometime(faults.clock_jumps, self._jump)
        tricks = {
            "equivocate": self._equivocate,
            "back-date": self._back_date,
            "replay": self._replay,
            "withhold": self._withhold,
        }
        for liar in venue.dishonest:
            for _ in range(TRICKS_EACH if faults.tricks else 0):
                self._sometime(1, partial(self._trick, liar, tricks[self._random.choice(faults.tricks)]))
        for liar in venue.dishonest[: faults.revocations]:
            self._sometime(1, partial(self._revoke, liar))
        if faults.churn:
            self._churn([])

    def end(self) -> None:
        """Heals all but loss, delay and wrong clocks: a promise holds once any path exists."""
        self._over = True
        self._mesh.split()
        for node in self._mesh.nodes:
            node.doomed = node.withholds = False
            self._revive(node)

    def _sometime(self, times: int, action: Callable[[], None]) -> None:
        for _ in range(times):
            self._mesh.after(self._random.uniform(0, self._seconds * 0.9), action)

    def _a_while(self) -> float:
        return self._random.uniform(0.1, 0.6) * self._seconds

    def _partition(self) -> None:
        nodes = self._mesh.nodes
        self._mesh.split(self._random.sample(nodes, self._random.randint(1, len(nodes) - 1)))
        self._mesh.after(self._a_while(), self._mesh.split)

    def _revive(self, node: SimNode) -> None:
        node.doomed = False
        if not node.up:
            node.restart()

    def _crash(self) -> None:
        node = self._random.choice(self._mesh.nodes)
        if self._random.random() < 0.5:
            node.doomed = True
        else:
            node.crash()
        self._mesh.after(self._a_while(), partial(self._revive, node))

    def _churn(self, down: list[SimNode]) -> None:
        if self._over:
            return
        for node in down:
            self._revive(node)
        nodes = self._venue.members
        down = self._random.sample(nodes, round(len(nodes) * self._venue.scenario.faults.churn))
        for node in down:
            node.crash()
        self._mesh.after(CHURN_SECONDS, partial(self._churn, down))

    def _jump(self) -> None:
        self._random.choice(self._mesh.nodes).set_year(self._random.choice((1970, 2001, 2040)))

    def _revoke(self, liar: SimNode) -> None:
        if self._venue.founder.up:
            self._venue.founder.do(revocation.revoke, name=liar.name)
            self._venue.revoked.append(liar)

    def _trick(self, liar: SimNode, trick: Callable[[SimNode, Core, AlertState], None]) -> None:
        ledger = liar.core.state.ledger
        known = [
            alert_state for raised in self._venue.raised if (alert_state := ledger.alert_state(raised.id))
        ]
        if liar.up and known:
            with suppress(Refusal):
                liar.write(lambda core: trick(liar, core, self._random.choice(known)))

    def _equivocate(self, liar: SimNode, core: Core, alert_state: AlertState) -> None:
        """Two ballots that know nothing of each other, and a close that cites only what suits it."""
        number, refs = _rounds.open_round(alert_state), _rounds.frontier(alert_state)
        for choice in self._random.sample(CHOICES, 2):
            core.signer.follow_up(liar.key, Ballot(number, choice), alert_state, refs)
        level = self._random.choice((0, 0, 1, None))
        cited = tuple(cast.event.id for cast in alert_state.casts[number] if cast.level <= (level or 0))
        core.signer.follow_up(liar.key, Decision(number, level), alert_state, cited)

    def _back_date(self, liar: SimNode, core: Core, alert_state: AlertState) -> None:
        """Speaks from 1970, as if nothing had happened since the report, and with an authority it lacks."""
        liar.set_year(1970)
        refs = (alert_state.report.event.id,)
        ballot = core.signer.follow_up(liar.key, Ballot(1, "cancel"), alert_state, refs)
        core.signer.follow_up(liar.key, Decision(1, 0), alert_state, (ballot.id,))
        core.signer.follow_up(liar.key, Order(1, "cancel"), alert_state, refs)

    def _replay(self, liar: SimNode, core: Core, alert_state: AlertState) -> None:
        """Sends old events again, and spends old ballots in the current round."""
        events = [step.event for step in alert_state.steps.values()]
        for link in core.state.links.values():
            link.send(Events(tuple(event.raw for event in events[:50])))
        old = tuple(cast.event.id for casts in alert_state.casts.values() for cast in casts if not cast.level)
        refs = tuple(dict.fromkeys((*_rounds.frontier(alert_state), *old[:100])))
        core.signer.follow_up(liar.key, Decision(_rounds.open_round(alert_state), 0), alert_state, refs)

    def _withhold(self, liar: SimNode, core: Core, alert_state: AlertState) -> None:
        """Keeps its links, and passes nothing on."""
        liar.withholds = True
        self._mesh.after(self._a_while(), partial(setattr, liar, "withholds", False))
