"""What the fold makes of events that no honest node would issue."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from consensus import _rounds
from consensus._bodies import Ballot, Decision, Device, Order, Revise
from consensus._history import arrange
from tests.support.events import Federation, key

CHOICES = [1, 2, 3, 4, 5, "cancel", "resolve"]


@pytest.fixture
def fed():
    fed = Federation("a")
    for name in "bcde":
        fed.grant("a", name)
    return fed


def ballots(fed, number, choices, *refs):
    return [fed.about(name, Ballot(number, choice), *refs) for name, choice in choices.items()]


def cancels(fed, number, *refs):
    return ballots(fed, number, dict.fromkeys("abc", "cancel"), *refs)


def test_a_decision_needs_its_ballots(fed):
    report = fed.report("a")
    fed.about("b", Decision(1, 0), report)
    fed.about("b", Decision(1, 0), *cancels(fed, 1, report)[:2])
    fed.about("b", Decision(1, 5), *ballots(fed, 1, {"d": 5}, report))
    assert fed.level(report) == 3


def test_two_conflicting_ballots_count_as_the_more_severe(fed):
    report = fed.report("a")
    fed.about("a", Decision(1, 0), *cancels(fed, 1, report))
    assert fed.level(report) == 0
    fed.about("c", Ballot(1, 4), report)
    assert fed.level(report) == 3


def test_a_close_cannot_cite_a_ballot_that_its_voter_replaced(fed):
    report = fed.report("a")
    cast = cancels(fed, 1, report)
    fed.about("c", Ballot(1, 3), cast[2])
    fed.about("a", Decision(1, 0), *cast)
    assert fed.level(report) == 3


def test_late_ballots_never_undo_a_raise(fed):
    report = fed.report("a")
    fed.about("d", Decision(1, 5), *ballots(fed, 1, {"d": 5, "e": 5}, report))
    cancels(fed, 1, report)
    assert fed.level(report) == 5


def test_old_ballots_cannot_be_spent_in_a_later_round(fed):
    fed.grant("a", "chief", status="verified-plus")
    report = fed.report("a")
    old = cancels(fed, 1, report)
    order = fed.about("chief", Order(1, 5), report, *old)
    for number in (1, 2):
        fed.about("b", Decision(number, 0), order, *old)
    fed.about("b", Decision(1, 0), *old)
    assert fed.level(report) == 5


def test_equal_decisions_are_one(fed):
    report = fed.report("a")
    cast = ballots(fed, 1, {"d": 5, "e": 5}, report)
    seen, _ = (fed.about(name, Decision(1, 5), *cast) for name in "de")
    fed.about("a", Decision(2, 0), *cancels(fed, 2, seen))
    assert fed.level(report) == 0


def test_a_failed_round_competes_with_nothing(fed):
    report = fed.report("a")
    cast = cancels(fed, 1, report)
    fed.about("d", Decision(1), cast[0])
    fed.about("a", Decision(1, 0), *cast)
    assert fed.level(report) == 0


def test_a_new_fire_cannot_be_slipped_under_old_ballots(fed):
    first, second = (fed.report(name, source="panel") for name in "ab")
    assert first.alert == second.alert
    fed.about("a", Decision(1, 0), *cancels(fed, 1, first), second)
    assert [report.event for report in fed.ledger().alert_state(first.alert).live] == [second]
    assert fed.level(first) == 3


def test_people_verified_after_the_alert_cannot_lower_it(fed):
    report = fed.report("a")
    for name in "xyz":
        fed.grant("a", name)
    fed.about("x", Decision(1, 0), *ballots(fed, 1, dict.fromkeys("xyz", "cancel"), report))
    assert fed.level(report) == 3


def test_revoking_the_other_voters_does_not_shrink_the_floor(fed):
    report = fed.report("b")
    for name in "cde":
        fed.revoke("a", name)
    fed.about("a", Decision(1, 0), *ballots(fed, 1, {"a": "cancel"}, report))
    assert fed.level(report) == 3


def test_a_raiser_cannot_make_an_alert_that_nobody_can_close(fed):
    report = fed.report("e", state=(b"?" * 32,))
    fed.about("a", Decision(1, 0), *cancels(fed, 1, report))
    assert fed.level(report) == 0


def test_only_authority_orders(fed):
    report = fed.report("b")
    fed.about("a", Order(1, "cancel"), report)
    assert fed.level(report) == 3


def test_a_passive_device_revises_but_never_closes_or_votes(fed):
    for name in ("panel", "siren"):
        fed.grants[name] = fed.say("a", Device(key(name), name, "panel", passive=True))
    report = fed.report("panel")
    fed.about("panel", Revise(report.id, "cancel"), report)
    fed.about("a", Decision(1, 5), *ballots(fed, 1, {"panel": 5, "siren": 5}, report))
    fed.about("siren", Revise(report.id, 1), report)
    assert fed.level(report) == 3
    up = fed.about("panel", Revise(report.id, 4), report)
    assert fed.level(report) == 4
    fed.about("panel", Revise(report.id, 2), up)
    assert fed.level(report) == 2


def test_only_an_upward_revision_reopens_what_people_closed(fed):
    fed.grants["feed"] = fed.say("a", Device(key("feed"), "feed", "seismic", passive=True))
    report = fed.report("feed")
    fed.about("a", Decision(1, 0), *cancels(fed, 1, report))
    down = fed.about("feed", Revise(report.id, 2), report)
    assert fed.level(report) == 0
    fed.about("feed", Revise(report.id, 5), down)
    assert fed.level(report) == 5


def test_an_alert_that_outruns_its_grant_is_held(fed):
    report = fed.report("e")
    ledger = fed.ledger([event for event in fed.events if event is not fed.grants["e"]])
    assert ledger.alert_state(report.alert) is None
    ledger.add(fed.grants["e"])
    assert ledger.alert_state(report.alert).active


@st.composite
def histories(draw):
    """Honest and dishonest events mixed, with any of the earlier ones as parents."""
    fed = Federation("a")
    names = ["a", "b", "c", "d", "chief"]
    fed.grant("a", "b", role="admin", depth=2)
    fed.grant("b", "c")
    fed.grant("a", "d", role="admin", depth=2)
    fed.grant("a", "chief", status="verified-plus")
    events = [fed.report("b", source="panel")]
    for _ in range(draw(st.integers(3, 22))):
        name, choice = draw(st.sampled_from(names)), draw(st.sampled_from(CHOICES))
        kind = draw(
            st.sampled_from(["round"] * 3 + ["ballot", "decision", "order", "revise", "report", "revoke"])
        )
        refs = draw(st.lists(st.sampled_from(events[-6:]), min_size=1, max_size=3, unique=True))
        steps = arrange(events, lambda event: event.body)
        number = max(steps[event.id].next_round for event in refs)
        if kind == "round":
            voters = draw(st.lists(st.sampled_from(names), min_size=2, unique=True))
            cast = ballots(fed, number, dict.fromkeys(voters, choice), *refs)
            events += [
                *cast,
                fed.about(name, Decision(number, choice if isinstance(choice, int) else 0), *cast),
            ]
        elif kind == "report":
            events.append(fed.report(name, draw(st.integers(1, 5)), source="panel"))
        elif kind == "revoke":
            fed.revoke(name, draw(st.sampled_from(names)), draw(st.sets(st.sampled_from(fed.events))))
        else:
            body = {
                "ballot": Ballot(number, choice),
                "decision": Decision(number, draw(st.none() | st.integers(0, 5))),
                "order": Order(number, choice),
                "revise": Revise(events[0].id, choice, message=f"by {name} {choice}"),
            }[kind]
            events.append(fed.about(name, body, *refs))
    return fed, events[0].alert


def summary(ledger, alert):
    alert_state = ledger.alert_state(alert)
    return (
        (
            alert_state.winning_claim.level,
            alert_state.winning_claim.severity,
            alert_state.winning_claim.status,
            alert_state.winning_claim.step.event.id,
        ),
        [(report.event.id, report.body.message) for report in alert_state.live],
        (
            _rounds.open_round(alert_state),
            {voter: cast.choice for voter, cast in _rounds.open_ballots(alert_state).items()},
        ),
        {name: member.event.id for name, member in alert_state.trust_log.trust.members.items()},
    )


@given(histories(), st.randoms(use_true_random=True))
def test_any_order_and_duplication_gives_the_same_state(history, chance):
    fed, alert = history
    expected = summary(fed.ledger(), alert)
    for _ in range(3):
        events = fed.events + chance.choices(fed.events, k=10)
        chance.shuffle(events)
        # Judged after every event, as a node does, so that a stale cache would show.
        assert summary(fed.ledger(events, lambda ledger: ledger.alert_state(alert)), alert) == expected


@given(histories())
def test_an_honest_order_takes_effect_after_any_history(history):
    fed, alert = history
    fed.grant("a", "captain", status="verified-plus")
    alert_state = fed.ledger().alert_state(alert)
    if key("captain") in alert_state.trust_log.trust.members:
        refs = [alert_state.steps[name].event for name in _rounds.frontier(alert_state)]
        fed.about("captain", Order(_rounds.open_round(alert_state), 1), *refs)
        assert fed.ledger().alert_state(alert).winning_claim.level == 1


@pytest.mark.parametrize("late_report_first", [False, True])
def test_the_worked_example_of_claims(fed, late_report_first):
    first = fed.report("a", source="hall")
    fed.about("a", Decision(1, 0), *ballots(fed, 1, dict.fromkeys("abc", "resolve"), first))
    assert fed.ledger().alert_state(first.alert).winning_claim.status == "resolved"
    second = fed.report("b", severity=4, source="hall")
    events = [second, *fed.events] if late_report_first else fed.events
    alert = fed.ledger(events).alert_state(first.alert)
    assert (alert.level, [report.event.id for report in alert.live]) == (4, [second.id])
