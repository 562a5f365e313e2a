from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Reals: TypeAlias = NDArray[np.floating[Any]]
_Rough: TypeAlias = NDArray[Any]
_Mixture: TypeAlias = Sequence[tuple[float, _Reals]]
_Indices: TypeAlias = NDArray[np.int64]
_Bits: TypeAlias = NDArray[np.int32]
_Words: TypeAlias = NDArray[np.uint64]
_Flags: TypeAlias = NDArray[np.uint8]
_Peers: TypeAlias = tuple[Callable[[_Floats], None], Callable[[list[float]], _Floats]]

MAX_TERMS: int
MAX_THREADS: int
MARCH_VECTORS: int

class Stencil:
    def __init__(
        self,
        size: int,
        length: int,
        starts: _Indices,
        offsets: _Indices,
        weights: _Floats,
        profiles: Sequence[_Reals | None],
        per_state: _Flags,
        inward: bool,
        origins: _Indices | None,
        period: int,
        seam: int,
        single: bool,
        gates: Sequence[_Flags | None],
        codes: _Flags,
    ) -> None: ...

class Blocks:
    def __init__(
        self,
        size: int,
        coarse_size: int,
        coarse_length: int,
        run: int,
        paired: bool,
        starts: _Indices,
        parents: _Indices,
        first_child: _Indices,
        children: _Indices,
        run_parents: _Indices,
        scratch: _Reals,
    ) -> None: ...

class Crossings:
    def __init__(
        self,
        blocks: Blocks,
        row_bits: _Bits,
        run_bits: _Bits,
        parity_bits: _Bits,
        targets: _Bits,
        within_rows: NDArray[np.uint8],
        rates: Sequence[_Reals],
    ) -> None: ...

class Pieces:
    def __init__(self, knots: _Floats, pieces: _Floats, first_piece: _Indices) -> None: ...

class Table:
    def __init__(
        self,
        scale: float,
        weights: _Floats | None = None,
        origins: _Indices | None = None,
        profiles: _Floats | _Flags | None = None,
    ) -> None: ...

class Offer:
    def __init__(
        self,
        links: Sequence[tuple[int, Table, int]],
        rewards: Sequence[Table],
        allowed: Table,
        inside: Table,
        menu: int,
        action: int,
        actions: _Bits | None,
    ) -> None: ...

class Control:
    def __init__(
        self,
        out: Stencil,
        rewards: Sequence[Table],
        decisions: Sequence[Sequence[Offer]] = (),
        discount: float = 0,
    ) -> None: ...

class Band:
    def __init__(self, rates: _Floats, exits: _Floats, exponents: _Indices | None = None) -> None: ...

def instruction_sets() -> list[str]: ...
def instruction_set() -> str: ...
def use_instruction_set(name: str) -> None: ...
def thread_count() -> int: ...
def set_thread_count(count: int) -> None: ...
def product(
    out: Stencil,
    x: _Reals,
    sign: float,
    constant: float,
    b: _Rough | None,
    y: _Reals,
    discount: float = 0,
) -> None: ...
def transposed_product(into: Stencil, out: Stencil, x: _Reals, y: _Reals) -> None: ...
def sweep(
    out: Stencil,
    x: _Reals,
    constant: float,
    b: _Rough,
    least_rate: float,
    discount: float,
    rising: bool,
    damping: float,
    passes: int = 0,
) -> None: ...
def transposed_sweep(
    into: Stencil,
    out: Stencil,
    x: _Reals,
    damping: float,
    least_rate: float,
    floor: float,
    rising: bool,
    passes: int = 0,
    b: _Reals | None = None,
) -> None: ...
def sum_residual(
    blocks: Blocks, into: Stencil, out: Stencil, x: _Reals | None, b: _Reals, coarse: _Reals
) -> None: ...
def restrict_residual(
    blocks: Blocks,
    out: Stencil,
    x: _Reals | None,
    constant: float,
    b: _Rough,
    discount: float,
    weights: _Rough,
    coarse: _Reals,
) -> tuple[float, float]: ...
def prolong(
    blocks: Blocks, coarse: _Reals, factor: float, terms: _Mixture, x: _Reals, weights: _Reals | None = None
) -> None: ...
def rescale(blocks: Blocks, coarse: _Reals, terms: _Mixture, x: _Reals) -> None: ...
def lift(blocks: Blocks, least_share: float, weights: _Reals) -> None: ...
def coarsen(blocks: Blocks, out: Stencil, crossings: Crossings, weights: _Reals, mass: _Reals) -> None: ...
def cancel_flux(offset: int, mass: _Reals, fraction: float, up: _Reals, down: _Reals) -> None: ...
def term_sums(out: Stencil, x: _Reals | None, sums: _Floats) -> None: ...
def widen(rough: _Rough, x: _Reals) -> None: ...
def round_off(terms: _Mixture, rough: _Rough) -> None: ...
def combine(
    y: _Reals,
    keep: float = 1,
    a: float = 0,
    u: _Reals | None = None,
    b: float = 0,
    v: _Reals | None = None,
    against: _Reals | None = None,
) -> tuple[float, float, float, float]: ...
def add_correction(delta: _Reals, offset: float, scale: float, x: _Floats) -> None: ...
def imbalance(into: Stencil, out: Stencil, x: _Floats, floor: float, outflow: _Floats) -> float: ...
def count_peaks(
    into: Stencil,
    out: Stencil,
    x: _Floats,
    floor: float,
    outflow: _Floats,
    share: float,
    layout: NDArray[np.int64],
) -> int: ...
def bellman(
    control: Control,
    x: _Floats,
    menus: Sequence[Pieces] = (),
    *,
    constant: float = 0,
    residual: _Rough | None = None,
    centre: float = 0,
    unit: float = 1,
    fields: Sequence[_Reals] = (),
    gates: Sequence[_Flags | None] | None = None,
    actions: _Bits | None = None,
) -> tuple[float, float, float]: ...
def uniformize(
    flow: Control | tuple[Stencil, Stencil],
    x: _Floats,
    scratch: _Floats,
    rate: float,
    count: int,
    *,
    menus: Sequence[Pieces] = (),
    weights: _Floats | None = None,
    total: _Floats | None = None,
    sink: int = 0,
    drained: _Floats | None = None,
    peers: _Peers | None = None,
) -> tuple[float, float]: ...
def march(
    control: Control,
    menus: Sequence[Pieces],
    vectors: Sequence[_Floats],
    progress: Mapping[str, Any],
    steps: int,
    peers: _Peers | None = None,
) -> dict[str, Any]: ...
def eliminate(band: Band, low: int, high: int) -> bool: ...
def balance(band: Band, total: float, exponents: _Indices, x: _Floats) -> None: ...
def substitute(band: Band, b: _Floats, transposed: bool = False) -> None: ...
def flood(
    offsets: _Indices, enabled: _Words, backward: bool, queue: _Indices, news: _Words, marks: _Words
) -> None: ...
