"""A panel of a process's states, over one or two axes. Only a sample of a large array is read."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from tandemlab.chain.arrays import Floats, Indices, Shape, StateArray
from tandemlab.plots.canvas import COLOURS, MOST_SAMPLES, legend_above, plain, samples, whole_ticks
from tandemlab.plots.view import View

# A curve costs far less than a map, so its steps are exact on much longer axes.
MOST_STEPS = 20_000
# More names than this would crowd a colour bar or an axis.
MOST_TICKS = 12
LONGEST_ACTION = 22
# In points. The frame stands off the map, since the states on its edge often have actions of their own.
_FRAME_GAP = 3


@dataclass(frozen=True)
class Section:
    """The states of a `box` that a `view` shows."""

    box: Shape
    view: View

    @property
    def is_map(self) -> bool:
        return len(self.view.drawn) == 2

    def values(self, axis: int) -> Indices:
        return samples(self.box[axis] - 1, MOST_SAMPLES if self.is_map else MOST_STEPS)

    def read(self, array: StateArray) -> Floats:
        """A map has a row for each value of the axis that runs up."""
        index: list[Any] = list(self.view.at)
        for axis, values in zip(
            self.view.drawn, np.meshgrid(*map(self.values, self.view.drawn)), strict=True
        ):
            index[axis] = values
        return np.asarray(array[tuple(index)], dtype=float)


def draw_actions(
    section: Section, chosen: Floats, decision: Hashable, actions: Iterable[Hashable], axes: Axes
) -> None:
    """`chosen` is NaN where it is to be blank."""
    names, title = _names(list(actions)), plain(decision)
    taken = chosen[~np.isnan(chosen)]
    if len(names) <= len(COLOURS) or not taken.size:
        shown = range(len(names))
    else:
        shown = range(int(taken.min()), int(taken.max()) + 1)
    ticks = shown[:: -(-len(shown) // MOST_TICKS)]
    labels, low, high = [names[k] for k in ticks], shown.start - 0.5, shown.stop - 0.5
    if not section.is_map:
        _steps(section, chosen, axes)
        margin = 0.02 * len(shown)
        axes.set_yticks(ticks, labels=labels)
        axes.set(ylim=(low - margin, high + margin), ylabel=title)
    elif len(names) <= len(COLOURS):
        colours = COLOURS[: len(names)]
        _map(section, chosen, axes, cmap=ListedColormap(colours), vmin=low, vmax=high)
        legend_above(axes, [Patch(color=colour) for colour in colours], names, title)
    else:
        image = _map(
            section, chosen, axes, cmap=colormaps["viridis"].resampled(len(shown)), vmin=low, vmax=high
        )
        axes.figure.colorbar(image, ax=axes).set_ticks(ticks, labels=labels)
        axes.set_title(title)


def draw_numbers(section: Section, numbers: Floats, label: str, axes: Axes) -> None:
    if section.is_map:
        axes.figure.colorbar(_map(section, numbers, axes, cmap="viridis"), ax=axes, label=label)
    else:
        _steps(section, numbers, axes)
        axes.set_ylabel(label)


def _names(actions: Sequence[Hashable]) -> list[str]:
    """Short names, which are numbered if two of them would read the same."""
    short = [plain(f"{name:.6g}" if isinstance(name, float) else name, LONGEST_ACTION) for name in actions]
    return short if len(set(short)) == len(short) else [f"{k}: {name}" for k, name in enumerate(short)]


def _map(section: Section, numbers: Floats, axes: Axes, **colours: Any) -> AxesImage:
    across, up = section.view.drawn
    extent = (-0.5, section.box[across] - 0.5, -0.5, section.box[up] - 0.5)
    image = axes.imshow(
        numbers, origin="lower", extent=extent, aspect="auto", interpolation="nearest", **colours
    )
    axes.set(xlabel=f"Axis {across}", ylabel=f"Axis {up}")
    axes.grid(False)
    axes.spines[["left", "bottom"]].set_position(("outward", _FRAME_GAP))
    whole_ticks(axes.xaxis)
    whole_ticks(axes.yaxis)
    return image


def _steps(section: Section, numbers: Floats, axes: Axes) -> None:
    (axis,) = section.view.drawn
    values = section.values(axis)
    edges = np.concatenate([[-0.5], (values[1:] + values[:-1]) / 2, [values[-1] + 0.5]])
    axes.plot(edges.repeat(2)[1:-1], numbers.repeat(2), color=COLOURS[0], linewidth=2)
    margin = 0.02 * section.box[axis]
    axes.set(xlabel=f"Axis {axis}", xlim=(edges[0] - margin, edges[-1] + margin))
    whole_ticks(axes.xaxis)
