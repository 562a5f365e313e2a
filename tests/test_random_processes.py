"""A seeded slice of scripts/random_processes.py, and proof that its reference and its judges work."""

import dataclasses
import json
import math
from types import SimpleNamespace

import numpy as np
import pytest
import random_processes
from differential.process_judges import Judge
from differential.process_kinds import KINDS, draw_process
from differential.process_model import Action, Move, Process, Sliced, spread
from differential.process_questions import questions, try_question
from differential.process_reference import LongRun, discounted, integrated, law_at, until
from differential.process_table import Table
from differential.questions import Question
from differential.trials import METHODS
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import tandemlab as tl

SEED = 2024


@pytest.mark.parametrize("kind", KINDS)
def test_small_processes(kind):
    for number in range(KINDS[kind][1] // 4 + 1):
        _, *case = draw_process(SEED, number, kind, states=60)
        for question in questions(*case):
            for method in METHODS:
                outcome = try_question(question, method)
                failures = ["WRONG", "gave up"] if method == "auto" else ["WRONG"]
                rerun = f"--seed {SEED} --kind {kind} --states 60 --only {number}"
                assert outcome.verdict not in failures, (rerun, method, outcome.remarks)


@pytest.mark.parametrize(
    "number",
    [848, 955, 1983, 1655],
    ids=["an exact zero", "the same by cycles", "the same under given actions", "policies in a circle"],
)
def test_rare_processes(number):
    _, *case = draw_process(0, number)
    for question in questions(*case):
        for method in METHODS:
            outcome = try_question(question, method)
            assert outcome.verdict not in ("WRONG", "gave up"), (method, outcome.remarks)


def test_the_command_prints_one_process_and_fails_on_a_wrong_answer(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["", "--only", "3", "--states", "12", "--kind", "connected"])
    assert not random_processes.main()
    assert json.loads(capsys.readouterr().out)["kind"] == "connected"
    monkeypatch.setattr(Judge, "transient", lambda *_: ["spoilt"])
    assert random_processes.main()
    assert "WRONG: transient: spoilt" in capsys.readouterr().err


def gains(process, start=None):
    table = Table.of(process)
    return LongRun(table).gains(table.reached(start))


def test_the_reference_has_the_published_gains_of_queues_with_three_speeds():
    """Puterman and Chan's, and Sennott's (1999)."""
    n = np.arange(51.0)
    gears = [Action([Move(rate, (-1,))], -cost) for rate, cost in [(0.2, 5), (0.4, 40), (0.6, 135)]]
    assert round(gains(Process((51,), [Move(0.2, (1,))], -(n**2), {"speed": gears})).least, 4) == -19.4247
    gears = [Action([Move(rate, (-1,))], -cost * (n[:49] > 0)) for rate, cost in [(2, 9), (4, 13), (8, 21)]]
    assert round(gains(Process((49,), [Move(3, (1,))], -n[:49], {"speed": gears})).least, 3) == -8.475


def test_the_reference_sells_a_stock_as_the_closed_form_does():
    """Gallego and van Ryzin (1994). A menu in steps of 0.25 loses a little against any price."""
    menu = [Action([Move(4 * math.exp(-a / 15), (1,), reward=a)]) for a in np.linspace(15, 75, 241)]
    value = until(Table.of(Process((6,), decisions={"price": menu})), [5])[0].values[0]
    assert 0 < 15 * math.log(sum((20 / math.e) ** i / math.factorial(i) for i in range(6))) - value < 2e-3


def test_the_reference_has_the_closed_forms_of_two_states():
    table = Table.of(Process((2,), [Move(2, (1,), reward=0.5), Move(3, (-1,))], np.array([-1.0, 1.0])))
    assert_allclose(discounted(table, 1e-7).values[0], 2 / (1e-7 * (5 + 1e-7)), rtol=1e-14)
    assert_allclose(law_at(table, 0, 0.3)[1], 0.4 * (1 - math.exp(-1.5)), rtol=1e-14)
    assert_allclose(until(table, [0.3])[0].values[0], 0.4 * (0.3 - (1 - math.exp(-1.5)) / 5), rtol=1e-14)


@pytest.mark.parametrize(("end", "expected"), [(2.0, (2, 2, True)), (0.5, (0.5, 1, False))])
def test_the_reference_leaves_a_well_of_900_decades_only_if_that_pays(end, expected):
    running = {0: np.arange(301) < 300}
    climb = [Action(), Action([Move(1e-3, (1,))], reward={0: -0.25 * running[0]})]
    found = gains(Process((301,), [Move(1, (-1,), running)], np.where(running[0], 1, end), {"climb": climb}))
    assert (found.least, found.greatest, found.equal) == expected


def programmed(table, discount=None):
    """By linear programming: every state's optimal gain, or its discounted value."""
    rewards, matrix, firsts = table._rows
    n, menus = table.states, len(firsts)
    # The unknowns are a gain and a bias for each state, and bounds on each menu's share of Q g and of T(h).
    share = np.repeat(np.eye(menus), np.diff([*firsts, len(rewards)]), axis=0)
    total, q = np.repeat(np.eye(n), menus // n, axis=1), matrix.toarray()
    one, rate = np.eye(n), discount or 0
    rows = [
        [q * (not discount), 0 * q, -share, 0 * share],
        [0 * one, 0 * one, total, 0 * total],
        [0 * q, q, 0 * share, -share],
        [-one * (not discount), -rate * one, 0 * total, total],
    ]
    most = np.concatenate([0 * rewards, np.zeros(n), -rewards, np.zeros(n)])
    wanted = np.arange(2 * n + 2 * menus) // n == bool(discount)
    return linprog(1.0 * wanted, np.block(rows), most, bounds=(None, None)).x[wanted]


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"wide-rates", "other-units"}))
def test_the_reference_agrees_with_other_methods(kind):
    for number in range(2):
        _, _, table, _ = draw_process(SEED, number, kind, states=12)
        long_run, by_state, scale = LongRun(table), programmed(table), table.greatest_reward
        for counted in map(table.reached, range(table.states)):
            found, true = long_run.gains(counted), by_state[counted]
            assert_allclose([found.least, found.greatest], [true.min(), true.max()], atol=1e-6 * scale)
        assert_allclose(discounted(table, 0.1).values, programmed(table, 0.1), atol=1e-6 * scale)
        given = table.under(table.first_policy)
        found = until(given, [2])[0]
        assert_allclose(
            found.values, integrated(given, np.zeros(table.states), 0, 2, 1e-12), atol=1e-10 * scale
        )


