"""What users get wrong has a clear answer, and `start` is the way out of some of it."""

import re

import networks
import numpy as np
import pytest
from control.by_hand import CRITERIA, prove
from numpy.testing import assert_allclose, assert_array_equal

import tandemlab as tl

QUEUE = networks.speeds(3, [(2, 9), (4, 13), (8, 21)], 8)
UP, DOWN = tl.Event(1, (1,)), tl.Event(2, (-1,))


def refused(*words, error=tl.InputError):
    return pytest.raises(error, match=".*".join(map(re.escape, words)))


def worlds(n, second=1.0, allowed=None):
    """Two queues in series, in either of two worlds that never meet. The second multiplies the costs."""
    world, a, b = np.indices((2, n, n), sparse=True)
    events = [tl.Event(1, (0, 1, 0)), tl.Event(2, (0, 0, -1))]
    speeds = [tl.Action([tl.Event(rate, (0, -1, 1))], -cost, allowed) for rate, cost in [(1, 0), (3, 1)]]
    return tl.DecisionProcess((2, n, n), events, np.where(world, second, 1) * -(a + b), {"speed": speeds})


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("count", [1, 2])
def test_a_state_with_no_allowed_action(criterion, count):
    actions = [tl.Action([DOWN], allowed=np.arange(2000) != 1501), tl.Action(allowed=np.arange(2000) < 9)]
    process = tl.DecisionProcess((2000,), [UP], 1, {"server": actions[:count]})
    with refused('decision "server" has no allowed action in state (1501,)', "Action()") as caught:
        tl.optimize(process, **CRITERIA[criterion])
    assert ("`start`" in str(caught.value)) == (criterion == "gain")
    with refused('action 0 of decision "server" is taken in state (1501,), where it is not allowed'):
        tl.evaluate(process, actions=0, **CRITERIA[criterion])


@pytest.mark.parametrize("n", [4, 60])
@pytest.mark.parametrize("second", [2, 1.001])
def test_gains_that_differ_are_refused_within_the_cycles_of_a_few_solves(n, second):
    process, reports = worlds(n, second), []
    with refused("optimal gain differs between states", "from (0, ", "from (1, ", "`start`", "`discount`"):
        tl.optimize(process, progress=reports.append)
    assert max((report.cycles for report in reports), default=0) < 300
    with refused("several closed classes", "`start`"):
        tl.evaluate(process, actions=1)


@pytest.mark.parametrize("steps", [[(2, 0), (-2, 1), (0, -1)], [(1, -1), (-1, 1)]], ids=["parity", "closed"])
def test_interleaved_closed_classes_are_refused_as_quickly(steps):
    n, reports = 200, []
    always = [tl.Event(1 + k, step) for k, step in enumerate(steps)]
    faster = tl.Action([tl.Event(1, steps[-1])], reward=-1)
    costs = {0: -np.arange(n), 1: -2.0 * np.arange(n)}
    process = tl.DecisionProcess((n, n), always, costs, {"help": [tl.Action(), faster]})
    with refused("optimal gain differs between states", "`start`"):
        tl.optimize(process, progress=reports.append)
    assert max((report.cycles for report in reports), default=0) < 300


def test_equal_gains_in_worlds_that_never_meet_are_no_reason_to_refuse():
    prove(worlds(30), tl.optimize(worlds(30)))


def test_a_start_that_reaches_both_gains():
    fork = tl.DecisionProcess((3,), [tl.Event(1, (step,), {0: [0, 1, 0]}) for step in (1, -1)], [1, 0, 2])
    with refused("differs", "Both are reached from start = (1,)", "`allowed`"):
        tl.optimize(fork, start=(1,))
    assert tl.optimize(fork, start=(1,), discount=1).value == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize("n", [4, 40])
@pytest.mark.parametrize(
    "flaw", [{"second": 2}, {"second": np.nan}, {"allowed": [[[True]], [[False]]]}], ids=str
)
def test_only_what_a_start_reaches_counts(n, flaw):
    process, start = worlds(n, **flaw), (0, 3, 2)
    best = tl.optimize(process, start=start)
    given = tl.evaluate(process, actions=best.actions, start=start)
    for result in (best, given):
        assert result.start == start and result.bias[start] == 0
        assert np.isnan(result.bias[1]).all() and not np.isnan(result.bias[0]).any()
        prove(worlds(n), result)
    assert_array_equal(given.stationary[1], 0)


@pytest.mark.parametrize("criterion", ["discount", "horizon"])
def test_a_value_is_that_of_its_start(criterion):
    origin, other = (
        tl.optimize(QUEUE, start=start, **CRITERIA[criterion]) for start in (None, np.array([6]))
    )
    assert (origin.start, other.start) == ((0,), (6,))
    assert_allclose(other.values, origin.values, rtol=2e-6)
    prove(QUEUE, other)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(
    ("reward", "words"),
    [
        (np.nan, "NaN or masked in state (0,)"),
        ([0, 0, -np.inf, 0], "-inf in state (2,)"),
        ({0: [0, np.nan, 0, 0]}, "NaN or masked in state (1,)"),
        (np.ma.masked_equal([0, 0, 1, 0], 1), "NaN or masked in state (2,)"),
        (lambda region: np.array([0, np.inf, 0, 0])[region], "inf in state (1,)"),
    ],
)
def test_rewards_that_are_not_finite(criterion, reward, words):
    processes = {
        "the process": tl.DecisionProcess((4,), [UP, DOWN], reward, {"d": [tl.Action()]}),
        'action "a" of decision "d"': tl.DecisionProcess(
            (4,), [UP, DOWN], 0, {"d": {"a": tl.Action([], reward)}}
        ),
    }
    for whose, process in processes.items():
        with refused(f"the reward of {whose} is {words}", "`allowed`"):
            tl.optimize(process, **CRITERIA[criterion])
        with refused(f"the reward of {whose} is {words}"):
            tl.evaluate(process, actions=0, **CRITERIA[criterion])


