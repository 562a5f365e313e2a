"""The best split, against trying every split and against independently computed answers."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from differential.allocations import OBJECTIVES, Problem, draw_family, draw_problem
from differential.draws import Draws

import tandemlab as tl
from tandemlab.design.allocation import solves
from tandemlab.design.allocation.relaxations import is_own_mirror_image, shorter_lines
from tandemlab.design.allocation.splits import Family, tie_order
from tandemlab.design.objective import Objective
from tandemlab.reports.tables import describe

CARS = {"arrival_rate": 4, "reservation_price": tl.Exponential(10)}
# Each by a direct solve of every split's chain of customers and servers.
KNOWN = json.loads((Path(__file__).parent / "known_splits.json").read_text())


def line_of(*stations, blocking="after-service", customers=None):
    tables = [{"buffer": 0} | (s if isinstance(s, dict) else {"rate": s}) for s in stations]
    return tl.Line(stations=tables, blocking=blocking, customers=customers)


@pytest.mark.parametrize("name", KNOWN)
def test_known_answers(name):
    case = KNOWN[name]
    found = tl.allocate(tl.Line(**case["model"]), sum(case["buffers"]))
    assert (list(found.buffers), found.proved) == (case["buffers"], True)
    assert found.value == pytest.approx(case["value"], rel=1e-8)
    assert found.splits_solved < found.splits
    assert [station.buffer for station in found.line.stations] == case["buffers"]


@pytest.mark.filterwarnings("ignore::tandemlab.AccuracyWarning")
@pytest.mark.parametrize("seed", range(6))
def test_random_lines_against_every_split(seed):
    draw = Draws(np.random.default_rng(seed), 0, False)
    problem = draw_problem(draw, OBJECTIVES[seed % 3])
    assert list(problem.faults(problem.allocate())) == []
    assert list(problem.bound_faults(draw_family(draw, problem))) == []


SLOWING = {"rate_by_occupancy": [3, 2, 0.3]}
# Each has something that makes more places worse, or a shorter line worse than the whole.
AWKWARD = {
    "slowing": Problem(line_of(3, SLOWING, 2), 5),
    "slowing first": Problem(
        line_of({"rate_by_occupancy": [0.5, 3]}, 1, SLOWING, customers=CARS), 3, "gain", 5
    ),
    "no closing price": Problem(
        line_of(*[{"rate": 1, "holding_cost": 3}] * 2, customers=CARS | {"prices": [4, 6]}), 5, "gain"
    ),
    "cheap to wait early": Problem(line_of(3, {"rate": 1, "holding_cost": 4}, customers=CARS), 5, "gain"),
    "capped cost": Problem(line_of({"rate": 1, "holding_cost": [0, 3, 3]}, 2, customers=CARS), 5, "gain"),
    "drawn by a crowd": Problem(
        line_of({"rate": 9, "join_probability": [0.1, 1]}, 2, customers=CARS), 5, "gain", 5
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_bounds_hold_where_less_can_be_more(name):
    problem = AWKWARD[name]
    assert list(problem.faults(problem.allocate())) == []
    for split in problem.splits[:: len(problem.splits) // 3]:
        assert list(problem.bound_faults(Family.single(split))) == []


def test_a_station_that_is_paused_between_its_phases_only_ends_a_shorter_line():
    line = line_of(1, {"rate": 1, "servers": 2, "service_scv": 4}, 1, blocking="before-service")
    spans = [(s.start, len(s.line.stations)) for s in shorter_lines(line, Objective("throughput"), 4)]
    assert spans == [(0, 1), (1, 1), (2, 1), (0, 2)]


@pytest.mark.parametrize("blocking", ["before-service", "after-service"])
def test_mirror_images_tie_and_are_solved_once(blocking):
    end = {"rate": 1, "service_scv": 2}
    problem = Problem(line_of(end, 1.2, end, blocking=blocking), 3)
    found = problem.allocate()
    assert list(problem.faults(found)) == []
    assert (found.buffers, found.runners_up[0].buffers, found.splits_solved) == ((0, 2, 1), (0, 1, 2), 2)
    assert "tie" in describe(found)
    assert not is_own_mirror_image(line_of(1, {"rate": 1, "servers": 2}, 1), Objective("throughput"))


def test_families_divide_the_splits_without_listing_them():
    def members(family):
        if family.size == 1:
            return [family.first]
        found = [split for half in family.halves() for split in members(half)]
        assert (len(found), min(found, key=tie_order)) == (family.size, family.first)
        assert tuple(np.max(found, axis=0)) == family.ceiling
        assert np.cumsum(found, axis=1).max(axis=0).tolist() == [family.most_up_to(j) for j in range(4)]
        return found

    assert sorted(members(Family.of((), 6, 4))) == Problem(line_of(1, 1, 1, 1), 6, "gain").splits


def test_iterated_solves_start_from_a_neighbour_and_end_early(monkeypatch):
    problem = Problem(line_of(1, 1.3, 0.9, 1.1), 7)
    warm = problem.allocate("krylov")
    assert list(problem.faults(warm)) == []
    monkeypatch.setattr(solves.Solver, "_nearest_start", lambda self, question: None)
    assert warm.cycles < problem.allocate("krylov").cycles


def test_among_ties_the_even_split_wins_after_few_solves():
    found = tl.allocate(line_of(50, 50, 50, customers=CARS | {"arrival_rate": 0.01}), 18, price=10)
    assert (found.buffers, found.proved, found.even_loss) == ((6, 6, 6), True, 0)
    assert found.splits_solved < found.splits / 4


@pytest.mark.parametrize(
    ("line", "places", "buffers"),
    [
        (line_of(1, 2), 3, (0, 3)),
        (line_of(1, 2, 3), 0, (0, 0, 0)),
        (line_of({"rate": 1, "buffer": "inf", "reneging_rate": 1}, customers=CARS), 2, (2,)),
    ],
)
def test_a_single_split(line, places, buffers):
    found = tl.allocate(line, places, search_time=0)
    assert (found.buffers, found.proved, found.runners_up) == (buffers, True, ())
    assert found.value == pytest.approx(Problem(line, places, found.objective).values[buffers], rel=1e-8)
    assert "no other way" in describe(found)


def test_a_split_that_cannot_be_solved_leaves_the_best_unproved(monkeypatch):
    solve = solves.solve_objective

    def failing(line, objective, job, task, **options):
        if task == "buffers 0,3,1":
            raise tl.ConvergenceError("the steps stalled", (0.0, 9.0))
        return solve(line, objective, job, task, **options)

    monkeypatch.setattr(solves, "solve_objective", failing)
    with pytest.warns(tl.AccuracyWarning, match=r"\[0, 3, 1\]; the steps stalled"):
        found = tl.allocate(line_of(1, 1, 2), 4)
    assert not found.proved
    assert "NOT proved" in describe(found)


@pytest.mark.parametrize(
    ("line", "arguments", "words"),
    [
        (line_of(1, 1), {"places": -1}, "places = -1"),
        (line_of(1, 1), {"places": 2.5}, "places = 2.5"),
        (line_of(1), {"places": 2}, "has no other"),
        (line_of(1, 1), {"places": 2, "price": 3}, "customers is missing"),
        (line_of(1, 1), {"places": 2, "search_time": math.nan}, "search_time"),
        (line_of(1, 1, 1, 1), {"places": 10**6}, "states"),
        (tl.ObservableQueue(1, 1, 10, 1), {"places": 2}, "a line of stations"),
    ],
)
def test_refusals(line, arguments, words):
    with pytest.raises(tl.InputError, match=words):
        tl.allocate(line, **arguments)


def test_the_table_and_the_picture():
    stations = [{"rate": rate, "name": f"$a very long name for station {rate}$"} for rate in (1, 1.1, 5)]
    found = tl.allocate(line_of(*stations), 10)
    even = tl.throughput(found.line.replace({"stations.2.buffer": 5, "stations.3.buffer": 5})).throughput
    assert found.even_loss == pytest.approx(found.value - even, rel=1e-6)
    table = describe(found)
    assert max(map(len, table.splitlines())) <= 80
    assert f"would lose {found.value - even:.3g} per unit" in " ".join(table.split())
    places, losses = tl.plot(found)["allocation"].axes
    assert [bar.get_width() for bar in places.patches] == [*found.buffers, 0, 5, 5]
    assert losses.patches[-1].get_width() == found.even_loss
