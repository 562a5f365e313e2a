"""The tables of a decision process. All ranks must make them."""

from __future__ import annotations

from collections.abc import Hashable, Iterator

import numpy as np

from tandemlab.chain.arrays import StateArray, blocks
from tandemlab.chain.team import Team
from tandemlab.reports.digits import bracket, figure, percent, supported
from tandemlab.reports.layout import columns, footnote, pairs, shortened
from tandemlab.reports.timed import value_rows
from tandemlab.results.processes import ProcessEvaluation, ProcessOptimum, ProcessResult, ProcessValue

# A decision lists at most so many actions, or runs of one action, and a table so many decisions.
MOST_ROWS = 8
LONGEST_NAME = 28
# An axis is listed in runs up to this length.
LONGEST_AXIS = 10**7


def optimum_parts(result: ProcessOptimum) -> list[str]:
    return [_gain(result, "Optimal gain"), *_policy(result)]


def evaluation_parts(result: ProcessEvaluation) -> list[str]:
    by_axis = enumerate(zip(result.model.box, result.means, result.cut_probabilities, strict=True))
    rows = [
        [str(axis), f"0 to {n - 1:,}", figure(mean, 4), figure(cut, 3)] for axis, (n, mean, cut) in by_axis
    ]
    return [_gain(result, "Gain"), columns([["axis", "values", "mean", "probability at the cut"], *rows])]


def value_parts(result: ProcessValue) -> list[str]:
    policy = _policy(result, " at time 0" * bool(result.horizon)) if result.optimal else []
    return [pairs(value_rows(result, f"state {result.start}")), *policy]


def _gain(result: ProcessOptimum | ProcessEvaluation, label: str) -> str:
    bounds = result.gain_bounds
    start = f", from state {result.start}" * (result.start is not None)
    return pairs(
        [
            (label, f"{supported(result.gain, bounds)} per unit of time{start}"),
            ("Proved bracket", bracket(bounds)),
        ]
    )


def _name(name: Hashable) -> str:
    return shortened(str(name), LONGEST_NAME)


def _policy(result: ProcessResult, when: str = "") -> Iterator[str]:
    """On one axis, where each action is taken. On several, how much of the box it takes."""
    for name in list(result.actions)[:MOST_ROWS]:
        actions, labels = result.actions[name], list(result.model.decisions[name])
        in_runs = actions.ndim == 1 and actions.size <= LONGEST_AXIS
        rows, left = _runs(actions) if in_runs else _shares(actions, len(labels))
        heading = [_name(name) + when, "in the states" if in_runs else "share of the states"]
        table = columns([heading, *([_name(labels[action]), text] for action, text in rows)])
        yield table + f"\n{footnote(f'and {left:,} more')}" * (left > 0)
    if len(result.actions) > MOST_ROWS:
        yield footnote(f"and {len(result.actions) - MOST_ROWS:,} more decisions")


def _runs(actions: StateArray) -> tuple[list[tuple[int, str]], int]:
    chosen = actions.gather()
    starts = np.flatnonzero(np.diff(chosen, prepend=-1))
    ends = np.append(starts[1:], len(chosen)) - 1
    listed = zip(starts[:MOST_ROWS].tolist(), ends.tolist(), strict=False)
    return [(int(chosen[a]), f"{a:,} to {b:,}" if b > a else f"{a:,}") for a, b in listed], len(
        starts
    ) - MOST_ROWS


def _shares(actions: StateArray, count: int) -> tuple[list[tuple[int, str]], int]:
    own = sum(
        (np.bincount(block.ravel(), minlength=count) for block in blocks(actions.local)), np.zeros(count)
    )
    shares = Team(actions.comm).sums(own) / actions.size
    taken = np.count_nonzero(shares)
    listed = np.sort(np.argsort(-shares, kind="stable")[: min(taken, MOST_ROWS)]).tolist()
    return [(action, percent(shares[action])) for action in listed], int(taken) - MOST_ROWS
