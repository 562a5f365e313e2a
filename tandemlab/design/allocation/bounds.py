"""What the shorter lines that have been solved say of a family of splits, and which to solve next."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from tandemlab.cached import cached_property
from tandemlab.design.allocation.relaxations import ShorterLine, shorter_lines
from tandemlab.design.allocation.solves import Finding, Question
from tandemlab.design.allocation.splits import Family, Split
from tandemlab.design.objective import Objective
from tandemlab.lines.axes import Axes
from tandemlab.model.line import Line

# Setting up a solve takes about as long as solving this many states.
SETUP_STATES = 3000
# A bound may cost this share of solving the family's splits, since it often rules none out.
COST_SHARE = 1 / 4
# A bound on fewer stations serves many families, and is always tried up to this share of a split's states.
SMALL_SHARE = 1 / 2
# No bound is tried that has more than this many times the states of the even split.
MOST_GROWTH = 4


def states_of(axes: Axes, buffers: Split) -> int:
    """Of the line with these axes, had it these buffers."""
    capacities = tuple(servers + places for servers, places in zip(axes.servers, buffers, strict=True))
    return replace(axes, capacities=capacities).states


class _Solved:
    """The brackets of one shorter line by its buffers. More places never make it worse."""

    def __init__(self, stations: int) -> None:
        self.findings: dict[Split, Finding] = {}
        self._buffers, self._brackets = np.empty((0, stations), np.int64), np.empty((0, 2))
        self._known: dict[Split, tuple[float, float]] = {}

    def add(self, buffers: Split, finding: Finding) -> None:
        self.findings[buffers] = finding
        self.narrow(buffers, finding.low, finding.high)

    def narrow(self, buffers: Split, low: float, high: float) -> None:
        self._buffers = np.vstack([self._buffers, buffers])
        self._brackets = np.vstack([self._brackets, (low, high)])
        self._known.clear()

    def bracket(self, buffers: Split) -> tuple[float, float]:
        if buffers not in self._known:
            spare = self._buffers - buffers
            self._known[buffers] = (
                float(self._brackets[:, 0].max(where=(spare <= 0).all(axis=1), initial=-math.inf)),
                float(self._brackets[:, 1].min(where=(spare >= 0).all(axis=1), initial=math.inf)),
            )
        return self._known[buffers]


class SplitBounds:
    """Runs of equal stations are one kind of line, and share their solves."""

    def __init__(self, line: Line, objective: Objective, even: Split) -> None:
        self._line, self._objective, self._places = line, objective, sum(even)
        self._axes = Axes.of(line, objective.saturated)
        self._most_states = MOST_GROWTH * states_of(self._axes, even)
        self._solved: dict[int, _Solved] = {}

    @cached_property
    def _shorter_lines(self) -> list[tuple[int, ShorterLine, Axes]]:
        kinds: dict[tuple[Any, ...], int] = {}
        return [
            (kinds.setdefault(each.line.stations, len(kinds)), each, Axes.of(each.line, self._axes.saturated))
            for each in shorter_lines(self._line, self._objective, self._places)
        ]

    def add(self, kind: int, buffers: Split, finding: Finding) -> None:
        self._solved.setdefault(kind, _Solved(len(buffers))).add(buffers, finding)

    def add_split(self, split: Split, value: float) -> None:
        """Every shorter line does at least as well as this split, which spares solves that could not help."""
        for kind, shorter, _ in self._shorter_lines:
            buffers = shorter.buffers(Family.single(split), split)
            self._solved.setdefault(kind, _Solved(len(buffers))).narrow(buffers, value, math.inf)

    def findings(self) -> Iterator[tuple[int, Split, Finding]]:
        for kind, solved in self._solved.items():
            yield from ((kind, buffers, finding) for buffers, finding in solved.findings.items())

    def rule_out(self, family: Family, bar: float) -> bool | Question:
        """Whether no split of the family does better than `bar`, or else a solve that may yet show it."""
        if bar == -math.inf:
            return False
        ceiling, untried = family.ceiling, []
        for kind, shorter, axes in self._shorter_lines:
            buffers, solved = shorter.buffers(family, ceiling), self._solved.get(kind)
            low, high = solved.bracket(buffers) if solved else (-math.inf, math.inf)
            if high <= bar:
                return True
            earlier = solved.findings.get(buffers) if solved else None
            if low <= bar and not (earlier and earlier.final):
                untried.append(Question(kind, shorter.line, buffers, states_of(axes, buffers), bar))
        own = states_of(self._axes, family.first)
        budget = COST_SHARE * min(family.size, self._most_states) * (own + SETUP_STATES) - SETUP_STATES
        for question in sorted(untried, key=lambda question: question.states):
            small = len(question.buffers) < len(ceiling) and question.states <= SMALL_SHARE * own
            if small or question.states <= min(budget, self._most_states + SETUP_STATES):
                return question
        return False
