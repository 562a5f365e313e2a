"""Any chain on a box with a reward, as a problem to solve."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from tandemlab.chain.arrays import Floats, Shape
from tandemlab.chain.box import Box
from tandemlab.chain.events import Event
from tandemlab.chain.local import LocalChain
from tandemlab.chain.reach import Marks, first_state, started_at, steps_towards
from tandemlab.chain.structure import Structure
from tandemlab.solvers.fixed_policy import FixedPolicy
from tandemlab.solvers.problem import Problem, Vectors
from tandemlab.solvers.solve import Part

NO_BIAS = (
    "the gain is proved on the chain's closed class, but the bias is NaN in the {} transient states: "
    "it did not converge there, as where some of them take an enormous time to leave. "
    "If none do, method='direct' finds it"
)


class GeneralChain(FixedPolicy):
    """One rank's part. `reached` marks the states that a `start` reaches. `reward` gets the owned ones."""

    def __init__(
        self, events: Sequence[Event], reward: Callable[[Marks], Floats], start: Shape | None, box: Box
    ) -> None:
        chain = LocalChain.of(events, box)
        self.reached: Marks | None = None
        if start is not None:
            chain, self.reached = started_at(chain, start)
        counted = np.array(True) if self.reached is None else box.owned(self.reached)

        def rewards() -> Floats:
            vector = box.vector()
            np.copyto(box.owned(vector), box.team.agree(lambda: reward(counted)), where=counted)
            return vector

        super().__init__(chain, rewards)


def chain_problem(
    task: str,
    structure: Structure,
    stored: int,
    start: Shape | None,
    opener: Callable[[Box, Mapping[str, Floats]], GeneralChain],
) -> Problem:
    """So many of its events have their rates `stored` by state."""
    returns = [] if start is None else steps_towards(start, structure.shape)
    return Problem(
        task,
        replace(structure, shifts=[*structure.shifts, *returns]),
        Vectors(kept=stored + len(returns) + 1, rates=stored + len(returns), reading=3),
        lambda iterate, inputs: opener(iterate.box, inputs),
        general=True,
    )


def pin_bias(part: Part, reached: Marks | None, start: Shape | None) -> int:
    """Collective: make the bias 0 where it is promised to be. Returns the reached states that it misses."""
    box, bias = part.iterate.box, part.iterate.bias
    missing = np.isnan(bias) if reached is None else np.isnan(bias) & reached
    if reached is not None:
        bias[~reached] = np.nan
    start = start or (0,) * box.axes
    if np.isnan(box.entry(bias, start)):
        start = first_state(box, ~np.isnan(bias))
    bias -= box.entry(bias, start)
    return int(box.team.sum(int(np.count_nonzero(box.owned(missing)))))
