"""Who goes: all missions together, as one integer programme for HiGHS.

Missions of a kind are counted and not named, and so are a station's vehicles of a type and its posts of
equal skills. That leaves the solver no equal answers to wade through.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from consensus._bodies import Crew
from consensus._names import normalise
from node._base.errors import Refusal
from node._base.extras import extra
from node._response.crews import Problem
from node._response.playbook import Person, skills_of

AIMS = ("fastest", "complete", "sector", "cover")
SOLVE_SECONDS = 5.0
MAX_OUTINGS = 49
LAST_VEHICLE = 12
"""The cover lost with a station's last vehicle of a type. One of two costs half, one of three a third."""

Terms = dict[int, int]


class Proposal(NamedTuple):
    aim: str
    crews: list[Crew]
    optimal: bool


def burden(person: Person) -> int:
    """Anyone on duty comes before anyone off it, and then the least used."""
    return min(person.outings, MAX_OUTINGS) + (0 if person.on_duty else MAX_OUTINGS + 1)


class _Model:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.upper: list[int] = []
        self.rows: list[tuple[Terms, float, float]] = []
        self.sent: dict[int, tuple[str, str, str]] = {}
        """The column that counts crews of a kind of mission, from a station, in a type of vehicle."""
        self.extras: dict[int, tuple[str, str, int]] = {}
        """The same for a post that a crew can leave without."""
        self.seats: dict[int, tuple[Person, frozenset[str]]] = {}
        self.cover: Terms = {}
        self.ranks: Terms = {}
        self.fleet: dict[tuple[str, str], list[str]] = defaultdict(list)
        for vehicle in problem.vehicles:
            self.fleet[vehicle.station, normalise(vehicle.type)].append(vehicle.name)
        self._posts: dict[str, dict[frozenset[str], Counter[int]]] = defaultdict(lambda: defaultdict(Counter))
        for kind, count in Counter(problem.wanted).items():
            columns = [one for station in problem.minutes for one in self._add_crews(kind, count, station)]
            self.rows.append((dict.fromkeys(columns, 1), 0, count))
        self._add_vehicles()
        self._add_people()

    def _column(self, upper: int) -> int:
        self.upper.append(upper)
        return len(self.upper) - 1

    def _add_crews(self, kind: str, count: int, station: str) -> list[int]:
        mission, columns = self.problem.missions[kind], []
        for rank, sort in enumerate(dict.fromkeys(map(normalise, mission.vehicles))):
            if held := len(self.fleet.get((station, sort), ())):
                columns.append(column := self._column(min(count, held)))
                self.sent[column], self.ranks[column] = (kind, station, sort), rank
        for index, post in enumerate(mission.posts if columns else ()):
            demand = self._posts[station][skills_of(post)]
            if index < mission.needed:
                demand.update(columns)
            else:
                demand[column := self._column(count)] += 1
                self.extras[column] = (kind, station, index)
                self.rows.append((dict.fromkeys(columns, 1) | {column: -1}, 0, count))
        return columns

    def _add_vehicles(self) -> None:
        users: dict[tuple[str, str], Terms] = defaultdict(dict)
        for column, (_, station, sort) in self.sent.items():
            users[station, sort][column] = 1
        for place, terms in users.items():
            for left in range(len(self.fleet[place]), 0, -1)[: len(self.problem.wanted)]:
                terms[column := self._column(1)] = -1
                self.cover[column] = LAST_VEHICLE // left
            self.rows.append((terms, 0, 0))

    def _add_people(self) -> None:
        for person in self.problem.people:
            has, columns = set(map(normalise, person.skills)), []
            for skills, demand in self._posts[person.station].items():
                if skills <= has:
                    columns.append(column := self._column(1))
                    self.seats[column], demand[column] = (person, skills), -1
            if len(columns) > 1:
                self.rows.append((dict.fromkeys(columns, 1), 0, 1))
        self.rows += [(dict(demand), 0, 0) for posts in self._posts.values() for demand in posts.values()]

    def crews(self, values: Sequence[int]) -> list[Crew]:
        fleet = {place: iter(names) for place, names in self.fleet.items()}
        seated: dict[tuple[str, frozenset[str]], list[str]] = defaultdict(list)
        for column, (person, skills) in self.seats.items():
            seated[person.station, skills] += [person.name] * values[column]
        extras = {place: values[column] for column, place in self.extras.items()}
        crews = []
        for column, (kind, station, sort) in self.sent.items():
            mission = self.problem.missions[kind]
            for _ in range(values[column]):
                people: list[str | None] = []
                for index, post in enumerate(mission.posts):
                    filled = index < mission.needed or extras[kind, station, index] > 0
                    if index >= mission.needed:
                        extras[kind, station, index] -= 1
                    people.append(seated[station, skills_of(post)].pop(0) if filled else None)
                crews.append(Crew(kind, station, next(fleet[station, sort]), tuple(people)))
        return crews


