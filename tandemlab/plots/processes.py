"""The pictures of a decision process: its actions over one or two axes, and its marginals."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from tandemlab.plots.canvas import MOST_PANELS, figure_of, time_notes
from tandemlab.plots.marginals import marginals_figure
from tandemlab.plots.regions import Section, draw_actions, draw_numbers
from tandemlab.plots.view import View
from tandemlab.results.processes import ProcessEvaluation, ProcessOptimum, ProcessValue
from tandemlab.solvers.stages import Stage

Solved = ProcessOptimum | ProcessEvaluation | ProcessValue


def figures(result: Solved, view: View) -> dict[str, Figure]:
    """A process without decisions has its bias or its values in place of actions."""
    section, decisions = Section(result.model.box, view), result.model.decisions
    name = "values" if isinstance(result, ProcessValue) else "bias"
    numbers = section.read(result.arrays()[name])
    blank = np.isnan(numbers) & (result.start is not None)
    notes = _others(section) + time_notes(result)
    if blank.any():
        # That stage leaves transient states without a bias too.
        transient = "transient or " * (result.stage == Stage.CLOSED_CLASS)
        notes.append(f"blank where {transient}not reached from {result.start}")
    if decisions:
        panels = [
            partial(draw_actions, section, np.where(blank, np.nan, section.read(chosen)), key, decisions[key])
            for key, chosen in list(result.actions.items())[:MOST_PANELS]
        ]
        notes += [f"first {len(panels)} of {len(decisions)} decisions"] * (len(panels) < len(decisions))
        best = result.optimal if isinstance(result, ProcessValue) else isinstance(result, ProcessOptimum)
        title = ", ".join(["Best actions" if best else "Given actions", *notes])
        found = {"actions": figure_of(panels, title, columns=2 if len(panels) in (2, 4) else 3)}
    else:
        panel = partial(draw_numbers, section, numbers, name.title())
        found = {name: figure_of([panel], ", ".join([name.title(), *notes]))}
    if isinstance(result, ProcessEvaluation):
        found["marginals"] = marginals_figure(result.marginals, result.cut_probabilities)
    return found


def _others(section: Section) -> list[str]:
    """Where the axes are that are not drawn."""
    drawn, at = section.view
    others = [axis for axis, n in enumerate(section.box) if axis not in drawn and n > 1]
    notes = [f"axis {axis} at {at[axis]:,}" for axis in others if at[axis]]
    rest = [axis for axis in others if not at[axis]]
    return notes + ([f"axis {rest[0]} at 0"] if len(rest) == 1 else ["other axes at 0"] * bool(rest))
