"""Every way to give a reward, a condition and actions means the same, and is kept as it was given."""

import copy
import pickle

import networks
import numpy as np
import pytest
import scipy.sparse as sp
import sparse
from control.by_hand import CRITERIA, ByHand, chain, figure, prove
from enumerated import stationary_law
from numpy.testing import assert_array_equal

import tandemlab as tl

# Large enough to start from a smaller copy, which samples every form too.
BOX = (36, 31)
FIRST, SECOND = np.indices(BOX, sparse=True)
BY_AXIS = {0: np.cos(np.arange(36)) - np.arange(36), 1: -2.0 * np.arange(31)}
TABLE = np.add.outer(*BY_AXIS.values())
EVENTS = [tl.Event(1, (1, 0)), tl.Event(1.5, (-1, 1)), tl.Event(1.2, (0, -1))]
FORMS = {
    "an array": lambda table: table,
    "flat": np.ravel,
    "lists": np.ndarray.tolist,
    "in Fortran order": np.asfortranarray,
    "SciPy's sparse": sp.csr_array,
    "pydata's sparse": sparse.COO,
    "a StateArray": tl.StateArray.of,
    "a function": lambda table: lambda region: table[region],
}
PLACES = ["reward", "event", "action", "action's event"]


def queues(place, given):
    """With this reward or condition in one place."""
    own = {"reward": networks.holding(31, 0, 0.5) | {0: -np.arange(36)}, "allowed": None} | {place: given}
    events = [tl.Event(1, (1, 0), reward=own.get("event", 0)), *EVENTS[1:]]
    help_ = tl.Event(2, (0, -1), {1: np.minimum(np.arange(31), 2)}, reward=own.get("action's event", 1))
    actions = {"help": tl.Action([help_], own.get("action", -3), own["allowed"]), "rest": tl.Action()}
    return tl.DecisionProcess(BOX, events, own["reward"], {"helper": actions})


def check(process, plain):
    prove(plain, best := tl.optimize(process))
    prove(plain, tl.evaluate(process, actions=best.actions, discount=0.1), optimal=False)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("place", [*PLACES, "allowed"])
def test_a_table_by_state(place, form):
    table = (FIRST + 2 * SECOND) % 3 > 0 if place == "allowed" else TABLE / 10
    check(queues(place, FORMS[form](table)), queues(place, table))


@pytest.mark.parametrize("place", PLACES)
def test_rewards_by_axis_and_rewards_that_broadcast(place):
    check(queues(place, BY_AXIS), queues(place, TABLE))
    for part in (np.float32(-2), -FIRST, -SECOND[0], np.broadcast_to(-FIRST, BOX)):
        check(queues(place, part), queues(place, part + np.zeros(BOX)))


@pytest.mark.parametrize(
    "allowed", [False, True, FIRST % 2, SECOND[0] > 2, 0.5 * (FIRST > SECOND)], ids=np.shape
)
def test_conditions_that_broadcast(allowed):
    check(queues("allowed", allowed), queues("allowed", np.broadcast_to(allowed, BOX) != 0))


@pytest.mark.parametrize("each", [2.5, BY_AXIS, TABLE, TABLE.ravel(), lambda region: TABLE[region]], ids=type)
def test_average_reward_adds_the_rewards_of_events(each):
    events = [tl.Event(1, (1, 0), {0: np.linspace(1, 2, 36)}, reward=each), *EVENTS[1:]]
    matrix, rewards = chain(BOX, events, BY_AXIS)
    found = tl.average_reward(tl.KroneckerGenerator(BOX, events), BY_AXIS)
    assert abs(rewards + matrix @ np.ravel(found.bias) - found.gain).max() <= 1e-8 * abs(found.gain)


