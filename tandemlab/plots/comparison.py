"""The pictures of a comparison: the dynamic prices, and the gains."""

from __future__ import annotations

from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tandemlab.plots import prices
from tandemlab.plots.canvas import COLOURS, figure_of, title_of
from tandemlab.plots.view import View
from tandemlab.reports.digits import gap, supported
from tandemlab.results.types import Comparison

_DIGITS = 6


def figures(result: Comparison, view: View) -> dict[str, Figure]:
    gains = figure_of([partial(_gain_bars, result)], title_of(result.model))
    return prices.figures(result, view) | {"gains": gains}


def _gain_bars(result: Comparison, axes: Axes) -> None:
    best, exact = result.dynamic, result.dynamic.gain_by_elimination
    labels = [f"Dynamic\n{supported(best.gain, None if exact else best.gain_bounds, _DIGITS)}"]
    named = [
        ("Card", result.rule, 3),
        ("Static", result.static, 1),
        ("Simple", result.simple, 2),
        ("Today", result.current, 4),
    ]
    gains, colours = [best.gain], [COLOURS[0]]
    for name, entry, colour in named:
        if entry is None:
            continue
        lines = [
            name,
            "unstable" if entry.gain is None else supported(entry.gain, entry.gain_bounds, _DIGITS),
        ]
        if entry.gap is not None:
            lines.append(f"gap {gap(entry.gap, result.resolution, exact)}")
        labels.append("\n".join(lines))
        gains.append(entry.gain or 0.0)
        colours.append(COLOURS[colour])
    axes.bar(labels, gains, width=0.6, color=colours)
    axes.axhline(result.upper_bound, color="black", lw=1, label=f"Upper bound, {result.upper_bound:.6g}")
    axes.set(xlabel="Policy", ylabel="Gain per unit of time")
    axes.grid(False, axis="x")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1))