def test_all_forms_of_a_reward_mean_the_same():
    table = np.add.outer([1.0, 2.0], [0.0, 10.0, 20.0])
    for form in (table, table.ravel(), Sliced(table), {0: np.array([1, 2]), 1: np.array([0, 10, 20])}):
        assert (spread(form, (2, 3)) == table).all()


# State 0 may pay its way to state 1, which earns 1 for ever. State 2 is apart, and earns 3.
SPLIT = Process(
    (3,),
    reward=np.array([0.0, 1.0, 3.0]),
    decisions={"go": [Action(), Action([Move(2, (1,))], -0.25, np.array([True, False, False]))]},
)
LEFT = 4.0
RIGHT = {
    "gain": {"gain": 1.0, "gain_bounds": (1.0, 1.0), "bias": [0, 0.625, np.nan]},
    "discount": {"value": 7 / 12, "value_bounds": (7 / 12, 7 / 12), "values": [7 / 12, 1, 3]},
}


def faults(criterion, warned=False, optimizing=True, start=(0,), **changes):
    table = Table.of(SPLIT)
    judge = Judge(SPLIT, table if optimizing else table.under([[0, 1], [0, 0], [0, 0]]), optimizing)
    values = until(table, [LEFT])[0].values
    right = RIGHT.get(criterion, {"value": values[0], "value_bounds": (values[0],) * 2, "values": values})
    common = {"actions": {"go": [1, 0, 0]}, "warnings": (), "stationary": [0, 1, 0], "marginals": [[0, 1, 0]]}
    answer = SimpleNamespace(**common | right | changes)
    if criterion == "gain":
        return list(judge.gain(answer, warned, start, 1e-8))
    if criterion == "discount":
        return list(judge.discounted_value(answer, warned, 1.0, start, 1e-8))
    return list(judge.horizon_value(answer, warned, (LEFT,), LEFT, start, 1e-6))


