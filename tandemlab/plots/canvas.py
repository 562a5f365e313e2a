"""The look that all pictures share, and users' words as plain text."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from tandemlab.chain.arrays import Indices
from tandemlab.errors import InputError
from tandemlab.inputs.values import show
from tandemlab.model.queues import Model
from tandemlab.plots.fonts import FONT, families
from tandemlab.reports.layout import shortened, wrapped
from tandemlab.results.timed import TimedResult
from tandemlab.results.types import Result

# Okabe and Ito's palette, which colour-blind readers can tell apart. Markers and dashes differ as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "os^Dv<>P"
DASHES = ("-", "--", "-.", ":")
# Inches. Two panels side by side fill a README's width at this resolution, with text at its usual size.
PANEL_WIDTH, PANEL_HEIGHT, DPI = 4.6, 3.8, 110
# Beyond this many points, markers would hide their curve.
MOST_MARKERS = 45
# Points drawn along one axis: about one for each pixel.
MOST_SAMPLES = 500
# More panels than this cannot be read in one picture.
MOST_PANELS = 12
# A longer name would run off a panel.
LONGEST_NAME = 44
# In characters: the room for a legend above a panel, and for the sample of a curve beside its label.
_LEGEND_WIDTH, _KEY_WIDTH = 66, 7

# The characters of a title in an inch.
_TITLE_CHARACTERS = 10

_NO_STAMP = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
FORMATS = tuple(_NO_STAMP)

_STYLE = {
    "font.family": [FONT, "sans-serif"],
    # Text stays text in both: a PDF embeds its fonts, and an SVG names them.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "tandemlab",
    "font.size": 10,
    "axes.titlesize": 10.5,
    "legend.fontsize": 8.5,
    "legend.title_fontsize": 10.5,
    "legend.frameon": False,
    "legend.borderaxespad": 0,
    "legend.columnspacing": 1,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "lines.markersize": 4,
}

Panel = Callable[[Axes], None]


class Picture(Figure):
    """A figure that shows itself in a notebook and saves in one look, whatever the user's matplotlibrc."""

    def savefig(self, *args: Any, **keywords: Any) -> None:
        with _styled():
            super().savefig(*args, **keywords)

    def _repr_png_(self) -> bytes:
        return encoded(self, "png")


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # A character that no installed font has is drawn as a box. An SVG file still holds it as text.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def figure_of(panels: Sequence[Panel], title: str | None = None, columns: int = 2) -> Figure:
    """The panels in a grid."""
    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    scale = 1.35 if len(panels) == 1 else 1.0
    with _styled():
        size = (PANEL_WIDTH * columns * scale, PANEL_HEIGHT * rows * scale**0.5 + 0.3 * bool(title))
        figure = Picture(figsize=size, dpi=DPI, layout="constrained")
        for place, panel in enumerate(panels, 1):
            panel(figure.add_subplot(rows, columns, place))
        if title:
            figure.suptitle("\n".join(wrapped(title, int(size[0] * _TITLE_CHARACTERS))))
        for text in figure.findobj(Text):
            if not text.get_text().isascii():
                text.set_fontfamily(families(text.get_text()))
    return figure


def encoded(figure: Figure, format: str = "png") -> bytes:
    """The content of a file in one of `FORMATS`. It holds no date, so equal figures give equal files."""
    if format not in FORMATS:
        raise InputError(f"{show(format)} is not a format of pictures; use one of {', '.join(FORMATS)}")
    file = io.BytesIO()
    figure.savefig(file, format=format, metadata=_NO_STAMP[format])
    return file.getvalue()


def picture(panels: Sequence[Panel], title: str | None = None, columns: int = 2) -> bytes:
    """The panels in a grid, as a PNG."""
    return encoded(figure_of(panels, title, columns))


def look(series: int, points: int = 0) -> dict[str, Any]:
    """The arguments of `Axes.plot` for the series with this number."""
    return {
        "color": COLOURS[series % len(COLOURS)],
        "linestyle": DASHES[series % len(DASHES)],
        "marker": MARKERS[series % len(MARKERS)] if points <= MOST_MARKERS else "",
        "markerfacecolor": "none" if series % 2 else COLOURS[series % len(COLOURS)],
    }


def samples(highest: int, most: int = MOST_SAMPLES) -> Indices:
    """Whole numbers from 0 to the highest, evenly spread: all of them, unless they are too many."""
    return np.linspace(0, highest, min(highest + 1, most)).round().astype(np.int64)


def plain(text: object, length: int = LONGEST_NAME) -> str:
    r"""A user's words, short, and not to be read as mathematics.

    >>> print(plain("from $5 to $9\n"))
    from \$5 to \$9\n
    """
    # A table's values tell it from others; its keys would take all the room.
    words = " ".join(map(str, text.values())) if isinstance(text, dict) else str(text)
    return shortened(words, length).replace("$", r"\$")


def title_of(model: Model, *notes: str) -> str:
    return ", ".join([*([plain(model.name)] if model.name else []), *notes])


def time_notes(result: Result) -> list[str]:
    """For a title: the discount, or the time at which a result over a horizon is drawn."""
    if not isinstance(result, TimedResult):
        return []
    if result.horizon is None:
        return [f"discount {result.discount:.6g}"]
    return [f"at time 0 of a horizon of {result.horizon:.6g}"]


def named(role: str, name: str | None) -> str:
    """Such as "station 1 (Gate)"."""
    return f"{role} ({plain(name, LONGEST_NAME // 2)})" if name else role


def heading(axes: Axes, title: str = "") -> None:
    """The title, and the legend of several curves, above the panel where they hide nothing."""
    handles, labels = axes.get_legend_handles_labels()
    if len(labels) < 2:
        axes.set_title(title)
    else:
        legend_above(axes, handles, labels, title)


def legend_above(axes: Axes, handles: Sequence[Artist], labels: Sequence[str], title: str) -> None:
    widths = [max(map(len, label.split("\n"))) + _KEY_WIDTH for label in labels]
    columns = len(labels) if sum(widths) <= _LEGEND_WIDTH else 2 if 2 * max(widths) <= _LEGEND_WIDTH else 1
    legend = axes.legend(
        handles, [""] * len(labels), title=title, ncols=columns, loc="lower center", bbox_to_anchor=(0.5, 1)
    )
    # Before version 3.10, Matplotlib leaves out a label that it is given with a leading underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def whole_ticks(axis: Any) -> None:
    axis.get_major_locator().set_params(integer=True, min_n_ticks=1)
