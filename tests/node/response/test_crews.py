"""The second stage, against brute force and against taking missions one at a time."""

import random
from collections import Counter
from dataclasses import replace
from itertools import product

import pytest
from msgspec import structs

from consensus._bodies import Crew
from node._response.crews import Problem, objection, shortfall
from node._response.ops_mobilise import Question, answer
from node._response.playbook import Mission, Person, Vehicle
from node._response.solver import propose

pytest.importorskip("highspy")

RARE = Problem(
    ["fire", "dive"],
    {
        "fire": Mission(vehicles=("pump",), posts=("driver",)),
        "dive": Mission(vehicles=("boat",), posts=("diver",)),
    },
    {"near": 2, "far": 9},
    [],
    [
        Vehicle(name="P1", type="pump", station="near"),
        Vehicle(name="P2", type="pump", station="far"),
        Vehicle(name="B", type="boat", station="near"),
    ],
    [
        Person(name="Di", station="near", skills=("driver", "diver")),
        Person(name="Ed", station="far", skills=("driver",)),
    ],
)


def small(chance):
    def posts():
        return tuple(chance.choice(["x", "x", "y", "x+z"]) for _ in range(chance.randint(1, 2)))

    return Problem(
        chance.choices("ab", k=3),
        {
            kind: Mission(
                vehicles=tuple(chance.sample("uv", chance.randint(1, 2))), posts=posts(), minimum=least
            )
            for kind, least in zip("ab", (1, None), strict=True)
        },
        {"s": chance.randint(1, 9), "t": chance.randint(1, 9)},
        chance.sample("st", 2),
        [Vehicle(name=f"v{n}", type=chance.choice("uv"), station=chance.choice("st")) for n in range(5)],
        [
            Person(
                name=f"p{n}",
                station=chance.choice("st"),
                skills=tuple(chance.sample("xyz", chance.randint(1, 3))),
                on_duty=chance.random() < 0.6,
                outings=chance.randrange(5),
            )
            for n in range(6)
        ],
    )


def options(problem, kind, taken):
    mission, used = problem.missions[kind], {name for crew in taken for name in (crew.vehicle, *crew.people)}
    for vehicle in problem.vehicles:
        if vehicle.type in mission.vehicles and vehicle.name not in used:
            here = [one for one in problem.people if one.station == vehicle.station and one.name not in used]
            zone_memberships = [
                [one.name for one in here if set(post.split("+")) <= set(one.skills)]
                + [None] * (n >= mission.needed)
                for n, post in enumerate(mission.posts)
            ]
            for people in product(*zone_memberships):
                if len(set(people) - {None}) == len(people) - people.count(None):
                    yield Crew(kind, vehicle.station, vehicle.name, people)


def everything(problem):
    answers = [[]]
    for kind in problem.wanted:
        answers += [[*taken, crew] for taken in answers for crew in options(problem, kind, taken)]
    return answers


def score(problem, aim, crews):
    """As the manual defines it."""
    types, people = {v.name: v.type for v in problem.vehicles}, {p.name: p for p in problem.people}
    left, cover = Counter((v.station, v.type) for v in problem.vehicles), 0
    for crew in crews:
        cover += 12 // left[crew.station, types[crew.vehicle]]
        left[crew.station, types[crew.vehicle]] -= 1
    minutes = sum(problem.minutes[crew.station] for crew in crews)
    order = sum(problem.order.index(crew.station) for crew in crews)
    quality = (
        sum(crew.people.count(None) for crew in crews),
        sum(problem.missions[crew.mission].vehicles.index(types[crew.vehicle]) for crew in crews),
    )
    aims = {
        "fastest": (minutes, quality),
        "complete": (quality, minutes),
        "sector": (quality, order),
        "cover": (quality, cover, minutes),
    }
    burden = sum(people[n].outings + 50 * (not people[n].on_duty) for crew in crews for n in crew.people if n)
    return -len(crews), aims[aim], burden


@pytest.mark.parametrize("seed", range(40))
def test_every_proposal_is_valid_and_as_good_as_brute_force(seed):
    problem = small(random.Random(seed))
    answers, proposals = everything(problem), list(propose(problem))
    assert [one.aim for one in proposals] == ["fastest", "complete", "sector", "cover"]
    for aim, crews, optimal in (*proposals, *propose(problem, ["complete"])):
        assert optimal and objection(problem, crews) is None
        assert score(problem, aim, crews) == min(score(problem, aim, answer) for answer in answers)
        missions, (quality, _), _ = score(problem, "complete", crews)
        assert bool(shortfall(problem, crews)) == ((missions, quality) != (-3, (0, 0)))


@pytest.mark.parametrize(("near_type", "near_people"), [("pump", 2), ("mini pump", 3)])
def test_the_fastest_crew_is_next_door_and_the_full_one_reinforces_it(near_type, near_people):
    problem = Problem(
        ["fire"],
        {"fire": Mission(vehicles=("pump", "mini pump"), posts=("ff",) * 3, minimum=2)},
        {"Near": 1, "Far": 68},
        [],
        [Vehicle(name="N", type=near_type, station="Near"), Vehicle(name="F", type="pump", station="Far")],
        [
            Person(name=f"{station}{number}", station=station, skills=("ff",))
            for station, count in (("Near", near_people), ("Far", 3))
            for number in range(count)
        ],
    )
    fast, full = answer(Question([], problem, True, [])).proposals
    assert (fast.aims, full.aims) == (["fastest"], ["complete", "sector", "cover"])
    assert [crew.vehicle for crew in (*fast.crews, *fast.reinforcement, *full.crews)] == ["N", "F", "F"]
    assert (fast.minutes, full.reinforcement) == ({"Near": 1, "Far": 68}, [])


def test_a_rare_skill_is_not_spent_on_the_first_mission():
    greedy = []
    for kind in RARE.wanted:
        greedy += sorted(options(RARE, kind, greedy), key=lambda crew: RARE.minutes[crew.station])[:1]
    assert shortfall(RARE, greedy) == ["dive: 1 not sent, because no station with a vehicle has a free diver"]
    for proposal in propose(RARE):
        assert {(crew.vehicle, *crew.people) for crew in proposal.crews} == {("P2", "Ed"), ("B", "Di")}


def test_with_nothing_left_it_says_so():
    problem = replace(RARE, vehicles=[])
    assert shortfall(problem, next(propose(problem)).crews)[0] == "fire: 1 not sent, because no pump is left"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"people": ("Di",)}, "Di is used twice"),
        ({"vehicle": "P1"}, "P1 is not free at far"),
        ({"vehicle": "P1", "station": "near"}, "Ed is not free at near"),
        ({"people": (None,)}, "the crew of P2 does not fill its posts"),
        ({"mission": "dive"}, "no further dive mission is called for"),
    ],
)
def test_the_checker_objects(change, cause):
    fire, dive = Crew("fire", "far", "P2", ("Ed",)), Crew("dive", "near", "B", ("Di",))
    assert objection(RARE, [structs.replace(fire, **change), dive]) == cause


def test_the_checker_knows_skills_and_vehicles():
    assert objection(RARE, [Crew("dive", "near", "P1", ("Di",))]) == "P1 will not do for dive"
    problem = replace(RARE, people=[Person(name="Di", station="near", skills=("driver",))])
    assert objection(problem, [Crew("dive", "near", "B", ("Di",))]) == "Di lacks the skills of diver"
