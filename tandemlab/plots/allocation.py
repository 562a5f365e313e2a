"""The picture of the best split: its places beside the even split's, and what the others lose."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tandemlab.model.line import Line
from tandemlab.plots.canvas import COLOURS, figure_of, heading, plain, title_of, whole_ticks
from tandemlab.plots.view import View
from tandemlab.reports.allocation import loss, named_splits, subject
from tandemlab.reports.layout import counted, shortened
from tandemlab.reports.names import station_names
from tandemlab.results.allocation import Allocation

_EVEN_COLOUR = "#bbbbbb"
# A longer list of buffers would leave its bar no room.
_LONGEST_SPLIT = 30


def figures(result: Allocation, view: View) -> dict[str, Figure]:
    panels = [partial(_places, result), *[partial(_losses, result)] * (len(named_splits(result)) > 1)]
    verdict = "proved the best" if result.proved else "not proved the best"
    title = title_of(result.model, counted(sum(result.buffers), "place"), verdict)
    return {"allocation": figure_of(panels, title)}


def _places(result: Allocation, axes: Axes) -> None:
    assert isinstance(result.model, Line)
    rows = np.arange(len(result.buffers))
    best = axes.barh(rows - 0.2, result.buffers, height=0.4, color=COLOURS[0], label="Best split")
    axes.barh(rows + 0.2, result.even.buffers, height=0.4, color=_EVEN_COLOUR, label="Even split")
    axes.bar_label(best, padding=3, fontsize=8.5)
    axes.set_yticks(rows, [plain(name) for name in station_names(result.model)])
    most = max(*result.buffers, *result.even.buffers, 1)
    axes.set(xlabel="Waiting places", ylabel="Station", xlim=(0, 1.1 * most), ylim=(len(rows) - 0.5, -0.5))
    whole_ticks(axes.xaxis)
    axes.grid(False, axis="y")
    heading(axes)


def _losses(result: Allocation, axes: Axes) -> None:
    rivals = dict(list(named_splits(result).items())[1:])
    texts = [loss(result, split) for split in rivals.values()]
    lost = [
        (result.value - s.value) * (text != "tie") for s, text in zip(rivals.values(), texts, strict=True)
    ]
    colours = [_EVEN_COLOUR if split == result.even else COLOURS[4] for split in rivals.values()]
    axes.bar_label(
        axes.barh(range(len(lost)), lost, height=0.6, color=colours), texts, padding=3, fontsize=8.5
    )
    labels = [f"{name}: {', '.join(map(str, split.buffers))}" for name, split in rivals.items()]
    axes.set_yticks(range(len(lost)), [shortened(label, _LONGEST_SPLIT) for label in labels])
    axes.set(
        xlabel=f"{subject(result)} lost per unit of time",
        xlim=(0, 1.25 * max(lost) or 1),
        ylim=(len(lost) - 0.5, -0.5),
    )
    axes.locator_params(axis="x", nbins=4)
    axes.grid(False, axis="y")
    heading(axes, "What other splits lose")
