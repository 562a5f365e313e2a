"""The vectors that a solve improves."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import field

from tandemlab.chain.arrays import Floats, Reals, StateArray
from tandemlab.chain.box import Box
from tandemlab.frozen import frozen
from tandemlab.solvers.multilevel.weights import new_weights, set_weights

# These names are part of the format of checkpoints. FIRST_LAW is a law that a second solve must confirm.
BIAS, WEIGHTS, LAW, FIRST_LAW = "bias", "weights", "stationary", "first"


@frozen
class Iterate:
    """One rank's part of the vectors that are known so far. A checkpoint holds them all."""

    box: Box
    vectors: dict[str, Reals] = field(default_factory=dict)

    BYTES = 8 + 2
    """For each state, of the bias and the weights."""

    @property
    def bias(self) -> Floats:
        return self.vectors[BIAS]

    @property
    def weights(self) -> Reals:
        return self.vectors[WEIGHTS]

    @property
    def law(self) -> Floats:
        return self.vectors[LAW]

    def arrays(self) -> dict[str, StateArray]:
        return {name: self.box.state_array(vector) for name, vector in self.vectors.items()}

    def restore(self, saved: Mapping[str, Floats], names: Iterable[str]) -> None:
        """Collective: take these vectors from a checkpoint's whole arrays, if it has them for this box."""
        box = self.box
        for name in (name for name in names if name in saved and saved[name].shape == box.shape):
            if name == WEIGHTS:
                self.vectors[name] = new_weights(box)
                set_weights(box, self.weights, saved[name][box.region])
            else:
                # The halo of a law must be positive, and a bias's is refreshed before it is read.
                self.vectors[name] = box.vector(1.0)
                box.owned(self.vectors[name])[...] = saved[name][box.region]
