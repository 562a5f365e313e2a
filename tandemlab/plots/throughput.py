"""The picture of how each station's time divides."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tandemlab.model.line import Line
from tandemlab.plots.canvas import COLOURS, figure_of, heading, plain, title_of
from tandemlab.plots.view import View
from tandemlab.reports.digits import supported
from tandemlab.reports.names import station_names
from tandemlab.results.throughput import Throughput

# The fill of each share, and the colour of the number on it.
_LOOKS = {
    "working": (COLOURS[0], "white"),
    "starved": ("#dddddd", "black"),
    "blocked": (COLOURS[4], "black"),
    "down": ("#7a1f00", "white"),
}
# A narrower piece of a bar has no room for its number.
_LEAST_LABELLED = 0.05
# A panel of the usual height holds this many bars.
_BARS = 12


def figures(result: Throughput, view: View) -> dict[str, Figure]:
    assert isinstance(result.model, Line) and result.time_shares
    passed = f"throughput {supported(result.throughput, result.throughput_bounds, 6)}"
    return {"time-shares": time_share_figure(result.model, result.time_shares, passed)}


def time_share_figure(line: Line, shares: Sequence[Mapping[str, float]], *notes: str) -> Figure:
    figure = figure_of([partial(_bars, line, shares)], title_of(line, *notes))
    figure.set_figheight(figure.get_figheight() * max(len(shares) / _BARS, min(0.4 + len(shares) / 10, 1)))
    return figure


def _bars(line: Line, shares: Sequence[Mapping[str, float]], axes: Axes) -> None:
    places, start = range(len(shares)), np.zeros(len(shares))
    for key, (fill, ink) in _LOOKS.items():
        lengths = np.array([station[key] for station in shares])
        bars = axes.barh(places, lengths, left=start, height=0.7, color=fill, label=key.capitalize())
        labels = [f"{share:.0%}" if share >= _LEAST_LABELLED else "" for share in lengths]
        axes.bar_label(bars, labels, label_type="center", color=ink, fontsize=8.5)
        start += lengths
    axes.set_yticks(places, [plain(name) for name in station_names(line)])
    axes.set(
        xlim=(0, 1), ylim=(len(shares) - 0.5, -0.5), xlabel="Share of the servers' time", ylabel="Station"
    )
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(False)
    heading(axes)
