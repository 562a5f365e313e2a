"""Blocks that are lumps of modes: a block holds one lump's modes, at one point of all other axes.

Merging the modes that soon lead to one another, and nothing else, leaves a chain on which sweeps do well.
Halving could not: whether two modes belong together may depend on a third axis, as phases of service run
fast while a server is up, and stand still while it is down.
"""

from __future__ import annotations

import math

import numpy as np

from tandemlab.chain.arrays import Indices, Shape, extent, whole
from tandemlab.chain.coarsening import Bits, Coarsening, Crossings
from tandemlab.chain.local import LocalChain


class Lumping(Coarsening):
    """For a chain whose partition has `lumps`. Each of its rows then lies in one mode."""

    axes = frozenset()

    def __init__(self, fine: LocalChain) -> None:
        box, lumps = fine.box, fine.box.partition.lumps
        assert lumps
        self._lumps = lumps
        self._lump_of = lumps.by_mode()
        self._rows_per_mode = math.prod(extent(box.region)[len(lumps.modes) : box.row_axis])
        self._patterns, self._ways = self._ways_between_lumps(fine)
        found = box.team.collect({shift for ways in self._ways for shift in ways if any(shift)})
        blocks = (*whole(lumps.shape), *box.region[len(lumps.modes) :])
        super().__init__(fine, box.partition.lumped(), sorted(set[Shape]().union(*found)), blocks)

    def _ways_between_lumps(self, fine: LocalChain) -> tuple[Bits, list[list[Shape]]]:
        """By mode, which of its shifts between lumps each move takes, from 1 on; and those shifts."""
        modes = self._lumps.modes
        coordinates = np.indices(modes).reshape(len(modes), -1).T
        patterns, ways = np.zeros((len(coordinates), len(fine.terms)), np.int32), []
        for term, (move, rows) in enumerate(zip(fine.terms, fine.firing_rows(), strict=True)):
            in_modes, elsewhere = move.event.shift[: len(modes)], move.event.shift[len(modes) :]
            sources = np.flatnonzero(rows.reshape(len(coordinates), -1).any(axis=1))
            ends = np.ravel_multi_index(tuple((coordinates[sources] + in_modes).T), modes)
            steps, which = np.unique(
                self._lump_of[ends] - self._lump_of[sources], axis=0, return_inverse=True
            )
            patterns[sources, term] = 1 + which.ravel()
            ways.append([(*step, *elsewhere) for step in steps.tolist()])
        return patterns, ways

    def _coarse_rows(self) -> Indices:
        numbers = np.ravel_multi_index(tuple(self._lump_of.T), self._lumps.shape)
        return np.ravel(numbers[:, None] * self._rows_per_mode + np.arange(self._rows_per_mode))

    def _plan_crossings(self) -> Crossings:
        box, terms = self.fine.box, len(self._ways)
        position = {shift: k for k, shift in enumerate(self.shifts)}
        targets = np.full((terms, 1 + max(map(len, self._ways), default=0)), -1, np.int32)
        for by_pattern, ways in zip(targets, self._ways, strict=True):
            by_pattern[1 : 1 + len(ways)] = [position.get(shift, -1) for shift in ways]
        runs = box.row_length // extent(box.region)[-1]
        by_row = self._patterns.repeat(self._rows_per_mode, axis=0)
        return Crossings(by_row, np.zeros((terms, runs), np.int32), np.zeros((terms, 2), np.int32), targets)
