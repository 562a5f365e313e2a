"""The picture of where to invest: a bar for each change."""

from __future__ import annotations

from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tandemlab.plots.canvas import COLOURS, figure_of, heading, plain, title_of
from tandemlab.plots.view import View
from tandemlab.reports.sensitivity import ranked, subject
from tandemlab.results.sensitivity import Sensitivity

# More bars would crowd their labels.
MOST_BARS = 18


def figures(result: Sensitivity, view: View) -> dict[str, Figure]:
    return {"investments": figure_of([partial(_bars, result)], title_of(result.model))}


def _bars(result: Sensitivity, axes: Axes) -> None:
    changes = ranked(result)
    shown = changes[:MOST_BARS]
    for solved, label in ((True, "Solved in full"), (False, "From the derivative")):
        if places := [k for k, change in enumerate(shown) if change.solved == solved]:
            worths = [shown[k].worth * (shown[k].text != "0") for k in places]
            bars = axes.barh(places, worths, color=COLOURS[0 if solved else 4], label=label)
            axes.bar_label(bars, [shown[k].text for k in places], padding=3, fontsize=8.5)
    axes.set_yticks(range(len(shown)), [f"{plain(change.where)}: {change.what}" for change in shown])
    axes.set(xlabel=f"{subject(result)} added per unit of time", ylim=(len(shown) - 0.4, -0.6))
    axes.margins(x=0.15)
    axes.grid(False, axis="y")
    heading(axes, f"The best {len(shown)} of {len(changes)} changes" * (len(shown) < len(changes)))
