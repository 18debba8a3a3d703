"""Both stages of mobilisation, at the size of a district's fire service."""

import random
import time

from node._response.crews import Problem, objection
from node._response.missions import Engine
from node._response.ops_mobilise import Question, answer
from node._response.playbook import Mission, Person, Playbook, Rule, Vehicle
from node._response.solver import propose
from tests.benchmarks._tools import spread

SKILLS = {"crew": 0.9, "driver": 0.35, "chief": 0.25, "medic": 0.2, "ladder": 0.1, "hazmat": 0.04}
MISSIONS = {
    "fire": Mission(vehicles=("pump", "tanker"), posts=("chief", "driver", *["crew"] * 4), minimum=4),
    "aid": Mission(vehicles=("ambulance", "car"), posts=("medic", "driver", "crew"), minimum=2),
    "height": Mission(vehicles=("ladder",), posts=("ladder+driver", "crew")),
    "chemical": Mission(vehicles=("tanker", "pump"), posts=("hazmat", "hazmat", "driver")),
    "command": Mission(vehicles=("car",), posts=("chief", "driver")),
}


def rules(chance):
    kinds = [f"m{number}" for number in range(40)]

    def condition():
        count = chance.choice(
            [f"missions > {chance.randrange(150)}", f"missions.{chance.choice(kinds)} >= 3"]
        )
        plain = f"(a{chance.randrange(20)} >= {chance.randrange(5)} or type == 'flood')"
        return f"{plain} and {count if chance.random() < 0.5 else 'severity >= 2'}"

    book = Playbook(
        attributes={f"a{number}": 0 for number in range(20)},
        missions=dict.fromkeys(kinds, MISSIONS["aid"]),
        rule=tuple(
            Rule(
                name=f"r{n}",
                when=condition(),
                at_least={k: chance.randint(1, 5) for k in chance.sample(kinds, 5)},
            )
            for n in range(200)
        ),
    )
    return Engine(book)


def district(chance):
    stations = [f"s{number}" for number in range(30)]
    types = ["pump", "pump", "tanker", "ambulance", "ambulance", "car", "ladder"]
    return Problem(
        ["fire"] * 3 + ["aid"] * 3 + ["height", "height", "chemical", "command"],
        MISSIONS,
        {name: chance.randint(3, 45) for name in stations},
        chance.sample(stations, 8),
        [Vehicle(name=f"v{n}", type=chance.choice(types), station=stations[n % 30]) for n in range(150)],
        [
            Person(
                name=f"p{number}",
                station=stations[number % 30],
                skills=tuple(skill for skill, share in SKILLS.items() if chance.random() < share),
                on_duty=chance.random() < 0.5,
                outings=chance.randrange(30),
            )
            for number in range(600)
        ],
    )


def measure(cluster):
    chance, times, processor, sizes = random.Random(1), [], [], []
    engine = rules(chance)
    for _ in range(500):
        given = {f"a{number}": chance.randrange(6) for number in range(20)}
        began, used = time.perf_counter(), time.process_time()
        sizes.append(len(engine.resolve(engine.situation(given))))
        times.append(time.perf_counter() - began)
        processor.append(time.process_time() - used)
    yield f"200 rules with 1,000 conclusions, giving up to {max(sizes)} missions: {spread(times)}"
    yield f"the same in processor time: {spread(processor)}"
    times, processor = [], []
    problems = [district(chance) for _ in range(8)]
    for problem in problems:
        began, used = time.perf_counter(), time.process_time()
        for proposal in propose(problem):
            times.append(time.perf_counter() - began)
            processor.append(time.process_time() - used)
            assert proposal.optimal and proposal.crews and objection(problem, proposal.crews) is None
            began, used = time.perf_counter(), time.process_time()
    yield f"10 missions, 30 stations, 600 people, each proposal: {spread(times)}"
    yield f"the same in processor time: {spread(processor)}"
    times, processor = [], []
    for problem in problems:
        began, used = time.perf_counter(), time.process_time()
        answer(Question([], problem, True, []))
        times.append(time.perf_counter() - began)
        processor.append(time.process_time() - used)
    yield f"all four aims together, with reinforcement and stand-ins: {spread(times)}"
    yield f"the same in processor time: {spread(processor)}"
