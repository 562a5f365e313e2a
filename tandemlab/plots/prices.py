"""A policy's prices against the occupancies. Only a sample of a large policy is read."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from tandemlab.chain.arrays import Floats, Shape
from tandemlab.model.line import Line
from tandemlab.plots.canvas import (
    COLOURS,
    MOST_PANELS,
    figure_of,
    heading,
    look,
    named,
    plain,
    samples,
    time_notes,
    title_of,
    whole_ticks,
)
from tandemlab.plots.stations import occupancy_label
from tandemlab.plots.view import View
from tandemlab.reports.names import station_names
from tandemlab.reports.seen import Outage, Seen
from tandemlab.results.types import PolicyResult

# A colour bar lists the prices one by one, if there are no more than this.
MOST_LISTED_PRICES = 12
# More classes than this cannot be told apart in one picture.
MOST_CLASSES = len(COLOURS)
# A map has its prices written in, if it has at most so many rows, and so many characters in a row.
MOST_ROWS, MOST_CHARACTERS = 16, 56


def figures(result: PolicyResult, view: View) -> dict[str, Figure]:
    line = result.model
    assert isinstance(line, Line)
    static = getattr(result, "price", None) is not None
    figure = price_figure(line, np.asarray(result.policy), view.drawn, static, view.at, time_notes(result))
    return {"price-map" if len(line.stations) > 1 else "prices": figure}


def price_figure(
    line: Line,
    policy: Floats,
    stations: Shape = (0, 1),
    static: bool = False,
    at: Shape = (),
    remarks: Sequence[str] = (),
) -> Figure:
    """A map over two stations' occupancies, with the others `at` theirs, or empty; for one station, a curve.

    Unless the prices are `static`, there is another panel for each station that can be down.
    """
    seen, alone = Seen(line, policy.shape), len(line.stations) == 1
    at = at or (0,) * len(line.stations)
    outages = [None, *([] if static else seen.outages)]
    shown = outages[:MOST_PANELS]
    groups = range(min(len(policy), MOST_CLASSES, MOST_CLASSES if alone else MOST_PANELS // len(shown)))
    notes = [f"first {len(groups)} of {len(policy)} classes"] * (len(groups) < len(policy))
    notes += [f"first {len(shown) - 1} of {len(outages) - 1} outages"] * (len(shown) < len(outages))
    notes += _others(line, stations, at, bool(shown[1:]))
    notes += ["every service just begun"] * (seen.has_phases and not static)
    titles = [_title(seen, at, outage) if shown[1:] else "" for outage in shown]
    panels = []
    if alone:
        panels = [partial(_curves, seen, policy, groups, *case) for case in zip(shown, titles, strict=True)]
    for group in () if alone else groups:
        maps = [_sampled(seen, policy, group, stations, at, outage) for outage in shown]
        scale = np.unique(maps)
        scale = scale[np.isfinite(scale)]
        panels += [
            partial(_map, seen, group, stations, scale, *case) for case in zip(maps, titles, strict=True)
        ]
    columns = 3 if len(shown) == 3 or len(shown) > 4 else 2
    return figure_of(panels, title_of(line, *notes, *remarks), columns)


def _others(line: Line, stations: Shape, at: Shape, fails: bool) -> list[str]:
    """How many customers are at the stations that are not drawn."""
    others = [j for j in range(len(line.stations)) if j not in stations]
    notes = [f"{at[j]:,} at {named(f'station {j + 1}', line.stations[j].name)}" for j in others if at[j]]
    return notes + ["other stations " + ("as empty as can be" if fails else "empty")] * (
        len(notes) < len(others)
    )


def _title(seen: Seen, at: Shape, outage: Outage | None) -> str:
    if outage is None:
        return "All servers up"
    title = plain(seen.describe(outage, station_names(seen.line)[outage.station]))
    return title + f", with {outage.servers} there" * (0 < at[outage.station] < outage.servers)


def _class_name(line: Line, group: int) -> str:
    return named(f"class {group + 1}", line.customers[group].name)


def _curves(seen: Seen, policy: Floats, groups: range, outage: Outage | None, title: str, axes: Axes) -> None:
    occupancy = samples(seen.highest[0])
    for group in groups:
        prices, label = policy[seen.index(group, [occupancy], outage)], _class_name(seen.line, group)
        axes.plot(occupancy, prices, drawstyle="steps-mid", label=label, **look(group, len(occupancy)))
    if (first := axes.figure.axes[0]) is not axes:
        axes.sharex(first)
        axes.sharey(first)
        axes.autoscale()
    axes.set(xlabel=occupancy_label(seen.line, 0), ylabel="Price")
    whole_ticks(axes.xaxis)
    heading(axes, title)


def _sampled(
    seen: Seen, policy: Floats, group: int, stations: Shape, at: Shape, outage: Outage | None
) -> Floats:
    """A row for each occupancy of the second station. A server that is down keeps its customer."""
    across, up = stations
    occupancies = list(map(max, seen.emptiest(outage), at))
    occupancies[across], occupancies[up] = samples(seen.highest[across]), samples(seen.highest[up])[:, None]
    return np.asarray(policy[seen.index(group, occupancies, outage)], dtype=float)


def _map(
    seen: Seen, group: int, stations: Shape, scale: Floats, prices: Floats, title: str, axes: Axes
) -> None:
    """`scale` has the distinct prices of all this class's maps, so that they share their colours."""
    line, (across, up) = seen.line, (seen.highest[station] for station in stations)
    extent = (-0.5, across + 0.5, -0.5, up + 0.5)
    draw = partial(axes.imshow, origin="lower", extent=extent, aspect="auto", interpolation="nearest")
    label = "Price" if len(line.customers) == 1 else f"Price for {_class_name(line, group)}"
    if len(scale) <= 1 or (line.customers[group].prices and len(scale) <= MOST_LISTED_PRICES):
        steps = max(len(scale), 1)
        places = np.where(np.isfinite(prices), np.searchsorted(scale, prices), np.nan)
        image = draw(places, cmap=colormaps["viridis"].resampled(steps), vmin=-0.5, vmax=steps - 0.5)
        bar = axes.figure.colorbar(image, ax=axes, label=label)
        bar.set_ticks(range(len(scale)), labels=[f"{price:.6g}" for price in scale])
    else:
        image = draw(prices, cmap="viridis", vmin=scale[0], vmax=scale[-1])
        axes.figure.colorbar(image, ax=axes, label=label)
    if np.isinf(prices).any():
        title = f"{title}; blank where closed" if title else "Blank where closed"
    axes.set(
        xlabel=occupancy_label(line, stations[0]), ylabel=occupancy_label(line, stations[1]), title=title
    )
    axes.grid(False)
    whole_ticks(axes.xaxis)
    whole_ticks(axes.yaxis)
    if len(prices) <= MOST_ROWS:
        _write_in(prices, image, axes)


def _write_in(prices: Floats, image: AxesImage, axes: Axes) -> None:
    """Each price in its cell, if they fit with at least three digits."""
    cells = np.argwhere(np.isfinite(prices)).tolist()
    for digits in (4, 3):
        texts = [_short(prices[row, column], digits) for row, column in cells]
        if (characters := (max(map(len, texts), default=0) + 1) * prices.shape[1]) <= MOST_CHARACTERS:
            break
    else:
        return
    fills = image.to_rgba(np.ma.asarray(image.get_array()))
    size = min(9.0, 6.0 * MOST_CHARACTERS / characters)
    for (row, column), text in zip(cells, texts, strict=True):
        light = fills[row, column, :3] @ (0.3, 0.6, 0.1) > 0.5
        ink = "black" if light else "white"
        axes.text(column, row, text, ha="center", va="center", color=ink, size=size, in_layout=False)


def _short(price: float, digits: int) -> str:
    """A whole number is shorter than its exponent up to a million."""
    return f"{price:.0f}" if 10 ** (digits - 1) <= price < 1e6 else f"{price:.{digits}g}"
