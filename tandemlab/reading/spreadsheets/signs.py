"""A sign that rows are no observations is weighed by the chance that observations would show it too.

The chances of independent signs multiply. They are rough, and the tests on random tables hold them to
their purpose: clean tables seldom get a warning, and more seldom lose a row.
"""

from __future__ import annotations

from typing import NamedTuple

# At these chances or less, rows count with a warning, and are left out.
DOUBTFUL, UNBELIEVABLE = 0.02, 0.001
# The chance of an empty row above some given rows, for each gap that the table has.
GAP = 0.1
# Values that chance makes more often than this are too weak a sign to leave rows out for.
WEAK = 0.1
# A row that looks like an observation is presumed one: its chance counts this many times as large.
PRESUMPTION = 3


class Sign(NamedTuple):
    chance: float
    reason: str = ""


NO_SIGN = Sign(1.0)
