"""The mixture of earlier iterates, against NumPy's least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tandemlab.chain.team import Team
from tandemlab.solvers.multilevel.recombination import Recombination


def last_shares(residuals, history):
    recombination = Recombination(Team(), residuals.shape[1], history)
    *_, mixed = [recombination.mixed_with(None, 0.0, residual) for residual in residuals]
    return [share for share, _ in mixed.means]


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_the_mixture_has_the_least_residual_but_for_a_constant(precision):
    rng = np.random.default_rng(0)
    residuals = (rng.normal(1, 1, (4, 300)) * [[1], [0.5], [0.2], [0.1]]).astype(precision)
    *earlier, last = residuals[1:].astype(float)
    columns = np.column_stack([*(last - other for other in earlier), np.ones(300)])
    shares = np.linalg.lstsq(columns, last, rcond=None)[0][:-1]
    assert_allclose(last_shares(residuals, 2), [*shares, 1 - shares.sum()], rtol=1e-4)


@pytest.mark.parametrize("first", [0.0, np.inf, np.nan])
def test_a_residual_without_a_size_leaves_the_last_iterate_alone(first):
    assert last_shares(np.array([[first] * 3, [1.0, 2, 4]]), 1) == [0, 1]
