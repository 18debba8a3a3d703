"""Finding each other when most members are dead or take no calls, and noticing links that are unwell."""

import pytest

from firmware_sim._scenario import Scenario
from firmware_sim._venue import build
from gossip._outbox import Room
from gossip._pacing import FIRST_WINDOW, LARGEST_WINDOW, Pacer
from tests.support.sim import alarms, raise_alert


@pytest.mark.parametrize("seed", [1, 2])
def test_the_two_of_a_hundred_that_have_power_link_within_thirty_seconds(seed):
    venue = build(Scenario(nodes=100), seed)
    venue.mesh.run(2)
    ring = sorted(venue.members, key=lambda node: node.key)
    one, other = ring[0], ring[50]
    for node in ring:
        node.silent = True
        node.crash()
    one.restart()
    other.restart()
    venue.mesh.run(30)
    assert other.key in one.core.state.links


def test_every_leaf_of_a_star_finds_the_one_node_that_takes_calls():
    venue = build(Scenario(nodes=80), 1)
    venue.mesh.run(2)
    for node in venue.members:
        node.accepts_calls = node is venue.founder
        node.crash()
    for node in venue.members:
        node.restart()
    alert = raise_alert(venue.members[-1], scope="federated", settle=40)
    assert sum(bool(alarms(node, alert)) for node in venue.members) == 80


def saturate(bytes_per_second, round_trip, seconds):
    """Writes all that the pacer allows. Gives the longest wait in the queue, and the share used."""
    pacer, answers, free_at, written, longest = Pacer(), [], 0.0, 0, 0.0
    for tick in range(seconds * 100):
        now = tick / 100
        while answers and answers[0] <= now:
            pacer.answered(answers.pop(0))
        while pacer.wants_ping() or pacer.room(now).other > 0:
            if pacer.wants_ping():
                pacer.pinged(now)
                answers.append(max(free_at, now) + round_trip)
                continue
            pacer.wrote(500, now)
            written += 500
            free_at = max(free_at, now) + 500 / bytes_per_second
            longest = max(longest, free_at - now)
    return longest, written / (bytes_per_second * seconds), pacer


@pytest.mark.parametrize(
    ("bytes_per_second", "round_trip"), [(1250, 0.05), (1250, 3), (20_000, 3), (10**5, 0.1)]
)
def test_the_pacer_keeps_a_link_busy_and_its_queue_short(bytes_per_second, round_trip):
    longest, used, _ = saturate(bytes_per_second, round_trip, 120)
    assert longest < 8
    assert used > 0.5


def test_a_fast_link_gets_the_whole_window_and_loses_it_when_idle():
    *_, pacer = saturate(10**8, 0.01, 1)
    assert pacer.window == LARGEST_WINDOW
    assert pacer.room(100).other == FIRST_WINDOW


def test_a_full_window_leaves_room_for_alerts_and_a_lost_answer_blocks_nothing_for_good():
    pacer = Pacer()
    pacer.wrote(FIRST_WINDOW, 0)
    pacer.pinged(0)
    assert pacer.room(1) == Room(urgent=2048, other=0)
    assert pacer.room(31).other == FIRST_WINDOW
