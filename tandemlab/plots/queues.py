"""The pictures of the two one-station models whose customers weigh their wait."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tandemlab.analytic.one_station.discrete_time import discrete_time_equilibrium
from tandemlab.model.queues import DiscreteTimeQueue
from tandemlab.plots.canvas import COLOURS, MOST_SAMPLES, figure_of, title_of
from tandemlab.plots.curves import Varied, draw_curves
from tandemlab.plots.view import View
from tandemlab.results.types import Equilibrium, ObservableOptimum


def observable_figures(result: ObservableOptimum, view: View) -> dict[str, Figure]:
    return {"prices": figure_of([partial(_falling_prices, result)], title_of(result.model))}


def equilibrium_figures(result: Equilibrium, view: View) -> dict[str, Figure]:
    assert isinstance(result.model, DiscreteTimeQueue)
    return {"gain": figure_of([partial(_gain_by_price, result.model, result)], title_of(result.model))}


def _falling_prices(result: ObservableOptimum, axes: Axes) -> None:
    found = np.linspace(0, float(result.threshold - 1), min(result.threshold, MOST_SAMPLES)).round()
    prices = result.first_price - found * result.price_step
    title = f"Admitted if fewer than {result.threshold:,} are present" if len(found) else "Nobody is admitted"
    varied = Varied("Customers present", found.tolist() or [0])
    draw_curves(varied, "Price", {"Price": prices.tolist() or [None]}, title, axes)


def _gain_by_price(queue: DiscreteTimeQueue, result: Equilibrium, axes: Axes) -> None:
    mu = queue.service_probability
    # Above the worth of an empty queue nobody joins.
    highest = max(queue.reward * mu - queue.waiting_cost / mu, result.price) or 1.0
    prices = np.linspace(0, 1.05 * highest, MOST_SAMPLES).tolist()
    gains = [discrete_time_equilibrium(queue, price).gain for price in prices]
    axes.plot(
        result.price, result.gain, "s", color=COLOURS[1], ms=7, zorder=3, label=f"Price {result.price:.6g}"
    )
    draw_curves(Varied("Flat price", prices), "Gain per slot", {"In equilibrium": gains}, "", axes)