def test_an_events_reward_that_is_not_finite():
    with refused("an event's reward must be finite"):
        tl.Event(1, (1,), reward=np.nan)
    events = [tl.Event(1, (1,), reward=[0, np.nan, 0]), DOWN]
    with refused("NaN or masked in state (1,)"):
        tl.optimize(tl.DecisionProcess((3,), events))
    with refused("must be finite"):
        tl.average_reward(tl.KroneckerGenerator((3,), events), 0)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_box_that_is_too_large(criterion):
    process = networks.criss_cross(0.9, 1, 99_999)
    for solve, given in [(tl.optimize, {}), (tl.evaluate, {"actions": 1})]:
        with refused("1.00e+15 states", "smaller box", "`plan(process, ranks)`", error=tl.TooLargeError):
            solve(process, **given, **CRITERIA[criterion])
    with refused("fewer or shorter axes", error=tl.TooLargeError):
        tl.optimize(tl.DecisionProcess((1000,) * 9), **CRITERIA[criterion])


def test_a_box_that_is_too_large_is_refused_before_its_actions_are_read(tmp_path):
    """Reading them all, for the folder's checksum, would take an hour."""

    def actions(a, b, c):
        raise AssertionError("the actions are being read")

    with pytest.raises(tl.TooLargeError):
        tl.evaluate(networks.criss_cross(0.9, 1, 4999), actions=actions, out=tmp_path)


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        *(({"discount": rate}, ("discount = ", "above 0")) for rate in (0, -1, np.nan, np.inf, True, [1])),
        *(({"horizon": time}, ("horizon = ", "0 or more")) for time in (-1, np.nan, np.inf, "soon")),
        ({"discount": 1, "horizon": 1}, ("not both",)),
        *(({"start": state}, ("start = ", "must be a state")) for state in ((9,), (-1,), (0, 0), (0.5,))),
    ],
    ids=str,
)
def test_bad_criteria(asked, words):
    for task, given in [(tl.optimize, {}), (tl.evaluate, {"actions": 0}), (tl.plan, {})]:
        with refused(*words):
            task(QUEUE, **given, **asked)


@pytest.mark.parametrize(
    ("actions", "words"),
    [
        (None, 'lacks decision "speed"'),
        ({"sped": 1}, "did you mean speed?"),
        ("9", "use one of 2, 4, 8"),
        (3, "hold 3 in state (0,); each must be a whole number from 0 to 2"),
        (lambda n: 2 - n, "hold -1 in state (3,)"),
        (np.arange(9) / 8, "hold 0.125 in state (1,)"),
        (np.ma.masked_equal(np.arange(9) % 3, 2), "hold nan in state (2,)"),
        (np.zeros(8), "broadcast to the box (9,)"),
        (lambda n: 2 if n > 3 else 0, "as np.where does and `if` does not"),
        (lambda a, b: 0, "one array of coordinates for each axis (1 here)"),
    ],
)
def test_bad_actions(actions, words):
    with refused(words):
        tl.evaluate(QUEUE, actions=actions)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([tl.Event(1, (1, 0))],), ("has 2 axes",)),
        (([(1, (1,))],), ("must be Event objects",)),
        (([], np.zeros(4)), ("the reward", "broadcast to the box (3,)")),
        (([], {1: [1, 2, 3]}), ("names axis 1",)),
        (([], {0: [1, 2]}), ("needs 3 numbers for axis 0",)),
        (([], None), ("the reward must be numbers",)),
        (([], 0, [tl.Action()]), ("each decision's name",)),
        (([], 0, {"d": {}}), ('decision "d" needs one or more actions',)),
        (([], 0, {"d": {"a": UP}}), ('action "a" of decision "d"', "must be an Action")),
        (([], 0, {"d": [tl.Action(allowed=[1, 0])]}), ('action 0 of decision "d"', "`allowed`", "broadcast")),
    ],
)
def test_a_process_that_does_not_fit_its_box(arguments, words):
    with refused(*words):
        tl.DecisionProcess((3,), *arguments)


def test_a_condition_must_be_true_or_false():
    with refused("true or false"):
        tl.Action(allowed=[1, np.nan])
    actions = [tl.Action(allowed=lambda region: np.nan), tl.Action()]
    with refused('`allowed` of action 0 of decision "d" must be true or false'):
        tl.optimize(tl.DecisionProcess((3,), [UP, DOWN], 0, {"d": actions}))


def test_what_is_for_lines_alone():
    with refused("are for lines"):
        tl.optimize(QUEUE, policy="static")
    with refused("give a process its `actions=`"):
        tl.evaluate(QUEUE, 5)
    with refused("for lines", "optimize, evaluate"):
        tl.compare(QUEUE)
