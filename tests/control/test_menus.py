"""Actions on one move become one option, and earn what they would if each were tried in turn."""

import numpy as np
import pytest
from control.by_hand import CRITERIA, figure, prove
from numpy.testing import assert_array_equal

import tandemlab as tl
from tandemlab.control.actions import Terms
from tandemlab.control.menus import with_menus

BOX = (9, 6)
FIRST, SECOND = np.indices(BOX)
SERVERS, DOOR = {0: np.minimum(np.arange(9), 3)}, {1: np.arange(6) != 2}
FIELD = 1 + np.sin(FIRST * SECOND) ** 2
# More than a gate's byte can tell apart, and in no order.
LEVELS = np.random.default_rng(0).permutation(np.linspace(0, 6, 300))


def sale(level, **how):
    return [tl.Event(4 * np.exp(-level / 2), (1, 0), reward=level, **how)]


def work(level, **how):
    return [tl.Event(level, (-1, 1), **how)]


# For a level, the arguments of its action. Each has its own copy of every array.
KINDS = {
    "prices": lambda u: (sale(u),),
    "prices and balking": lambda u: (sale(u, factors={0: 0.8 ** np.arange(9)}),),
    "prices by a diagonal": lambda u: (sale(u, diagonal=FIELD.copy()),),
    "prices and a fee, at a door that shuts": lambda u: (sale(u, factors=DOOR), np.sin(u) / 4),
    "speeds": lambda u: (work(u), -0.1 * u**2),
    "speeds of several servers": lambda u: (work(u, factors=SERVERS), -0.1 * u**2),
    "speeds by a diagonal": lambda u: (work(u, diagonal=FIELD.copy()), -0.1 * (u - 1) ** 2),
    "speeds at a cost for each job": lambda u: (work(u, factors=SERVERS, reward=-0.1 * u),),
    "speeds of which most never pay": lambda u: (work(u), -0.5 * np.sqrt(u)),
    "speeds and a reward by state": lambda u: (work(u, reward=-0.1 * u), {1: np.cos(np.arange(6))}),
    "speeds in some states": lambda u: (work(u), -0.1 * u**2, FIRST > SECOND),
}


def process_of(actions):
    events = [tl.Event(0.5, (1, 0)), tl.Event(0.7, (-1, 1)), tl.Event(3, (0, -1))]
    return tl.DecisionProcess(BOX, events, -0.3 * FIRST - 0.4 * SECOND - 5, {"level": actions})


def options(process):
    return len(with_menus(Terms.of(process)).decisions["level"])


def kept_apart(action):
    """A condition that is a function of its own is like no other."""
    allowed = np.broadcast_to(True if action.allowed is None else action.allowed, BOX)
    return tl.Action(action.events, action.reward, lambda region: allowed[region])


@pytest.mark.parametrize("kind", KINDS)
def test_a_long_menu_is_one_option(kind):
    actions = [tl.Action(*KINDS[kind](level)) for level in LEVELS]
    assert options(process_of(actions)) == 1
    actions += [tl.Action(reward=-1)] * (kind == "speeds in some states")
    process, apart = process_of(actions), process_of(list(map(kept_apart, actions)))
    assert options(apart) == len(actions)
    best, tried = tl.optimize(process), tl.optimize(apart)
    assert best.gain == pytest.approx(tried.gain, rel=1e-8)
    prove(process, best)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_menu_beside_other_actions(kind, criterion):
    others = [tl.Action([tl.Event(1, (0, -1))], -0.2), tl.Action(work(1) + sale(3), -0.1), tl.Action()]
    process = process_of(
        [others[0], *(tl.Action(*KINDS[kind](u)) for u in np.arange(1, 8) * 0.8), *others[1:]]
    )
    assert options(process) == 4
    asked = {"horizon": 1} if criterion == "horizon" else CRITERIA[criterion]
    prove(process, tl.optimize(process, method="krylov", **asked))


def test_rewards_of_both_kinds_on_a_scaled_move_make_a_menu_for_each_constant():
    actions = [tl.Action(work(u, factors=SERVERS, reward=-0.1 * u), -(u // 2)) for u in LEVELS[:20]]
    process = process_of([*actions, tl.Action(reward=-0.5)])
    assert options(process) == 4
    prove(process, tl.optimize(process))


@pytest.mark.parametrize("count", [2, 127, 128, 129, 256, 257, 33_000])
def test_the_number_of_the_last_action_fits_the_array(count):
    actions = [tl.Action([tl.Event(1, (-1,))])] * (count - 1) + [tl.Action([tl.Event(2, (-1,))], 0.1)]
    best = tl.optimize(tl.DecisionProcess((3,), [tl.Event(1, (1,))], [0, -1, -2], {"speed": actions}))
    assert_array_equal(best.actions["speed"], count - 1)
    assert figure(best) == pytest.approx(0.1 - 4 / 7, rel=1e-8)


def test_the_first_of_equal_actions_is_reported():
    slow, fast = tl.Action(work(1)), tl.Action(work(2))
    chosen = tl.optimize(process_of([slow, fast, slow, fast])).actions["level"]
    assert set(np.ravel(chosen)) == {0, 1}
    assert_array_equal(chosen[0], 0)


@pytest.mark.parametrize("box", [(100,), (50, 50)], ids=str)
@pytest.mark.parametrize("criterion", ["gain", "discount"])
def test_a_rate_for_each_head_of_a_large_stock(box, criterion):
    heads, rest = np.arange(box[0]), (0,) * (len(box) - 1)
    events = [tl.Event(1, (1, *rest), {0: (heads + 0.1) * (1 - heads / box[0])})]
    events += [tl.Event(1, (0, step)) for step in (1, -1) if rest]
    efforts = [tl.Action([tl.Event(u, (-1, *rest), {0: heads}, reward=1)]) for u in (0, 0.3, 0.6, 0.9)]
    fishery = tl.DecisionProcess(box, events, decisions={"effort": efforts})
    prove(fishery, tl.optimize(fishery, method="krylov" if rest else "auto", **CRITERIA[criterion]))


@pytest.mark.parametrize("penalty", [1e9, 1e18])
def test_a_prohibitive_action_changes_nothing(penalty):
    speeds = [tl.Action(work(rate), -cost) for rate, cost in [(1, 0), (3, 1), (8, penalty)]]
    best = tl.optimize(process_of(speeds))
    prove(process_of(speeds[:2]), best)
