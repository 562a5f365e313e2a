"""Rough vectors, of which two digits may do: a cycle's weights and right-hand sides.

Beside floats, such a vector may be in *halves*: the upper 16 bits of each float, or bfloat16. NumPy holds
them as whole numbers.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tandemlab.chain.arrays import Precision, Reals

Rough: TypeAlias = NDArray[Any]
HALF = np.uint16


def rough_type(precision: Precision, halved: bool = True) -> np.dtype[Any]:
    return np.dtype(HALF if halved and precision is np.float32 else precision)


def halves(values: Reals) -> Rough:
    """
    >>> floats(halves(np.array([1, -3.14159, 1e30]))).tolist()
    [1.0, -3.140625, 1.0002555517425873e+30]
    """
    return ((values.astype(np.float32).view(np.uint32) + np.uint32(0x8000)) >> np.uint32(16)).astype(HALF)


def floats(values: Rough) -> Reals:
    """Anything but halves stays as it is."""
    return (values.astype(np.uint32) << np.uint32(16)).view(np.float32) if values.dtype == HALF else values
