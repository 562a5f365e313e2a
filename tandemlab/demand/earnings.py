"""What the best price earns, as a function of the cost Δ of one more customer.

Φ(Δ) = max over prices a of λ(a) (a − Δ) is convex, and −Φ′ is the demand at the best price. The
improvement kernel takes Φ in quadratic pieces, so that demand is piecewise linear in Δ.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from tandemlab._kernels import Pieces
from tandemlab.chain.arrays import Floats
from tandemlab.chain.menus import Menu, pieces_through
from tandemlab.demand.customers import Customers
from tandemlab.demand.response import Envelope, best_prices, simple_price

# A table's error relative to Φ. The bracket is always checked afterwards with the exact Φ.
TABLE_ERROR = 2e-10
# At an inflection a wide piece can match by luck, so this part of its bend always counts as error.
LEAST_ERROR_PER_BEND = 6e-6
# Below this part of Φ(0) the error need not be relative: such states earn nothing that shows.
NEGLIGIBLE = 1e-6
# Halving a piece this often resolves even a jump in demand to the last digits of Δ.
MOST_HALVINGS = 45
MOST_KNOTS = 200_000


def price_menu(envelope: Envelope) -> Menu:
    """The gaps between prices stand in for those between switches at the two ends."""
    prices, rates, switches = envelope
    gaps = np.diff(prices).tolist() or [0.0]
    return Menu(rates, rates * prices, switches, (gaps[0], gaps[-1]))


def best_earnings(customers: Customers, costs: Floats) -> tuple[Floats, Floats]:
    """Φ and the demand at these costs, exactly."""
    prices = best_prices(customers, costs)
    demands = customers.demand(prices)
    return demands * (prices - costs), demands


@lru_cache(maxsize=16)
def table_pieces(customers: Customers, any_cost: bool = False) -> Pieces:
    """Φ of continuous prices, to TABLE_ERROR wherever Δ is likely to be, or also far below 0."""
    scale = simple_price(customers) or 1.0
    knots = scale * np.concatenate([np.linspace(-1, 4, 81), 4 * 2 ** np.arange(0.25, 40, 0.25)])
    values, demands = best_earnings(customers, knots)
    least = NEGLIGIBLE * values[16]
    if any_cost:
        below = -scale * 2.0 ** np.arange(40, 0, -1)
        far_values, far_demands = best_earnings(customers, below)
        changing = slice(int(np.count_nonzero(far_demands == far_demands[0])) - 1, None)
        knots, values = np.append(below[changing], knots), np.append(far_values[changing], values)
        demands = np.append(far_demands[changing], demands)
    keep = slice(0, int(np.count_nonzero(values > TABLE_ERROR * least)) + 2)
    knots, values, demands = knots[keep], values[keep], demands[keep]
    for _ in range(MOST_HALVINGS):
        # The piece follows the demands, so its error shows as a mismatch with the next knot's value.
        gaps = np.diff(knots)
        mismatch = np.abs(np.diff(values) + gaps * (demands[:-1] + demands[1:]) / 2)
        error = np.maximum(mismatch, LEAST_ERROR_PER_BEND * gaps * np.abs(np.diff(demands)))
        rough = np.flatnonzero(error > TABLE_ERROR * (values[1:] + least))
        if not len(rough) or len(knots) > MOST_KNOTS:
            break
        middles = knots[rough] + gaps[rough] / 2
        new_values, new_demands = best_earnings(customers, middles)
        knots = np.insert(knots, rough + 1, middles)
        values, demands = np.insert(values, rough + 1, new_values), np.insert(demands, rough + 1, new_demands)
    demands[-1] = values[-1] = 0
    return pieces_through(knots, values, demands)
