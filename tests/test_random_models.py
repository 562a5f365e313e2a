"""A seeded slice of scripts/random_lines.py, and proof that its reference and its judges work."""

import dataclasses

import numpy as np
import pytest
import random_large_lines
from differential import line_questions
from differential.line_reference import PricedLine, scanned_optimum, unbounded_optimum
from differential.questions import Case
from differential.reference import Chain
from differential.trials import KINDS, METHODS, draw_case, try_case
from enumerated import event_matrix, precise_law, random_events
from numpy.testing import assert_allclose

import tandemlab as tl
from tandemlab.chain.arrays import StateArray

SEED = 2024


def failures(case, methods):
    return [f"{method}: {line}" for method in methods for line in try_case(case, method).failures]


@pytest.mark.parametrize("kind", KINDS)
def test_small_models(kind):
    for number in range(KINDS[kind][1] // 2 + 1):
        case = draw_case(SEED, number, kind, large=0)[1]
        assert not failures(case, METHODS), f"--seed {SEED} --kind {kind} --large 0 --only {number}"


@pytest.mark.parametrize("kind", ["ordinary", "switched-arrivals", "uneven-speeds"])
def test_a_model_that_auto_iterates_on(kind):
    trial = try_case(draw_case(SEED, 0, kind, large=1)[1], "auto")
    assert not trial.failures
    assert trial.iterated


def test_lines_of_real_sizes(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["", "--count", "12", "--states", "80000", "--seed", str(SEED)])
    assert not random_large_lines.main(), capsys.readouterr().out
    monkeypatch.setattr("sys.argv", ["", "--count", "4", "--states", "80000", "--cycles", "3"])
    assert random_large_lines.main()
    assert "more than 3 cycles" in capsys.readouterr().out


@pytest.mark.parametrize("decades", [0, 12, 140])
def test_the_reference_has_every_digit(decades):
    rng, shape = np.random.default_rng(decades), (5, 6)
    shifts = [event.shift for event in random_events(rng, shape)] + [(3, -2)]
    moves = [(shift, 10 ** rng.uniform(-decades, decades, shape)) for shift in shifts]
    matrix = event_matrix(shape, [tl.Event(1, shift, diagonal=rates) for shift, rates in moves])
    assert_allclose(Chain(shape, moves).law.ravel(), precise_law(matrix, 2000), rtol=1e-13, atol=1e-300)


def test_the_reference_crosses_a_valley_of_6000_decades():
    """A ring whose two wells mirror each other, so that its fill-in must keep exponents too."""
    up = np.where(np.arange(2000) % 1000 < 500, 1e-12, 1.0)
    down = np.where((np.arange(2000) - 1) % 1000 < 500, 1.0, 1e-12)
    law = Chain((2000,), [((1,), up), ((-1999,), up), ((-1,), down), ((1999,), down)]).law
    assert_allclose(law[[0, 1000, 1001, 1999]], [0.5, 0.5, 0.5e-12, 0.5e-12], rtol=1e-10)


def line(stations, arrival_rate, **law):
    return {"stations": stations, "customers": [{"arrival_rate": arrival_rate, "reservation_price": law}]}


def test_the_references_optima_are_known_ones():
    stations = [{"rate": 2, "buffer": 10}, {"rate": 1, "buffer": 60}]
    gain, _ = scanned_optimum(line(stations, 200, distribution="normal", mean=10, std=1))
    assert gain == pytest.approx(12.54502938768522, rel=1e-8)
    queue = line([{"rate": 1, "buffer": "inf", "holding_cost": 0.05}], 2, distribution="exponential", mean=10)
    gain, prices = unbounded_optimum(queue, 65)
    assert (gain, prices[64]) == pytest.approx((7.237531355041306, 16.783161916598722), rel=1e-9)


MODEL = line([{"rate": 3, "buffer": 9}, {"rate": 4, "buffer": 9}], 2, distribution="exponential", mean=10)


def spoil_rarest(answer):
    law = np.array(answer.stationary)
    law.flat[law.argmin()] *= 1.0001
    return {"stationary": StateArray.of(law)}


def worse_price(answer):
    price = 1.01 * answer.price
    return {"price": price, "gain": PricedLine(MODEL, [price]).gain}


def worse_policy(answer):
    """A policy that is not the best, with a bracket around what it earns."""
    policy = 1.01 * np.asarray(answer.policy)
    gain = PricedLine(MODEL, list(policy)).gain
    return {"policy": StateArray.of(policy), "gain": gain, "gain_bounds": (gain, gain)}


@pytest.mark.parametrize(
    ("question", "spoil", "word"),
    [
        (line_questions.evaluation(MODEL, [10]), lambda a: {"gain": a.gain * 1.000001}, "gain is"),
        (line_questions.evaluation(MODEL, [10]), lambda a: {"blocking_probability": 0.0}, "blocking"),
        (line_questions.evaluation(MODEL, [10]), spoil_rarest, "stationary"),
        (line_questions.dynamic(MODEL), lambda a: {"gain_bounds": (0, a.gain * 0.999999)}, "miss the true"),
        (line_questions.dynamic(MODEL), worse_policy, "the bias bounds"),
        (line_questions.static(MODEL), worse_price, "earns"),
    ],
)
def test_a_spoilt_answer_is_caught(question, spoil, word):
    answer = question.ask()
    assert not list(question.judge(answer, False))
    spoilt = dataclasses.replace(question, ask=lambda **_: dataclasses.replace(answer, **spoil(answer)))
    trial = try_case(Case(MODEL, [spoilt]), "auto")
    assert trial.verdict == "wrong"
    assert any(word in fault for fault in trial.wrong)


@pytest.mark.parametrize(("method", "verdict"), [("auto", "gave up"), ("krylov", "excused")])
def test_a_line_may_give_up_only_when_it_must_iterate(method, verdict):
    def give_up(**_):
        raise tl.ConvergenceError("did not converge")

    question = dataclasses.replace(line_questions.dynamic(MODEL), ask=give_up)
    assert try_case(Case(MODEL, [question]), method).verdict == verdict


def test_a_static_price_is_placed_well_where_brackets_stay_wide():
    """Behind the slow station's well, round-off keeps every bracket 1e-5 wide."""
    stations = [{"rate": 79.5, "buffer": 4}, {"rate_by_occupancy": [26.5] * 5 + [0.06045], "buffer": 9}]
    model = line(stations, 2, distribution="uniform", low=0, high=20)
    trial = try_case(Case(model, [line_questions.static(model)]), "krylov")
    assert trial.verdict == "right"


def test_a_solve_whose_recurrence_keeps_drifting_from_its_residual_ends():
    """Six servers with phases, under a policy whose bias single precision cannot resolve."""
    kind, case = draw_case(4, 185)
    assert kind == "many-servers"
    assert try_case(case, "krylov", limit=60).verdict == "right"


def test_a_chord_across_a_cliff_hides_no_peak_of_the_static_gain():
    stations = [
        {"rate": 44.439, "buffer": 4},
        {"rate_by_occupancy": [14.813] * 18 + [0.068039], "buffer": 36},
    ]
    model = line(stations, 2, distribution="uniform", low=0, high=20)
    assert try_case(Case(model, [line_questions.static(model)]), "auto").verdict == "right"
