"""The verdict on a bracket."""

import math

import pytest

from tandemlab.solvers.bracket import Outcome, Status, verdict


@pytest.mark.parametrize(
    ("low", "high", "stuck", "floor", "expected"),
    [
        (5, 5 + 1e-8, False, 0, Status.SOLVED),
        (0, 0, False, 0, Status.SOLVED),
        (5, 5.001, True, 1e-11, Status.OPEN),  # stuck, but not by round-off
        (5, 5 + 1e-6, False, 1e-5, Status.OPEN),  # near round-off, but still narrowing
        (5, 5 + 1e-6, True, 1e-5, Status.AT_FLOOR),
        (-1e-13, 1e-13, True, 1e-12, Status.AT_FLOOR),  # 0 beside rewards of 10
        (-9, 12, True, 1e7, Status.NO_BIAS_FITS),  # however small it is beside the bias
        (-1e-4, 1e-4, True, 1e-3, Status.NO_BIAS_FITS),
        (5, 5.1, True, 1, Status.NO_BIAS_FITS),
        (-1e28, 1e42, True, 1e29, Status.NO_BIAS_FITS),  # round-off would choose the next actions
        (-math.inf, math.nan, False, 0, Status.NO_BIAS_FITS),
    ],
)
def test_verdicts(low, high, stuck, floor, expected):
    assert verdict(low, high, 1e-8, stuck=stuck, floor=floor, reward_scale=10) is expected


def test_a_gain_by_elimination_keeps_the_wide_bracket_and_says_so():
    outcome = Outcome(-9, 12, 3, at_floor=True, eliminated=5.5)
    assert outcome.gain == 5.5
    assert outcome.bounds == pytest.approx((-9, 12))
    assert "by elimination" in outcome.warnings(1e-8)[0]
