"""Carrying an alert, with its updates and their proofs, beyond the federation that decides it."""

from collections.abc import Hashable
from dataclasses import dataclass, field

from consensus._alert_state import Verdict
from consensus._bodies import DECISIVE, Raise
from consensus._envelope import NO_ALERT, Event, alert_id
from consensus._trust import Trust
from gossip import _budget, _hops
from gossip._authentication import proven
from gossip._frames import MAX_ITEMS, Ask, Offer, Offered, Parcel, bundles, write
from gossip._outbox import Item
from gossip._pruned import is_buried, is_stale
from gossip._reconcile import fingerprint
from gossip._state import Link, Station

MAX_TRACKED_ALERTS = 4096
MAX_STRANGER_BYTES = 64 * 1024 * 1024

_Accounts = list[tuple[Hashable, _budget.Rate]]


@dataclass
class _Held:
    """What a peer is known to hold of one alert."""

    events: set[bytes] = field(default_factory=set)
    hops: int | None = None


class Parcels:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._held: dict[bytes, dict[bytes, _Held]] = {}
        self.shortened: dict[bytes, None] = {}
        """Alerts that have come by a shorter way, and so may now go further."""

    def forget(self, link: Link) -> None:
        self._held.pop(link.peer, None)

    def _peer_holds(self, link: Link, alert: bytes) -> _Held:
        tracked = self._held.setdefault(link.peer, {})
        if alert not in tracked and len(tracked) >= MAX_TRACKED_ALERTS:
            del tracked[next(iter(tracked))]
        return tracked.setdefault(alert, _Held())

    def _outside(self, verdict: Verdict) -> list[Link]:
        return [link for link in self._station.links.values() if verdict.registry.fed not in link.shared]

    def spread(self, alert: bytes) -> None:
        verdict = self._station.ledger.verdict(alert)
        if verdict is not None and (links := self._outside(verdict)):
            reach = _hops.reach(self._station, verdict)
            for link in links:
                self._send(link, verdict, reach)

    def _send(self, link: Link, verdict: Verdict, reach: _hops.Reach) -> None:
        report = verdict.report
        alert = report.event.alert
        hops, circle = reach.over(link)
        if alert not in self._held.get(link.peer, ()) and (hops is None or not verdict.active):
            return
        if hops is None and report.body.scope != "open":
            return
        held = self._peer_holds(link, alert)
        events = [event for event in self._station.ledger.dossier(verdict) if event.id not in held.events]
        if hops is None:
            events = [event for event in events if event.kind != "raise"]
        shorter = hops is not None and (held.hops is None or hops < held.hops)
        raises = alert if any(event.kind == "raise" for event in events) and verdict.active else None
        origin = verdict.registry.trust.origin(report.raiser)
        queue = origin if self._station.fellow(origin) else b"strangers"
        for bundle in list(bundles(event.raw for event in events)) or [()] * shorter:
            link.outbox.urgent(queue, Item(write(Parcel(alert, bundle, hops, circle)), circle, raises=raises))
        held.events.update(event.id for event in events)
        if shorter:
            held.hops = hops

    def _fingerprint(self, verdict: Verdict) -> bytes:
        return fingerprint(sorted(event.id for event in self._station.ledger.dossier(verdict)))

    def offer(self, link: Link) -> None:
        """Open alerts are named even where they may not go, so that a close can find its way back here."""
        station, offered = self._station, []
        for alert in station.active:
            verdict = station.ledger.verdict(alert)
            if verdict is None or verdict.registry.fed in link.shared:
                continue
            hops, circle = _hops.reach(station, verdict).over(link)
            if hops is not None or verdict.report.body.scope == "open":
                offered.append(Offered(alert, self._fingerprint(verdict), hops, circle))
        for start in range(0, len(offered), MAX_ITEMS):
            link.send(Offer(tuple(offered[start : start + MAX_ITEMS])))

    def on_offer(self, link: Link, frame: Offer) -> None:
        station, wanted = self._station, []
        for offered in frame.alerts:
            verdict = station.ledger.verdict(offered.alert)
            if verdict is None:
                refused = station.settings.open_alerts == "ignore" and offered.circle is None
                # A pruned one is asked for once a link, in case something new has happened to it.
                if is_buried(station.records, offered.alert):
                    refused |= offered.alert in link.pruned or len(link.pruned) > MAX_TRACKED_ALERTS
                    link.pruned.update(() if refused else (offered.alert,))
                if offered.hops is not None and not refused:
                    wanted.append(offered.alert)
                continue
            self._note_hops(link, verdict, offered.hops, offered.circle)
            held = self._peer_holds(link, offered.alert)
            if offered.fingerprint == self._fingerprint(verdict):
                held.events.update(event.id for event in station.ledger.dossier(verdict))
            else:
                wanted.append(offered.alert)
                self._resend(link, verdict, has_reports=True)
        if wanted:
            link.send(Ask(tuple(wanted)))

    def on_ask(self, link: Link, frame: Ask) -> None:
        for alert in frame.alerts:
            if verdict := self._station.ledger.verdict(alert):
                self._resend(link, verdict, has_reports=False)

    def _resend(self, link: Link, verdict: Verdict, *, has_reports: bool) -> None:
        station, alert = self._station, verdict.report.event.alert
        if verdict.registry.fed in link.shared or not station.budgets.spend(1, (link.peer, _budget.REQUESTS)):
            return
        if held := self._held.get(link.peer, {}).get(alert):
            held.events = set(verdict.reports) if has_reports and len(verdict.reports) == 1 else set()
        self._send(link, verdict, _hops.reach(station, verdict))

    def _note_hops(self, link: Link, verdict: Verdict, hops: int | None, circle: bytes | None) -> None:
        report = verdict.report
        origin = verdict.registry.trust.origin(report.raiser)
        if hops is None or not self._in_scope(link, report.body, origin, hops, circle, _hops.limit(verdict)):
            return
        held = self._peer_holds(link, report.event.alert)
        held.hops = hops if held.hops is None else min(hops, held.hops)
        if _hops.note_arrival(self._station, report.event.alert, circle, hops):
            self.shortened[report.event.alert] = None

    def _in_scope(
        self, link: Link, report: Raise, origin: bytes, hops: int, circle: bytes | None, limit: int
    ) -> bool:
        if circle is None:
            return report.scope == "open" and 1 <= hops <= limit
        if circle not in link.shared:
            return False
        if report.scope == "open":
            return hops <= limit
        nodes = self._station.ledger.registry(circle).trust.nodes
        return hops == 0 and (origin if report.scope == "federated" else report.home) in nodes

    def on_parcel(self, link: Link, parcel: Parcel) -> None:
        station = self._station
        if parcel.alert == NO_ALERT:
            return
        events = list(station.parsed(parcel.events))
        known = station.ledger.verdict(parcel.alert)
        fed = known.registry.fed if known else events[0].fed if events else None
        fresh = [event for event in events if event.fed == fed and not station.ledger.holds(event)]
        if fed is not None and fresh:
            fresh = [event for event in fresh if station.genuine(event)]
            cause = self._take(link, parcel, fresh, station.ledger.registry(fed).preview(fresh), known)
            if cause is not None:
                station.dropped[cause] += 1
                return
        if verdict := station.ledger.verdict(parcel.alert):
            self._peer_holds(link, parcel.alert).events.update(
                e.id for e in events if station.ledger.holds(e)
            )
            self._note_hops(link, verdict, parcel.hops, parcel.circle)

    def _take(
        self, link: Link, parcel: Parcel, events: list[Event], preview: Trust, known: Verdict | None
    ) -> str | None:
        """Stores what is proven, or says why the whole parcel is refused."""
        station = self._station
        kept = [
            event
            for event in events
            if (event.alert == NO_ALERT or (event.alert == parcel.alert and event.kind in DECISIVE))
            and proven(station, event, preview)
        ]
        if len(kept) < len(events):
            station.dropped["unproven"] += len(events) - len(kept)
        reports = [(event, event.body) for event in kept if isinstance(event.body, Raise)]
        reports = [pair for pair in reports if alert_id(pair[0].fed, pair[0].author, pair[1]) == parcel.alert]
        if (
            known is None
            and all(is_stale(station.records, one, live=True) for one in kept if one.alert != NO_ALERT)
            and reports
        ):
            return "pruned"
        if known is not None:
            report, origin = known.report.body, known.registry.trust.origin(known.report.raiser)
            if report.scope != "open" and parcel.circle not in link.shared:
                return "out-of-scope"
        elif reports and parcel.hops is not None and (raiser := preview.signer(reports[0][0])):
            report, origin = reports[0][1], preview.origin(raiser)
            if not self._in_scope(link, report, origin, parcel.hops, parcel.circle, report.hops):
                return "out-of-scope"
        else:
            return "unproven"
        decisive = sum(event.alert != NO_ALERT for event in kept)
        if not station.budgets.spend(decisive, (parcel.alert, _budget.ONE_ALERT.times(_budget.RELAYED))):
            return "over-budget"
        cause = self._charge(
            link, parcel.alert, report, origin, sum(len(event.raw) for event in kept), new=known is None
        )
        if cause is None:
            for event in kept:
                station.add(event, link)
        return cause

    def _charge(
        self, link: Link, alert: bytes, report: Raise, origin: bytes, size: int, *, new: bool
    ) -> str | None:
        station, cost = self._station, _budget.units(size)
        policy, fellow = station.settings.open_alerts, station.fellow(origin)
        scanned = origin in station.origins
        if (
            new
            and report.scope == "open"
            and not fellow
            and (policy == "ignore" or (policy == "trusted" and not scanned))
        ):
            return "policy"
        accounts: _Accounts
        if fellow or scanned or report.scope != "open":
            payer = origin if fellow or scanned else link.peer
            accounts = [
                (("parcel", payer), _budget.GUESTS if fellow and not fellow.verified else _budget.VERIFIED)
            ]
            return None if station.budgets.spend(cost, *accounts) else "over-budget"
        stored = station.records.get("node", b"stranger-bytes", int) or 0
        # Updates may go on beyond the cap, so that the alerts already held can still be closed.
        if stored + size > MAX_STRANGER_BYTES * (1 if new else 2):
            return "stranger-cap"
        accounts = [("strangers", _budget.STRANGERS), (("stranger", link.peer), _budget.STRANGER)]
        if not station.budgets.spend(cost, *(accounts if new else [("updates", _budget.UPDATES)])):
            return "over-budget"
        station.records.put("node", b"stranger-bytes", stored + size)
        station.records.put("stranger", alert, size + (station.records.get("stranger", alert, int) or 0))
        return None
