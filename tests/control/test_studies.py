"""The models of the studies of decision processes, against the line solver and enumerated chains."""

import itertools
import math

import numpy as np
import pytest
from experiments import tandem, topologies, truncation
from experiments.topologies import NETWORKS, Network
from scipy.optimize import linprog

import tandemlab as tl

SHORT_MENU = (300, 500, 700, 900, 1200)


def least_cost(choices):
    """The least long-run cost, by a linear program over (state, cost, [(rate, next state), ..]) choices."""
    rows = {state: row for row, state in enumerate({state for state, _, _ in choices})}
    balance = np.zeros((len(rows) + 1, len(choices)))
    balance[-1] = 1
    for column, (state, _, moves) in enumerate(choices):
        for rate, target in moves:
            balance[rows[state], column] -= rate
            balance[rows[target], column] += rate
    return linprog([cost for _, cost, _ in choices], A_eq=balance, b_eq=[0] * len(rows) + [1]).fun


def enumerated_gain(name, buffers, traffic, menus):
    first, second = (buffer + 1 for buffer in buffers)
    demand = traffic * {"Line": 8, "Two entries": 4}.get(name, 6)
    choices = []
    for a, b, prices in itertools.product(range(first + 1), range(second + 1), itertools.product(*menus)):
        if name == "Loop that blocks" and (a, b) == (first, second):
            continue
        moves = [(8, (a - 1, b + 1))] if a and b < second else []
        if b and name.startswith("Loop") and a < first:
            moves += [(6, (a, b - 1)), (2, (a + 1, b - 1))]
        elif b and name != "Loop that blocks":
            moves.append((8, (a, b - 1)))
        revenue = 0
        for price, target in zip(prices, [(a + 1, b), (a, b + 1)], strict=False):
            reserved = name == "Loop that blocks" and target == (first, second)
            if target[0] <= first and target[1] <= second and not reserved:
                rate = demand * math.exp(1 - price / 500)
                moves.append((rate, target))
                revenue += rate * price
        choices.append(((a, b), -revenue, moves))
    return -least_cost(choices)


@pytest.mark.parametrize("traffic", topologies.TRAFFICS)
def test_the_plain_network_is_the_line(traffic):
    point, line = topologies.compare(NETWORKS["Line"], (3, 2), traffic), tandem.line((3, 2), traffic)
    dynamic = tl.optimize(line).gain
    assert point["dynamic"]["gain"] == pytest.approx(dynamic, rel=1e-7)
    for policy in ("static", "simple"):
        assert point[policy]["gap"] == pytest.approx(
            1 - tl.optimize(line, policy=policy).gain / dynamic, abs=1e-7
        )


@pytest.mark.parametrize("name", NETWORKS)
def test_dynamic_and_static_prices_agree_with_enumeration(name):
    network, buffers, traffic = NETWORKS[name], (2, 1), 1.5
    menus = (SHORT_MENU,) * network.entries
    dynamic = enumerated_gain(name, buffers, traffic, menus)
    assert network.gain(buffers, traffic, menus) == pytest.approx((dynamic, dynamic), rel=1e-7)
    fixed = {
        prices: enumerated_gain(name, buffers, traffic, [[price] for price in prices])
        for prices in itertools.product(*menus)
    }
    prices, bracket = topologies.best_static(network, buffers, traffic, menus)
    assert tuple(prices) == max(fixed, key=fixed.get)
    assert bracket == pytest.approx((max(fixed.values()),) * 2, rel=1e-7)


def test_a_loop_that_blocks_and_reserves_nothing_ends_in_deadlock():
    process = Network(topologies.RETURNING, blocks=True).process((2, 2), 0.45, ([1500],))
    result = tl.evaluate(process, actions={"entry 1": 0})
    assert result.gain == pytest.approx(0, abs=1e-9)
    assert np.asarray(result.stationary)[-1, -1] == pytest.approx(1)


def test_the_criss_cross_agrees_with_enumeration():
    places, choices = 4, []
    for a, b, c in itertools.product(range(places + 1), repeat=3):
        always = [(0.9, (a + 1, b, c)), (0.9, (a, b, c + 1)), (1, (a, b - 1, c))]
        for served in ([], [(2, (a - 1, b + 1, c))], [(2, (a, b, c - 1))]):
            moves = [(rate, to) for rate, to in always + served if min(to) >= 0 and max(to) <= places]
            choices.append(((a, b, c), a + b + c, moves))
    assert truncation.optimum(0.9, 1, places)["jobs"] == pytest.approx(least_cost(choices), rel=1e-6)
