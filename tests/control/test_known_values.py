"""Optima that are published or have a closed form, and others that NumPy proves from the result's arrays."""

import math

import networks
import numpy as np
import pytest
from control.by_hand import CRITERIA, ByHand, chain, figure, prove
from control.shared_server import shared_server
from enumerated import line_chain, optimal_gain, stationary_law, tandem
from numpy.testing import assert_allclose, assert_array_equal

import tandemlab as tl

pytestmark = pytest.mark.filterwarnings("error::tandemlab.AccuracyWarning")

PUBLISHED = {
    "Dai and Gluzman, imbalanced light": (lambda: networks.criss_cross(0.3, 1.5, 15), "-0.671"),
    "Dai and Gluzman, balanced light": (lambda: networks.criss_cross(0.3, 1, 15), "-0.843"),
    "Dai and Gluzman, imbalanced medium": (lambda: networks.criss_cross(0.6, 1.5, 30), "-2.084"),
    "Dai and Gluzman, balanced medium": (lambda: networks.criss_cross(0.6, 1, 30), "-2.829"),
    "Puterman and Chan": (lambda: networks.speeds(0.2, networks.GEARS, 50, 2, False), "-19.4247"),
    "Sennott": (lambda: networks.speeds(3, [(2, 9), (4, 13), (8, 21)], 48), "-8.475"),
}
# Each is large enough to be iterated on, and to start from a smaller copy of itself.
NETWORKS = {
    "a helper": lambda: networks.n_model(39),
    "speeds of 0": lambda: networks.price_and_speeds(35),
    "a move that also runs unasked": lambda: networks.flexible_worker(12),
    "actions that are not allowed": lambda: networks.routing(12),
    "two servers": lambda: networks.two_way(6),
    "two menus and a loop": lambda: networks.priced_network(12, range(10, 41, 5)),
    "long steps": lambda: networks.make_to_stock(49, 4),
    "a mode": lambda: networks.setups(25),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_gains(name):
    make, printed = PUBLISHED[name]
    best = tl.optimize(make())
    assert f"{best.gain:.{len(printed.partition('.')[2])}f}" == printed
    prove(best.model, best)


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_arrays_prove_the_optimum_and_its_actions_earn_it(name, criterion):
    process, asked = NETWORKS[name](), {"horizon": 0.5} if criterion == "horizon" else CRITERIA[criterion]
    best = tl.optimize(process, **asked)
    prove(process, best)
    given = tl.evaluate(process, actions=best.actions, **asked)
    prove(process, given, optimal=False)
    if criterion == "horizon":
        assert given.value_bounds[0] <= best.value_bounds[1]
    else:
        assert figure(given) == pytest.approx(figure(best), rel=2e-8)


def sold_off(stock, time):
    """Gallego and van Ryzin (1994), for any price."""
    return 15 * math.log(sum((4 * time / math.e) ** i / math.factorial(i) for i in range(stock + 1)))


@pytest.mark.parametrize("time", [0, 12, 19.5])
def test_a_stock_is_sold_off_as_in_the_closed_form(time):
    """Prices in steps of 0.2 lose at most (0.1 / 15)² / 2 of the revenue."""
    best = tl.optimize(networks.clearance(20), horizon=20).at(time)
    true = np.array([sold_off(left, 20 - time) for left in range(20, -1, -1)])
    assert best.value_bounds[0] <= true[0] <= best.value_bounds[1] * (1 + 2.3e-5)
    assert_allclose(best.values, true, rtol=2.3e-5, atol=1e-6 * true[0])
    assert_allclose(np.linspace(10, 90, 401)[best.actions["price"]][:-1], 15 - np.diff(true), atol=0.11)


def test_a_bulb_that_burns_out():
    bulb = tl.DecisionProcess((2,), [tl.Event(3, (1,), reward=-2)], [10, 0])
    for solve in (tl.optimize, tl.evaluate):
        assert solve(bulb, discount=0.5).value == pytest.approx(4 / 3.5, rel=1e-8)
        assert solve(bulb, horizon=0.4).value == pytest.approx(4 * -math.expm1(-1.2) / 3, rel=1e-6)


@pytest.mark.parametrize("discount", [1e-30, 1e-9])
def test_a_tiny_discount_gives_the_gain(discount):
    best = tl.optimize(PUBLISHED["Sennott"][0](), discount=discount)
    assert discount * best.value == pytest.approx(-8.475, rel=1e-8)


def test_a_problem_in_discrete_time():
    """Q = P − I, and the discount is (1 − β) / β. A machine wears, and can be mended."""
    wear, factor, earnings = 0.3, 0.9, np.array([5.0, 4, 2, 0])
    mend = tl.Action([tl.Event(1, (-k,), {0: np.arange(4) == k}) for k in (1, 2, 3)], reward=-3)
    process = tl.DecisionProcess((4,), decisions={"do": [tl.Action([tl.Event(wear, (1,))], earnings), mend]})
    values = np.zeros(4)
    for _ in range(400):
        running = earnings + factor * (values + wear * np.diff(values, append=values[-1]))
        values = np.maximum(running, factor * values[0] - 3)
    best = tl.optimize(process, discount=(1 - factor) / factor)
    assert_allclose(best.values / factor, values, rtol=1e-8)
    assert_array_equal(best.actions["do"], values > running)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_line_written_as_a_process_has_the_lines_optimum(criterion):
    menu, busy = np.arange(10, 41, 3), np.minimum(np.arange(7), 2)
    line = tandem([4, 3], [4, 4], 20, tl.Exponential(15), menu, servers=2, holding_cost=1.5)
    services = [tl.Event(4, (-1, 1), {0: busy}), tl.Event(3, (0, -1), {1: busy})]
    process = tl.DecisionProcess(
        (7, 7), services, networks.holding(7, 1.5, 1.5), {"price": networks.prices(20, (1, 0), menu)}
    )
    priced, best = (tl.optimize(model, **CRITERIA[criterion]) for model in (line, process))
    assert figure(best) == pytest.approx(figure(priced), rel=1e-6 if criterion == "horizon" else 1e-8)
    assert_array_equal(menu[best.actions["price"]][:-1], priced.policy[0, :-1])
    if criterion == "gain":
        assert best.gain == pytest.approx(optimal_gain(line), rel=1e-7)
    matrix, reward = line_chain(line, 16)
    x = np.sin(np.arange(49))
    assert_allclose(ByHand(process, {"price": 2})(x), reward + matrix @ x, atol=1e-12)


def test_the_law_and_the_probability_at_the_cut_of_two_queues():
    process = tl.DecisionProcess(
        (6, 30),
        [tl.Event(0.9, (1, 0)), tl.Event(1, (-1, 0)), tl.Event(1, (0, 1))],
        {1: -np.arange(30)},
        {"speed": {"slow": tl.Action([tl.Event(1, (0, -1))]), "fast": tl.Action([tl.Event(2, (0, -1))])}},
    )
    found = tl.evaluate(process, actions="fast")
    laws = [law / law.sum() for law in (0.9 ** np.arange(6), 0.5 ** np.arange(30))]
    assert_allclose(found.stationary, np.outer(*laws), rtol=1e-7)
    assert_allclose(np.concatenate(found.marginals), np.concatenate(laws), rtol=1e-7)
    assert_allclose(found.means, [law @ np.arange(len(law)) for law in laws], rtol=1e-7)
    assert_allclose(found.cut_probabilities, [law[-1] for law in laws], rtol=1e-7)


def test_the_cut_takes_in_all_states_in_which_a_batch_is_lost():
    events = [tl.Event(0.3, (3, 0)), tl.Event(1, (-1, 1)), tl.Event(1, (0, -2)), tl.Event(0.5, (0, -1))]
    law = stationary_law(chain((9, 5), events)[0].toarray()).reshape(9, 5)
    found = tl.evaluate(tl.DecisionProcess((9, 5), events, 1))
    assert_allclose(found.cut_probabilities, [law[6:].sum(), law[:, 4].sum()], rtol=1e-7)


def test_every_policy_ends_in_a_trap_after_an_enormous_time():
    """Two queues drain quickly. Only from the far corner does a move lead to the second, absorbing world."""
    n = 30
    _, a, b = np.indices((2, n, n), sparse=True)
    before = {0: [1, 0]}
    events = [tl.Event(1, (0, 1, 0)), tl.Event(1, (0, 0, 1), before), tl.Event(4, (0, 0, -1))]
    events.append(tl.Event(1, (1, 0, 0), {1: np.arange(n) == n - 1, 2: np.arange(n) == n - 1}))
    speeds = [tl.Action([tl.Event(rate, (0, -1, 0))], -cost) for rate, cost in [(3, 0), (5, 1)]]
    with pytest.warns(tl.AccuracyWarning, match="every policy ends in one closed class"):
        best = tl.optimize(tl.DecisionProcess((2, n, n), events, -(a + b), {"speed": speeds}))
    alone = [tl.Action([tl.Event(rate, (-1,))], -cost) for rate, cost in [(3, 0), (5, 1)]]
    inside = tl.DecisionProcess((n,), [tl.Event(1, (1,))], -np.arange(n), {"speed": alone})
    assert_allclose(ByHand(inside)(best.bias[1, :, 0]), best.gain, rtol=1e-8)
    assert best.stage == "closed class"
    assert np.isnan(best.bias[0]).all() and not np.isnan(best.bias[1, :, 0]).any()


def test_a_slow_mode_axis_takes_few_cycles():
    process = networks.setups(150)
    best = tl.optimize(process, method="krylov")
    prove(process, best)
    assert best.cycles < 150


def test_an_epidemic_that_dies_out_has_no_gain_and_needs_no_elimination():
    heads = np.arange(100)
    recovery = tl.Event(1, (0, -1), {1: heads})
    levels = [
        tl.Action([tl.Event(contacts / 100, (-1, 1), {0: heads, 1: heads})], -cost)
        for contacts, cost in [(3, 0), (1.5, 10), (0.8, 30)]
    ]
    epidemic = tl.DecisionProcess((100, 100), [recovery], {1: -heads}, {"lockdown": levels})
    with pytest.warns(tl.AccuracyWarning, match="the gain is 0 to within round-off"):
        best = tl.optimize(epidemic, start=(90, 5))
    assert (best.gain, best.method) == (0, "krylov")
    reached = ~np.isnan(best.bias)
    assert_allclose(ByHand(epidemic)(np.nan_to_num(best.bias))[reached], 0, atol=1e-8)


def test_policies_that_go_round_in_a_circle_soon_get_careful_steps():
    process = shared_server(200)
    found = tl.optimize(process, threads=1)
    prove(process, found)
    assert found.cycles < 600