def _minimise(model: _Model, costs: Terms, start: list[int]) -> tuple[list[int], bool]:
    """`start` is valid, so running out of time still leaves an answer."""
    with extra("response"):
        import highspy

    size, rows = len(model.upper), model.rows
    lp = highspy.HighsLp()
    lp.num_col_, lp.num_row_ = size, len(rows)
    lp.col_cost_ = [costs.get(column, 0) for column in range(size)]
    lp.col_lower_, lp.col_upper_ = [0] * size, list(model.upper)
    lp.row_lower_, lp.row_upper_ = [row[1] for row in rows], [row[2] for row in rows]
    lp.integrality_ = [highspy.HighsVarType.kInteger] * size
    starts = [0]
    for terms, _, _ in rows:
        starts.append(starts[-1] + len(terms))
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_ = starts
    lp.a_matrix_.index_ = [column for row in rows for column in row[0]]
    lp.a_matrix_.value_ = [value for row in rows for value in row[0].values()]
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("time_limit", SOLVE_SECONDS)
    # With presolve, a small problem now and then takes a second in place of a few milliseconds.
    highs.setOptionValue("presolve", "off")
    highs.passModel(lp)
    highs.run()
    status = highs.getModelStatus()
    if status not in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit):
        raise Refusal(f"The solver failed ({highs.modelStatusToString(status)}); send crews by hand.")
    solution = highs.getSolution()
    values = [round(value) for value in solution.col_value] if solution.value_valid else start
    return values, status == highspy.HighsModelStatus.kOptimal


def _in_turn(*levels: tuple[Terms, int]) -> Terms:
    """One objective in which each outweighs all that follow. Each comes with the most that it can vary."""
    total: Terms = defaultdict(int)
    weight = 1
    for terms, spread in reversed(levels):
        for column, cost in terms.items():
            total[column] += cost * weight
        weight *= spread + 1
    return total


def _hold(model: _Model, values: list[int], *levels: Terms) -> None:
    """From now on, only answers that are as good in each of these."""
    for terms in levels:
        reached = sum(cost * values[column] for column, cost in terms.items())
        model.rows.append(({column: cost for column, cost in terms.items() if cost}, reached, reached))


def propose(problem: Problem, aims: Sequence[str] = AIMS) -> Iterator[Proposal]:
    """Each aim first has the most missions. All but `fastest` then have fullest crews and best vehicles."""
    model, count = _Model(problem), len(problem.wanted)
    if not model.sent:
        yield from (Proposal(aim, [], True) for aim in aims)
        return
    posts = sum(len(problem.missions[kind].posts) for kind in problem.wanted)
    # Counted as posts left empty, so that a mission is not favoured for having many to spare.
    empty = {
        column: len(problem.missions[kind].posts) - problem.missions[kind].needed
        for column, (kind, _, _) in model.sent.items()
    } | dict.fromkeys(model.extras, -1)
    others = sorted(problem.minutes.keys() - {*problem.order}, key=lambda one: (problem.minutes[one], one))
    place = {station: index for index, station in enumerate((*problem.order, *others))}
    time = {column: problem.minutes[station] for column, (_, station, _) in model.sent.items()}
    order = {column: place[station] for column, (_, station, _) in model.sent.items()}
    people = {column: burden(person) for column, (person, _) in model.seats.items()}
    missions = dict.fromkeys(model.sent, -1)
    quality = [(empty, posts), (model.ranks, count * max(model.ranks.values()))]
    quick = (time, count * max(time.values()))
    fair = (people, posts * max(people.values(), default=0))
    if list(aims) == ["complete"]:
        # The first solve below is there to be shared, and is often the slowest.
        objective = _in_turn((missions, count), *quality, quick, fair)
        values, optimal = _minimise(model, objective, [0] * len(model.upper))
        yield Proposal("complete", model.crews(values), optimal)
        return
    best, sure = _minimise(model, _in_turn((missions, count), *quality), [0] * len(model.upper))
    _hold(model, best, missions)
    if "fastest" in aims:
        values, optimal = _minimise(model, _in_turn(quick, *quality, fair), best)
        yield Proposal("fastest", model.crews(values), sure and optimal)
    _hold(model, best, empty, model.ranks)
    costs = {"complete": [quick], "sector": [(order, 0)], "cover": [(model.cover, 0), quick]}
    for aim in (aim for aim in aims if aim in costs):
        values, optimal = _minimise(model, _in_turn(*costs[aim], fair), best)
        yield Proposal(aim, model.crews(values), sure and optimal)
