"""An earlier solution, stretched over another box as the start of a solve."""

from __future__ import annotations

import math

import numpy as np

from tandemlab.chain.arrays import StateArray
from tandemlab.chain.box import Box
from tandemlab.chain.interpolation import interpolate
from tandemlab.chain.redistribution import fetched
from tandemlab.chain.structure import Structure
from tandemlab.chain.team import Team
from tandemlab.frozen import frozen
from tandemlab.solvers.iterate import BIAS, WEIGHTS, Iterate
from tandemlab.solvers.multilevel.weights import new_weights


@frozen
class Start:
    """A bias, and perhaps the weights that it was found with. A solve leaves them as they are."""

    bias: StateArray
    weights: StateArray | None = None

    VECTORS = Iterate.BYTES / 8
    """Its memory, in vectors of doubles."""

    def suits(self, structure: Structure) -> bool:
        """Whether each axis means the same on that box."""
        own, other = self.bias.shape, structure.shape
        return len(own) == len(other) and own[: structure.modes] == other[: structure.modes]

    def carried_to(self, box: Box | None, team: Team) -> Iterate | None:
        """Collective over `team`, which holds both boxes. On each axis, ends meet ends."""
        pairs = list(zip(self.bias.shape, box.shape if box else self.bias.shape, strict=True))
        places = [np.linspace(0, old - 1, new) for old, new in pairs]
        needed = edge = None
        if box:
            places = [at[part] for at, part in zip(places, box.region, strict=True)]
            needed = tuple(slice(int(at[0]), math.ceil(at[-1]) + 1) for at in places)
            edge = tuple(part if m != n else slice(0, 1) for part, (m, n) in zip(needed, pairs, strict=True))
        bias, of_stretched_axes = fetched(self.bias, needed, team), fetched(self.bias, edge, team)
        weights = None if self.weights is None else fetched(self.weights, needed, team)
        if box is None or needed is None or bias is None or of_stretched_axes is None:
            return None
        # One more customer should cost what she did, so what the stretched axes contribute grows with them.
        ratios = [(new - 1) / (old - 1) for old, new in pairs if old != new]
        if ratios:
            bias = bias + (math.prod(ratios) ** (1 / len(ratios)) - 1) * of_stretched_axes
        carried = Iterate(box, {BIAS: box.vector()})
        places = [at - part.start for at, part in zip(places, needed, strict=True)]
        interpolate(bias, places, box.owned(carried.bias))
        if weights is not None:
            # As whole numbers, halves grow about as their logarithms do.
            carried.vectors[WEIGHTS] = new_weights(box)
            interpolate(weights.astype(np.float32), places, box.owned(carried.weights))
        return carried
