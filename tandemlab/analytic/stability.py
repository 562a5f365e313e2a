"""Whether an unbounded queue is stable, when its rates are known only up to round-off."""

from __future__ import annotations

# 0.3 customers for 3 servers of mean time 10 make a load of 1 − 2e-16, and a sum over classes errs more.
# This close to a load of 1, round-off leaves a mean queue length four digits at best.
LEAST_IDLE = 1e-12


def is_stable(joining: float, serving: float = 1.0) -> bool:
    """Whether a long queue that is joined and served at these rates drains. A lone rate is the load.

    >>> is_stable(0.3, 3 * (1 / 10)), is_stable(0.999999)
    (False, True)
    """
    return bool(joining < serving * (1 - LEAST_IDLE))


def is_critical(joining: float, serving: float = 1.0) -> bool:
    """Whether the load is 1, up to round-off."""
    return not is_stable(joining, serving) and not is_stable(serving, joining)
