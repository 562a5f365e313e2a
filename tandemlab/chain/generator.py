"""A generator with Kronecker structure, as a linear operator that stores no matrix.

Q = Σ_e D_e (⊗_j A_ej − ⊗_j diag(A_ej 1)), where each factor A_ej has one diagonal.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from tandemlab import _kernels
from tandemlab.cached import cached_property
from tandemlab.chain import assembly
from tandemlab.chain.arrays import Shape, StateArray
from tandemlab.chain.box import Box
from tandemlab.chain.events import Event, check_event, firing
from tandemlab.chain.local import LocalChain
from tandemlab.chain.masks import has_masked, masked_as_nan
from tandemlab.chain.structure import Structure, checked_box
from tandemlab.chain.team import Team
from tandemlab.errors import TooLargeError


def _keeping_masks(name: str) -> Callable[..., Any]:
    """SciPy's method, with NaN for what is masked. An operator that it returns has such methods too."""

    def method(self: _Operator, *operands: Any) -> Any:
        plain = [masked_as_nan(x) if has_masked(x) else x for x in operands]
        on_box = plain and isinstance(plain[0], np.ndarray | StateArray) and plain[0].shape == self.box
        if on_box and name in ("dot", "__rmul__"):
            return getattr(LinearOperator, name)(self, np.asarray(plain[0]).ravel()).reshape(self.box)
        result = getattr(LinearOperator, name)(self, *plain)
        return _Derived(result, self.box) if isinstance(result, LinearOperator) else result

    return method


class _Operator(LinearOperator):  # type: ignore[misc]
    """SciPy's products drop a vector's mask before `_matvec` sees it. Here its masked entries are NaN.

    An array with the shape of the `box`, such as a bias, is one vector, and its product has that shape.
    """

    box: Shape

    dot = _keeping_masks("dot")
    __rmul__ = _keeping_masks("__rmul__")
    __truediv__ = _keeping_masks("__truediv__")
    __pow__ = _keeping_masks("__pow__")
    __add__ = _keeping_masks("__add__")
    __neg__ = _keeping_masks("__neg__")
    _adjoint = _keeping_masks("_adjoint")
    _transpose = _keeping_masks("_transpose")


class _Derived(_Operator):
    """A multiple, sum, product, power or transpose."""

    def __init__(self, operator: LinearOperator, box: Shape) -> None:
        super().__init__(operator.dtype, operator.shape)
        self._operator, self.args, self.box = operator, operator.args, box

    def _matvec(self, x: NDArray[Any]) -> Any:
        return self._operator._matvec(masked_as_nan(x))

    def _rmatvec(self, x: NDArray[Any]) -> Any:
        return self._operator._rmatvec(masked_as_nan(x))


class KroneckerGenerator(_Operator):
    """The generator of a continuous-time Markov chain on a box of states, numbered in C order.

    Its `shape` is the matrix's, (states, states).

    Parameters
    ----------
    box
        The number of values along each axis, for up to 31 axes.
    events
        The chain's moves: up to 1,024, each an `Event`.

    >>> Q = KroneckerGenerator((3,), [Event(1.0, (1,)), Event(2.0, (-1,))])
    >>> Q.to_scipy().toarray().tolist()
    [[-1.0, 1.0, 0.0], [2.0, -3.0, 1.0], [0.0, 2.0, -2.0]]
    >>> (Q @ [0, 1, 2]).tolist(), (Q.T @ [4, 2, 1]).tolist()
    ([1.0, -1.0, -2.0], [0.0, 0.0, 0.0])
    """

    def __init__(self, box: Sequence[int], events: Iterable[Event]) -> None:
        shape, given = checked_box(box), tuple(events)
        for event in given:
            check_event(event, shape)
        if len(given) > _kernels.MAX_TERMS:
            raise TooLargeError(f"a generator takes up to {_kernels.MAX_TERMS} events, not {len(given)}")
        self._set_up(Structure(shape, [event.shift for event in firing(given, shape)]), given)

    def _set_up(self, structure: Structure, events: tuple[Event, ...]) -> None:
        self._structure, self.events = structure, events
        self.box = structure.shape
        super().__init__(np.dtype(float), (structure.states,) * 2)

    def __repr__(self) -> str:
        return f"KroneckerGenerator(box={self.box}, {len(self.events)} events)"

    def __reduce__(self) -> tuple[Any, ...]:
        return with_structure, (self._structure, self.events)

    @cached_property
    def _chain(self) -> LocalChain:
        return LocalChain.of(firing(self.events, self.box), Box(self._structure.partition(1), Team()))

    def _apply(self, x: NDArray[Any], transposed: bool) -> NDArray[Any]:
        if np.iscomplexobj(x):
            return np.asarray(self._apply(x.real, transposed) + 1j * self._apply(x.imag, transposed))
        y, vector = np.empty(self.shape[0]), np.ascontiguousarray(masked_as_nan(x), dtype=float).ravel()
        product = self._chain.transposed_product if transposed else self._chain.product
        if not np.isnan(vector.sum()):
            product(vector, y)
            return y
        # A missing entry spreads along the moves that fire, and not along those whose rate is 0.
        missing, reach = np.isnan(vector), np.empty(self.shape[0])
        product(np.where(missing, 0.0, vector), y)
        product(missing.astype(float), reach)
        y[missing | (reach > 0)] = np.nan
        return y

    def _matvec(self, x: NDArray[Any]) -> NDArray[Any]:
        return self._apply(x, transposed=False)

    def _rmatvec(self, x: NDArray[Any]) -> NDArray[Any]:
        return self._apply(x, transposed=True)

    def to_scipy(self) -> Any:
        """The assembled matrix, as a SciPy CSR array."""
        return assembly.scipy_matrix(self.box, self.events)

    def to_sparse(self) -> Any:
        """The assembled rates, as a pydata-sparse COO array indexed [*source, *target]."""
        import sparse

        return sparse.COO.from_scipy_sparse(self.to_scipy().tocoo()).reshape(self.box * 2)

    def to_petsc(self, comm: Any = None) -> Any:
        """The assembled matrix, as a PETSc AIJ matrix. Collective.

        Parameters
        ----------
        comm
            The mpi4py communicator over which the rows are spread. By default this process holds them all.
        """
        return assembly.petsc_matrix(self.box, self.events, comm)


def with_structure(structure: Structure, events: Iterable[Event]) -> KroneckerGenerator:
    """A generator that also knows its modes, for events that are known to suit it."""
    generator = KroneckerGenerator.__new__(KroneckerGenerator)
    generator._set_up(structure, tuple(events))
    return generator
