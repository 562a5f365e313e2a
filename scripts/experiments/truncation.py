"""The six criss-cross optima of Dai and Gluzman (2022), against the size of the box."""

from __future__ import annotations

from functools import partial

import networks
from matplotlib.axes import Axes

import tandemlab as tl
from experiments.tables import Tables, column
from tandemlab.design.sweep import Point
from tandemlab.plots.canvas import encoded, heading, look, picture
from tandemlab.plots.curves import Varied
from tandemlab.results.processes import ProcessEvaluation, ProcessOptimum

LIGHT, MEDIUM, HEAVY = (5, 10, 15), (5, 10, 20, 30, 40), (10, 20, 30, 40, 60, 80, 100, 120, 150, 200)
# By load: the arrival rate, the second server's rate, the published optimum, and the boxes.
LOADS = {
    "Imbalanced light": (0.3, 1.5, 0.671, LIGHT),
    "Balanced light": (0.3, 1.0, 0.843, LIGHT),
    "Imbalanced medium": (0.6, 1.5, 2.084, MEDIUM),
    "Balanced medium": (0.6, 1.0, 2.829, MEDIUM),
    "Imbalanced heavy": (0.9, 1.5, 9.970, HEAVY[:-1]),
    "Balanced heavy": (0.9, 1.0, 15.228, HEAVY),
}
PLACES = "Places in each queue"


def optimum(arrival: float, second: float, places: int) -> Point:
    """The least mean number of jobs in a box, and how often each queue is full under the policy found."""
    process = networks.criss_cross(arrival, second, places)
    best = tl.optimize(process)
    assert isinstance(best, ProcessOptimum)
    measures = tl.evaluate(process, actions=best.actions)
    assert isinstance(measures, ProcessEvaluation)
    return {
        "values": {"places": places},
        "states": process.states,
        "jobs": -best.gain,
        "jobs_bounds": (-best.gain_bounds[1], -best.gain_bounds[0]),
        "cut_probabilities": list(measures.cut_probabilities),
    }


def draw_shares(curves: dict[str, list[Point]], axes: Axes) -> None:
    for series, (name, points) in enumerate(curves.items()):
        *_, published, boxes = LOADS[name]
        shares = [jobs / published for jobs in column(points, "jobs")]
        Varied(PLACES, boxes).plot(axes, shares, label=name, **look(series))
    axes.set(xlabel=PLACES, ylabel="Optimum over the published figure", ylim=(0.94, 1.005))
    heading(axes)


def draw_cuts(curves: dict[str, list[Point]], axes: Axes) -> None:
    for series, (name, points) in enumerate(curves.items()):
        greatest = [max(cuts) for cuts in column(points, "cut_probabilities")]
        Varied(PLACES, LOADS[name][-1]).plot(axes, greatest, label=name, **look(series))
    axes.set(xlabel=PLACES, ylabel="Probability at the cut", yscale="log")
    heading(axes)


def criss_cross(tables: Tables) -> bytes:
    """Each optimum as a share of the published one, and the probability at the cut."""
    curves = {}
    for name, (arrival, second, _, boxes) in LOADS.items():
        curves[name] = [optimum(arrival, second, places) for places in boxes]
        tables.keep(name, curves[name])
    return picture([partial(draw_shares, curves), partial(draw_cuts, curves)])


def actions(tables: Tables) -> bytes:
    """The best actions under the balanced medium load, as the guide to decision processes draws them."""
    return encoded(tl.plot(tl.optimize(networks.criss_cross(0.6, 1, 40)), axes=(0, 1), at={2: 5})["actions"])


STUDIES = (criss_cross, actions)
