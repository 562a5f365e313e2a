"""On one process a StateArray gives what NumPy's array gives, and cannot be changed."""

import copy
import operator

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from tandemlab import StateArray

VALUES = np.array([[13.5, 2, 3], [4, 13.5, 6]])
SPARSE = sp.csr_array([[0, 2, 0], [5.0, 0, 1]])
USES = """
    a == 13.5; a != 13.5; 4 < a; a >= a; VALUES == a; np.float64(2) * a; 1 - a; -a; a**2; a @ a.T
    divmod(a, 2); np.sum(a, axis=1)
    abs(a); np.log(a); np.add.reduce(a); np.maximum(a, 5); np.where(a > 5, a, 0); np.nanmax(a)
    a.sum(); a.max(axis=0); a.mean(); a.argmin(); a.round(); a.tolist(); a.astype(int); a.reshape(-1); a.size
    list(a); 13.5 in a; 7 in a; a[a > 5]; a.dtype == float; np.concatenate([a, a]); np.add(a, 1, out=a.copy())
    a @ SPARSE.T; SPARSE.T @ a; a * SPARSE; SPARSE * a; a + SPARSE; SPARSE - a; a == SPARSE; a < SPARSE
    a * sp.csr_matrix(SPARSE.T); a * np.matrix(VALUES.T); np.matrix(VALUES.T) * a; a == "x"; str(a); f"{a}"
    bytes(a); "sum" in dir(a); 7 // a; 7 % a; 2**a; +a; 7 / a
"""


@pytest.mark.filterwarnings("ignore:the matrix subclass")
@pytest.mark.parametrize("use", [use.strip() for use in USES.strip().replace("\n", ";").split(";")])
def test_it_gives_what_numpy_gives(use):
    found, expected = (eval(use, globals(), {"a": a}) for a in (StateArray.of(VALUES), VALUES))
    assert type(found) is type(expected)
    assert_array_equal(*(x.toarray() if sp.issparse(x) else x for x in (found, expected)))


def test_a_single_entry_has_its_own_truth_value_and_several_are_true():
    assert [bool(StateArray.of(np.array([x]))) for x in (0.0, 2.0)] == [False, True]
    assert StateArray.of(np.zeros(2))


@pytest.mark.parametrize(
    "change",
    [
        lambda a: operator.iadd(a, 1),
        lambda a: operator.setitem(a, 0, 1),
        lambda a: np.negative(a, out=a),
        lambda a: np.add.at(a, 0, 1),
        lambda a: a.sort(),
        lambda a: a.T.fill(0),
    ],
)
def test_it_is_read_only(change):
    array = StateArray.of(VALUES.copy())
    with pytest.raises((TypeError, ValueError)):
        change(array)
    assert_array_equal(array, VALUES)


def test_it_is_a_key_by_identity():
    array = StateArray.of(VALUES)
    assert {array: 1, copy.deepcopy(array): 2}[array] == 1
    assert not hasattr(array, "maximum")
