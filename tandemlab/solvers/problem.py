"""What `solve` is told of a problem on a box."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import field, replace
from enum import Flag, auto
from typing import NamedTuple, Protocol, runtime_checkable

from tandemlab.chain.arrays import Floats, Precision, StateArray
from tandemlab.chain.local import LocalChain
from tandemlab.chain.rough import Rough
from tandemlab.chain.structure import Structure
from tandemlab.frozen import frozen
from tandemlab.solvers.bracket import Extent
from tandemlab.solvers.iterate import Iterate


class Want(Flag):
    """What a solve is to find."""

    BIAS = auto()
    """A bias, and the bracket on the gain that it proves."""
    LAW = auto()
    """The stationary law of a chain that has nothing to decide."""
    CHECK = auto()
    """With LAW: a bias too, unless the law is by elimination. Their gains must agree."""
    ROUGH = auto()
    """With LAW: the law only weighs the states, and no reported number rests on it."""
    TIME = auto()
    """Nothing: the reader steps through time, in vectors that the problem declares."""


class Operator(Protocol):
    """One rank's part of T: the greatest of reward + Q h over the actions, found in double precision."""

    @property
    def chain(self) -> LocalChain:
        """Under the actions that were last set. Only corrections to the bias rest on it."""

    @property
    def reward_scale(self) -> float:
        """The greatest size of a reward rate."""

    @property
    def discount(self) -> float:
        """0 for the long-run gain."""

    @property
    def has_choices(self) -> bool:
        """Whether any state has more than one action."""

    @property
    def switches(self) -> bool:
        """Whether actions may switch moves on and off, so that a policy may have several closed classes."""

    def rate_range(self) -> tuple[float, float]:
        """Collective: the least and the greatest rate that matter, under any actions."""

    def set_precision(self, precision: Precision) -> None:
        """Of the chain, whose actions are then to be set anew."""

    def bracket(self, bias: Floats) -> Extent:
        """Of T, whose range bounds the optimal gain."""

    def make_exact(self) -> bool:
        """Give up any table that has stood in for T so far. Returns whether there was one."""

    @property
    def improves_alone(self) -> bool:
        """Whether `improve` needs no `bracket` of the same bias before it."""

    def improve(
        self, bias: Floats, slack: float, residual: Rough | None, centre: float, unit: float
    ) -> Extent:
        """Set the actions that the bias suggests, and `residual` to (T − centre) / unit.

        Near-ties may be blended, which raises T by at most slack / 4.
        """


# These two have methods only. `isinstance` would read a property, which may be collective, in any order.
@runtime_checkable
class Reducible(Protocol):
    """An operator whose process may have states that do not all lead to each other."""

    def check_gains(self, bias: Floats, low: float, high: float, noise: float) -> None:
        """Collective: refuse, if T, which lies in this bracket, proves that the optimal gains differ."""

    def keep_to_closed_class(self) -> bool:
        """Collective: let only the closed class count in which every policy ends. False if there is none."""


@runtime_checkable
class Unichain(Protocol):
    """An operator under each of whose policies the chain has one closed class, and so one law."""

    def follow(self, bias: Floats) -> Floats:
        """Set exactly the actions that the bias suggests, in double precision, and return their rewards."""


class Vectors(NamedTuple):
    """The vectors over the states that a problem holds beside the solver's own."""

    kept: float = 0
    """Doubles, throughout the solve."""
    rates: float = 0
    """In the precision of the corrections, while a bias is sought."""
    reading: float = 0
    """Further doubles, before the solver has made its vectors or after it has freed them."""
    table_bytes: float = 0
    """Of what every rank holds whole."""


@frozen
class Problem:
    """It is the same on every rank, and allocates nothing until it is opened."""

    task: str
    """Its name in reports of progress, errors and checkpoints."""
    structure: Structure
    vectors: Vectors
    open: Callable[[Iterate, Mapping[str, Floats]], Operator]
    """Collective over the iterate's box. It also gets this rank's part of the `inputs`."""
    inputs: Mapping[str, StateArray] = field(default_factory=dict)
    smaller: Callable[[], Problem | None] = lambda: None
    """A problem on a smaller box, whose solution is a good start."""
    advice: Callable[[], list[str]] = list
    """Sentences on how to have fewer states, for a refusal."""
    is_line: bool = False
    """Whether a refusal speaks of buffers, and of the commands."""
    general: bool = False
    """Whether this may be any chain, with several closed classes or with walls that few moves cross."""

    def beside(self, vectors: float) -> Problem:
        """The same problem, while the caller keeps so many more vectors of doubles."""
        return replace(self, vectors=self.vectors._replace(kept=self.vectors.kept + vectors))
