"""A process's law on each axis, on a log scale, which shows how much probability lies at the cut."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tandemlab.chain.arrays import Floats
from tandemlab.plots.canvas import COLOURS, MOST_PANELS, figure_of, whole_ticks
from tandemlab.plots.occupancy import MOST_BARS

# Smaller probabilities change no figure in double precision, and would squeeze the others into a strip.
LEAST_SHOWN = 1e-20


def marginals_figure(marginals: Sequence[Floats], cuts: Sequence[float]) -> Figure:
    """A panel for each axis that has several values."""
    varying = [axis for axis, law in enumerate(marginals) if len(law) > 1] or [0]
    panels = [partial(_draw, axis, marginals[axis], cuts[axis]) for axis in varying[:MOST_PANELS]]
    notes = [f"first {len(panels)} of {len(varying)} axes"] * (len(panels) < len(varying))
    title = ", ".join(["Long-run probabilities", *notes])
    return figure_of(panels, title, columns=2 if len(panels) in (2, 4) else 3)


def _draw(axis: int, law: Floats, cut: float, axes: Axes) -> None:
    """On a long axis a bar has the greatest of several values, so that a peak at the cut keeps its height."""
    edges = np.linspace(0, len(law), min(len(law), MOST_BARS) + 1).round().astype(np.int64)
    heights = np.maximum.reduceat(law, edges[:-1])
    floor = max(heights[heights > 0].min() / 10, LEAST_SHOWN)
    axes.set(yscale="log", ylim=(floor, 1), xlabel=f"Axis {axis}", ylabel="Probability")
    axes.stairs(np.maximum(heights, floor), edges - 0.5, baseline=floor, fill=True, color=COLOURS[0])
    axes.set_title(f"{cut:.3g} at the cut")
    whole_ticks(axes.xaxis)