def test_a_reward_is_not_read_where_it_cannot_be_earned():
    jobs = np.arange(6)
    with np.errstate(divide="ignore"):
        each, rate = 1 / jobs, np.log(jobs)
    serve = tl.Action([tl.Event(2, (-1,), reward=each)], rate, allowed=jobs > 0)
    process = tl.DecisionProcess((6,), [tl.Event(1, (1,))], -jobs, {"server": [tl.Action(), serve]})
    true = 0.5**jobs @ (np.append(0, 2 * each[1:] + rate[1:]) - jobs) / (0.5**jobs).sum()
    assert tl.evaluate(process, actions=jobs > 0).gain == pytest.approx(true, rel=1e-8)
    assert tl.optimize(process).gain == pytest.approx(true, rel=1e-8)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_every_form_of_actions(criterion):
    process, chosen = networks.two_way(3), (np.indices((3,) * 4)[0] == 0).astype(int)
    first = tl.evaluate(process, actions={"left": chosen, "right": np.ones((3,) * 4)}, **CRITERIA[criterion])
    prove(process, first, optimal=False)
    for left, right in [
        (chosen.ravel(), 1),
        (chosen.tolist(), "3"),
        (chosen.astype(bool)[:, :1, :1, :1], np.uint8(1)),
        (lambda a, b, c, d: np.where(a > 0, 0, 1), lambda *_: 1),
        (sparse.COO(chosen), 1.0),
        (first.actions["left"], first.actions["right"]),
    ]:
        found = tl.evaluate(process, actions={"right": right, "left": left}, **CRITERIA[criterion])
        assert figure(found) == pytest.approx(figure(first), rel=1e-12)
        assert list(found.actions) == ["left", "right"] and found.actions["left"].dtype.kind == "i"
        assert_array_equal(found.actions["left"], chosen)
        assert_array_equal(found.actions["right"], np.ones((3,) * 4))


def test_a_policy_of_ones_own_earns_what_its_chain_does():
    process, (a, b, c) = networks.criss_cross(0.6, 1, 4), np.indices((5, 5, 5))
    serving = [tl.Event(2, (-1, 1, 0), diagonal=c == 0), tl.Event(2, (0, 0, -1))]
    law = stationary_law(chain((5, 5, 5), [*process.events, *serving])[0].toarray())
    found = tl.evaluate(process, actions=lambda a, b, c: np.where(c > 0, 1, 0))
    assert found.gain == pytest.approx(-law @ (a + b + c).ravel(), rel=1e-8)
    assert found.gain < tl.optimize(process).gain_bounds[0]


def test_names_by_state_are_never_read_as_the_numbers_of_actions():
    speeds = {"1": tl.Action([tl.Event(1, (-1,))]), "2": tl.Action([tl.Event(2, (-1,))]), "0": tl.Action()}
    process = tl.DecisionProcess((5,), [tl.Event(1, (1,))], -np.arange(5), {"speed": speeds})
    try:
        found = tl.evaluate(process, actions=lambda n: np.where(n > 2, "2", "1"))
    except tl.InputError as error:
        assert "name" in str(error)
    else:
        assert_array_equal(found.actions["speed"], [0, 0, 0, 1, 1])


@pytest.mark.parametrize(
    "form", [np.array, np.ma.array, sp.csr_array, sparse.COO, dict], ids=lambda f: f.__name__
)
def test_changing_what_was_given_changes_nothing(form):
    def built():
        table = {0: BY_AXIS[0].copy()} if form is dict else form(TABLE.copy())
        flags, events = (FIRST + SECOND) % 2, [tl.Event(1, (0, -1), reward=table)]
        actions = {"help": tl.Action(events, table, flags), "rest": tl.Action(reward=-30)}
        parts = list(EVENTS), table, {"helper": actions}
        return tl.DecisionProcess(BOX, *parts), table, flags, [events, actions, parts[0], parts[2]]

    (process, table, flags, lists), (untouched, *_) = built(), built()
    (table[0] if form is dict else table if isinstance(table, np.ndarray) else table.data)[...] = 5
    flags[...] = 0
    for given in lists:
        given.clear()
    assert process.to_dict() == untouched.to_dict()
    assert tl.optimize(process).gain == pytest.approx(tl.optimize(untouched).gain, rel=1e-8)


def test_a_process_and_its_results_cannot_be_changed():
    best = tl.optimize(networks.routing(3))
    with pytest.raises(AttributeError):
        best.model.box = (4, 4, 4)
    for mapping in (best.model.decisions, best.model.decisions["route"], best.actions):
        with pytest.raises(TypeError):
            mapping["route"] = None
    for array in (best.model.reward[0], best.actions["route"].local):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("again", [lambda given: pickle.loads(pickle.dumps(given)), copy.deepcopy])
def test_processes_and_results_pickle(criterion, again):
    process, x = networks.routing(4), np.sin(np.arange(64))
    assert_array_equal(ByHand(again(process))(x), ByHand(process)(x))
    best = tl.optimize(process, **CRITERIA[criterion])
    for result in (best, tl.evaluate(process, actions=best.actions, **CRITERIA[criterion])):
        other = again(result)
        assert (type(other), other.to_dict(), str(other)) == (type(result), result.to_dict(), str(result))
        assert other.model.to_dict() == process.to_dict()
        prove(other.model, other, optimal=result is best)