@pytest.mark.parametrize(
    ("criterion", "spoilt", "word"),
    [
        ("gain", {"gain": 1 + 1e-9, "gain_bounds": (1 + 1e-9, 1 + 2e-9)}, "miss the true"),
        ("gain", {"gain": 1 + 1e-12}, "miss the reported"),
        ("gain", {"gain_bounds": (1, 1 + 2e-8)}, "wider"),
        ("gain", {"gain_bounds": (1, math.inf)}, "wider"),
        ("gain", {"gain_bounds": (1, 2), "warned": True}, "wider"),
        ("gain", {"bias": [0, 0.625, 0]}, "not NaN"),
        ("gain", {"bias": [0, 0.626, np.nan]}, "proves only"),
        ("gain", {"bias": [np.nan, 0, np.nan]}, "proves only"),
        ("gain", {"actions": {"go": [0, 0, 0]}}, "earn 0"),
        ("gain", {"actions": {"go": [1, 1, 0]}}, "not allowed"),
        ("gain", {"start": None}, "range from 1 to 3"),
        ("gain", {"optimizing": False, "start": None}, "2 closed classes"),
        ("gain", {"optimizing": False, "stationary": [1e-9, 1, 0]}, "stationary"),
        ("gain", {"optimizing": False, "marginals": [[0, 0.99, 0]]}, "marginals"),
        ("discount", {"values": [7 / 12, 1, 3 + 1e-9]}, "values[2]"),
        ("discount", {"values": [7 / 12, np.nan, 3]}, "values[1]"),
        ("discount", {"start": (1,)}, "miss the true"),
        ("discount", {"actions": {"go": [0, 0, 0]}}, "earn 0"),
        ("horizon", {"value": 3.4, "value_bounds": (3.4, 3.4)}, "miss the true"),
        ("horizon", {"actions": {"go": [0, 0, 0]}}, "lose"),
    ],
)
def test_a_spoilt_answer_is_caught(criterion, spoilt, word):
    assert not faults(criterion, optimizing=spoilt.get("optimizing", True))
    assert any(word in fault for fault in faults(criterion, **spoilt))


def test_a_warning_excuses_a_wide_bracket():
    assert not faults("gain", warned=True, gain_bounds=(0.5, 2), warnings=["wide"])


def test_a_refusal_needs_a_reason_and_a_transient_law_its_digits():
    table = Table.of(SPLIT)
    best, given = Judge(SPLIT, table, True), Judge(SPLIT, table.under([[0, 1], [0, 0], [0, 0]]), False)
    for judge in (best, given):
        assert not list(judge.refusal(tl.InputError("give a start"), None))
        assert list(judge.refusal(tl.InputError("give a start"), (0,)))
    assert list(best.refusal(tl.InputError("no"), None))
    assert not list(given.transient([[math.exp(-2), 1 - math.exp(-2), 0]], [1], (0,)))
    assert list(given.transient([[0.135335, 0.864665, 0]], [1], (0,)))


@pytest.mark.parametrize(("error", "verdict"), [(tl.ConvergenceError, "gave up"), (tl.InputError, "WRONG")])
def test_giving_up_is_counted_apart(error, verdict):
    def fail(**_):
        raise error("no answer")

    question = Question("optimize, discount", lambda **_: 1, lambda *_: iter(()))
    assert try_question(question, "auto").verdict == "right"
    assert try_question(dataclasses.replace(question, ask=fail), "auto").verdict == verdict
