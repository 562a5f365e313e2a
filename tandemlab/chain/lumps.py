"""Which modes of a chain belong together."""

from __future__ import annotations

import numpy as np

from tandemlab.chain.arrays import Indices, Shape
from tandemlab.frozen import frozen


@frozen
class Lumps:
    """The first axes of a box may tell a *mode*, such as the phases of some servers.

    A *lump* is a set of modes that soon lead to one another. The mode axes fall into groups, each of which
    becomes one axis of lumps. `tables` has for each group the number of the lump in each of its cells.
    """

    tables: tuple[Indices, ...]
    shifts: tuple[Shape, ...]
    """The moves on the box of lumps, by which their memory is foreseen."""

    @property
    def modes(self) -> Shape:
        return tuple(n for table in self.tables for n in table.shape)

    @property
    def shape(self) -> Shape:
        return tuple(int(table.max()) + 1 for table in self.tables)

    def by_mode(self) -> Indices:
        """A row for each mode, in C order, with the coordinates of its lump."""
        grids = np.meshgrid(*(table.ravel() for table in self.tables), indexing="ij")
        return np.column_stack([grid.ravel() for grid in grids])
