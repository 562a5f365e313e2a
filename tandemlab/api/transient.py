"""The law of any chain on a box, at given times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from tandemlab.api.chains import box_of
from tandemlab.api.options import SolverOptions, takes
from tandemlab.api.solving import Call
from tandemlab.chain.arrays import Shape, StateArray
from tandemlab.chain.events import firing
from tandemlab.chain.generator import KroneckerGenerator
from tandemlab.chain.structure import checked_state
from tandemlab.chain.team import Team
from tandemlab.control.transient import Outset, transient_laws
from tandemlab.errors import InputError
from tandemlab.inputs.values import floats, numbers

# A law that is given must sum to 1 within this.
TOTAL_ERROR = 1e-6


@takes(SolverOptions)
def transient(
    generator: KroneckerGenerator,
    times: ArrayLike,
    *,
    start: Sequence[int] | ArrayLike | StateArray | None = None,
    **options: Unpack[SolverOptions],
) -> list[StateArray]:
    """The law at each time, with the box's shape. Its errors sum to at most about `tol`.

    Parameters
    ----------
    generator
        The chain, as a `KroneckerGenerator` such as `line.generator(price)`.
    times
        One or more times of 0 or more, in any order.
    start
        The state at time 0, with a whole number on each axis; by default all 0. Or the law at time 0, with
        the box's shape.

    >>> from tandemlab import Event, KroneckerGenerator
    >>> bulb = KroneckerGenerator((2,), [Event(np.log(2), (1,))])
    >>> [round(law.at((0,)), 9) for law in transient(bulb, [0, 1, 3])]
    [1.0, 0.5, 0.125]
    """
    call, shape = Call(options), box_of(generator)
    moments, outset = np.array(numbers("times", times, 0)), _outset(start, shape)
    with call.job() as job:
        return transient_laws(generator._structure, firing(generator.events, shape), outset, moments, job)


def _outset(start: Any, shape: Shape) -> Outset:
    if start is None:
        return Outset((0,) * len(shape))
    given = start.shape if isinstance(start, StateArray | np.ndarray) else np.asarray(start, object).shape
    if given != shape or shape == (1,):
        return Outset(checked_state(start, shape))
    law = start if isinstance(start, StateArray) else StateArray.of(floats("start", start))
    team = Team(law.comm)
    total, least = team.sum(float(law.local.sum())), -team.max(-float(law.local.min(initial=0)))
    if not least >= 0:
        raise InputError("start, as a law, must be at least 0 in every state, and not NaN")
    if not abs(total - 1) <= TOTAL_ERROR:
        raise InputError(f"start, as a law, must sum to 1, not to {total:.9g}")
    return Outset(None, law)
