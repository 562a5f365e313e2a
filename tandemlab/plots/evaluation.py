"""The pictures of a line under given prices: the prices, the occupancies, and how the time divides."""

from __future__ import annotations

from matplotlib.figure import Figure

from tandemlab.model.line import Line
from tandemlab.plots import prices
from tandemlab.plots.occupancy import occupancy_figure
from tandemlab.plots.sojourn import sojourn_figure
from tandemlab.plots.throughput import time_share_figure
from tandemlab.plots.view import View
from tandemlab.results.types import Evaluation


def figures(result: Evaluation, view: View) -> dict[str, Figure]:
    assert isinstance(result.model, Line)
    found = prices.figures(result, view)
    if marginals := result.marginals:
        found["occupancy"] = occupancy_figure(result.model, marginals)
    if result.time_shares is not None:
        found["time-shares"] = time_share_figure(result.model, result.time_shares)
    if result.sojourn_curve:
        found["sojourn-times"] = sojourn_figure(result)
    return found
