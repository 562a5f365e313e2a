"""The masked entries of a user's arrays. They are missing, and the numbers under the mask are never read."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Lists are searched as deep as an array has axes. This ends the search of a list that holds itself.
_MOST_AXES = 64


def has_masked(values: Any, depth: int = _MOST_AXES) -> bool:
    """Whether an entry is masked: in an array, or in the arrays that lists and tables hold."""
    # Whoever holds a masked array has imported its module, and others are spared the wait.
    if "numpy.ma" not in sys.modules or depth < 0:
        return False
    if isinstance(values, Mapping):
        values = list(values.values())
    if isinstance(values, list | tuple):
        only_numbers = set(map(type, values)) <= {float, int}
        return not only_numbers and any(has_masked(entry, depth - 1) for entry in values)
    return isinstance(values, np.ma.MaskedArray) and bool(np.count_nonzero(np.ma.getmask(values)))


def masked_as_nan(values: Any) -> NDArray[Any]:
    """As `np.asarray`, but with NaN for each masked entry.

    >>> masked_as_nan([np.ma.masked_equal([1, 2], 2), [3, 4]]).tolist()
    [[1.0, nan], [3.0, 4.0]]
    """
    if isinstance(values, list | tuple):
        return np.asarray([masked_as_nan(entry) for entry in values] if has_masked(values) else values)
    array = np.asanyarray(values)
    if not has_masked(array):
        return np.asarray(array)
    return np.where(np.ma.getmask(array), np.nan, np.asarray(array))
