"""What the solves return. Results are immutable, and they pickle unless their arrays span MPI ranks."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from typing import Any, ClassVar, Self, cast

import numpy as np

from tandemlab.analytic.one_station.unbounded import far_prices, levels_off
from tandemlab.chain.arrays import Floats, StateArray, extent, whole
from tandemlab.chain.team import Team
from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_COUNT
from tandemlab.lines.axes import Axes
from tandemlab.lines.card import RULE_KEYS, Rule
from tandemlab.lines.measures import station_laws
from tandemlab.lines.size import has_closed_form
from tandemlab.model.line import Line
from tandemlab.model.queues import Model
from tandemlab.results.display import Displayed
from tandemlab.solvers.job import Job
from tandemlab.solvers.stages import last_stage

Price = float | tuple[float, ...]
"""One price, or with several classes one for each."""

# An answer in closed form may have any number of occupancies; its arrays stop at 80 MB.
LONGEST_ARRAY = 10**7
# The metadata of a field that stored results may lack. They are read with its default.
_OPTIONAL = {"optional": True}


def as_price(prices: Sequence[float]) -> Price:
    return float(prices[0]) if len(prices) == 1 else tuple(float(price) for price in prices)


def _whole_numbers(values: int | Sequence[int], what: str, things: str) -> tuple[int, ...]:
    try:
        return tuple(operator.index(k) for k in np.atleast_1d(values))
    except TypeError:
        raise InputError(f"{what} is a whole number of {things} for each station, not {values!r}") from None


def _plain(value: Any) -> Any:
    if isinstance(value, StaticGain | DynamicGain | RuleGain):
        value = vars(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple | list) else value


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _stored(kind: type, keys: Mapping[str, Any]) -> Iterator[Field[Any]]:
    """The fields to read: all but the optional ones that are not among the keys."""
    return (f for f in fields(kind) if not f.metadata.get("optional") or f.name in keys)


class _Seconds(Mapping[str, float]):
    """A read-only mapping that, unlike the standard library's, pickles."""

    def __init__(self, seconds: Mapping[str, float]) -> None:
        self._seconds = dict(seconds)

    def __getitem__(self, phase: str) -> float:
        return self._seconds[phase]

    def __iter__(self) -> Iterator[str]:
        return iter(self._seconds)

    def __len__(self) -> int:
        return len(self._seconds)

    def __repr__(self) -> str:
        return repr(self._seconds)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Displayed):
    """What every solve reports of itself. `phase_seconds` splits rank 0's time by kind of work.

    `stage` is the last of the solver's stages that any of its solves needed. It is None for a closed form.
    """

    model: Model = field(metadata={"reported": False})
    states: int | None
    ranks: int
    backend: str
    method: str
    stage: str | None = field(default=None, metadata=_OPTIONAL)
    cycles: int
    seconds: float
    phase_seconds: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    _SHOWN: ClassVar[tuple[str, ...]] = ("gain", "price", "buffer", "threshold", "states")
    _SATURATED: ClassVar[bool] = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "phase_seconds", _Seconds(self.phase_seconds))

    def to_dict(self) -> dict[str, Any]:
        """The result keys, as plain JSON values. The model and the arrays are left out."""
        common = {f.name for f in fields(Result)}
        reported = [f.name for f in fields(self) if f.metadata.get("reported", True)]
        return {name: _plain(getattr(self, name)) for name in sorted(reported, key=common.__contains__)}

    def arrays(self) -> dict[str, StateArray]:
        """Those of `policy`, `bias`, `values` and `stationary` that this result has."""
        return {name: value for name, value in vars(self).items() if isinstance(value, StateArray)}

    @property
    def resumable(self) -> bool:
        """Whether the same request, in the same folder, would go on from here to a better answer."""
        return False

    @property
    def _axes(self) -> Axes | None:
        shapes = [array.shape[name == "policy" :] for name, array in self.arrays().items()]
        is_line = isinstance(self.model, Line) and shapes
        return Axes.of_array(cast(Line, self.model), shapes[0], self._SATURATED) if is_line else None

    @property
    def axes(self) -> list[dict[str, Any]]:
        """For each axis of the states: its `station`, what it `counts`, and its `length`."""
        return axes.describe() if (axes := self._axes) else []

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any], model: Model, arrays: Mapping[str, StateArray]) -> Self:
        """The inverse of `to_dict` and `arrays`.

        Parameters
        ----------
        keys
            What `to_dict` gave. Other keys are ignored.
        model
            The model that was solved.
        arrays
            What `arrays` gave.
        """
        values: dict[str, Any] = {"model": model}
        arrays = cls._from_arrays(model, arrays)
        try:
            for f in _stored(cls, keys):
                if f.metadata.get("reported", True):
                    values[f.name] = f.metadata.get("read", _frozen)(keys[f.name])
                elif f.name != "model":
                    values[f.name] = arrays.get(f.name) if f.default is None else arrays[f.name]
            return cls(**values)
        except KeyError as error:
            raise InputError(f"this is not a whole {cls.__name__}: it lacks {error}") from None
        except (TypeError, ValueError) as error:
            raise InputError(f"this is not a valid {cls.__name__}: {error}") from None

    @classmethod
    def _from_arrays(cls, model: Model, arrays: Mapping[str, Any]) -> Mapping[str, Any]:
        """The fields that the arrays make."""
        return arrays

    def __repr__(self) -> str:
        shown = [name for name in self._SHOWN if getattr(self, name, None) is not None]
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"


def statistics(job: Job, model: Model, states: int | None, method: str) -> dict[str, Any]:
    """Collective: the fields of `Result`, but for the warnings, the same on every rank."""
    cycles, seconds, phases = job.team.broadcast(
        (job.tally.cycles, job.tally.seconds, job.team.watch.seconds())
    )
    return {
        "model": model,
        "states": states,
        "ranks": job.team.size,
        "backend": job.backend,
        "method": method,
        "stage": last_stage(job.tally.stages),
        "cycles": cycles,
        "seconds": seconds,
        "phase_seconds": phases,
    }


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PolicyResult(Result):
    """A result that holds a price for every state of a line.

    `policy` has an axis for the class, and then the `axes`: in a plain line, each station's occupancy. It is
    NaN where station 1 is full, and in impossible cells. For an
    unbounded queue it ends at the capacity `truncated_at`. Beyond that the last price repeats, unless
    optimal prices go on changing there: `price_at` then works them out.
    """

    policy: StateArray = field(metadata={"reported": False})
    truncated_at: int | None = None

    def price_at(self, state: int | Sequence[int], down: int | Sequence[int] | None = None) -> Price:
        """The price in a state, or with several classes a tuple; NaN if station 1 is full.

        No server is blocked, and all services have just begun. Under MPI all ranks must ask.

        Parameters
        ----------
        state
            The occupancy of each station: all its customers, waiting or in service.
        down
            The servers under repair at each station, by default none.
        """
        axes, index = self._axes, _whole_numbers(state, "a state", "customers")
        assert axes
        classes, shape = self.policy.shape[0], [k + 1 for k in axes.capacities]
        if self.truncated_at is not None and len(index) == 1:
            if index[0] >= self.truncated_at and (far := self._far_price(index[0])) is not None:
                return far
            index = (min(index[0], self.truncated_at - 1),)
        if len(index) != len(shape) or not all(0 <= k < n for k, n in zip(index, shape, strict=True)):
            raise InputError(
                f"{state!r} is not a state: occupancies go from 0 up to {tuple(n - 1 for n in shape)}"
            )
        broken = (0,) * len(index) if down is None else _whole_numbers(down, "down", "servers")
        most = tuple(
            min(n, m.servers) if m and m.failure_rate else 0 for n, m in zip(index, axes.modes, strict=True)
        )
        if len(broken) != len(most) or not all(0 <= k <= n for k, n in zip(broken, most, strict=True)):
            raise InputError(
                f"down = {down!r}: only servers with a customer fail, so here it goes up to {most}"
            )
        return as_price([self.policy.at((group, *axes.cell_of(index, broken))) for group in range(classes)])

    def _optimal_gain(self) -> float | None:
        """The model's own optimal gain, if `policy` holds the prices that earn it."""
        return None

    def _far_price(self, occupancy: int) -> Price | None:
        line, gain = self.model, self._optimal_gain()
        if gain is None or not isinstance(line, Line) or levels_off(line):
            return None
        if occupancy > MAX_COUNT:
            raise InputError(f"{occupancy} is not a state: occupancies go from 0 up to {MAX_COUNT:,}")
        return as_price(far_prices(line, gain, occupancy).tolist())


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PricedResult(PolicyResult):
    """A policy and its gain, in money per unit of time."""

    gain: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Optimum(PricedResult):
    """The best dynamic prices. No policy earns more than `gain_bounds[1]`, and this one earns at least
    `gain_bounds[0]`. The `bias`, 0 in the empty state, is the certificate from which both follow.

    `bracket_of` is "truncation" if they are proved only for an unbounded queue cut at `truncated_at`.
    With `gain_by_elimination`, `gain` is exactly what these prices earn, however wide the bracket.
    """

    gain_bounds: tuple[float, float]
    bracket_of: str = "model"
    gain_by_elimination: bool = field(default=False, metadata=_OPTIONAL)
    iterations: int
    bias: StateArray = field(metadata={"reported": False})

    def _optimal_gain(self) -> float | None:
        return self.gain if self.bracket_of == "model" else None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MeasuredResult(Result):
    """A result that says how each station behaves. All tuples go by station.

    `time_shares` has the mean shares of a station's servers that are "working", "starved", "blocked" and
    "down". It and `down_fractions` are None in a result that was stored without them.
    """

    mean_queue_lengths: tuple[float, ...]
    utilizations: tuple[float, ...]
    blocked_fractions: tuple[float, ...]
    down_fractions: tuple[float, ...] | None = field(default=None, metadata=_OPTIONAL)
    time_shares: tuple[dict[str, float], ...] | None = field(default=None, metadata=_OPTIONAL)
    stationary: StateArray | None = field(default=None, metadata={"reported": False})
    _marginals: tuple[Floats, ...] | None = field(default=None, metadata={"reported": False})

    @property
    def marginals(self) -> tuple[Floats, ...] | None:
        """For each station, the probability of each occupancy. None where `stationary` is."""
        law, axes = self.stationary, self._axes
        if self._marginals is not None or law is None or axes is None:
            return self._marginals
        if law.ndim == 1 and not axes.saturated:
            return (law.gather(),)
        return tuple(
            station.marginal for station in station_laws(axes, law.local, law.region, Team(law.comm))
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Evaluation(MeasuredResult, PricedResult):
    """How a line behaves under given prices. `price` is None if they depend on the state.

    `gain_bounds` is a proved bracket on the gain; None if that is from a closed form or from elimination.

    If `quantiles` were asked for, `sojourn_quantiles` has the time within which each of those shares of the
    customers leaves, and `sojourn_curve` has pairs of a time and the share who stay longer, to draw.
    """

    gain_bounds: tuple[float, float] | None = field(default=None, metadata=_OPTIONAL)
    price: Price | None
    throughput: float
    blocking_probability: float
    mean_sojourn_time: float | None
    quantiles: tuple[float, ...] | None = field(default=None, metadata=_OPTIONAL)
    sojourn_quantiles: tuple[float, ...] | None = field(default=None, metadata=_OPTIONAL)
    sojourn_curve: tuple[tuple[float, float], ...] | None = field(default=None, metadata=_OPTIONAL)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StaticOptimum(PricedResult):
    """One price for each class: the best if `pricing` is "static", the one that ignores the line if "simple".

    `buffer` is the first station's if it was chosen too, and then `model` has it; otherwise None.
    `gain_bounds` brackets the gain of these prices, as in `Evaluation`. `optimality` is "proved" if bounds
    show that no other prices earn more, to the tolerance, and "confirmed" if the evidence is that the prices
    solved on both sides earn no more. It is None for the simple price.
    """

    gain_bounds: tuple[float, float] | None = field(default=None, metadata=_OPTIONAL)
    price: Price
    buffer: int | None = None
    pricing: str
    optimality: str | None = field(default=None, metadata=_OPTIONAL)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ObservableOptimum(Result):
    """One who finds n < `threshold` customers pays `first_price` − n × `price_step`; nobody else enters.

    `policy` has shape (1, threshold + 1) and ends with NaN. It is None for a threshold above 1e7.
    """

    gain: float
    threshold: int
    first_price: float
    price_step: float
    policy: StateArray | None = field(default=None, metadata={"reported": False})


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Equilibrium(Result):
    """Who joins the discrete-time queue, and the gain per slot.

    The flat `price` and the `price_per_slot` are alternatives. `policy` has shape (1, 1): the flat price.
    """

    gain: float
    price: float
    price_per_slot: float
    join_probability: float
    policy: StateArray = field(metadata={"reported": False})


@dataclass(frozen=True)
class StaticGain:
    """A static price in a comparison. `gap` is (dynamic gain − gain) / |dynamic gain|.

    The gap is 0 if it is below the comparison's resolution, and None if the dynamic gain is 0. Both gain
    and gap are None at a price that makes an unbounded queue unstable. For the rest see `StaticOptimum`.
    """

    price: Price
    gain: float | None
    gap: float | None
    gain_bounds: tuple[float, float] | None = field(default=None, metadata=_OPTIONAL)
    optimality: str | None = field(default=None, metadata=_OPTIONAL)


@dataclass(frozen=True)
class DynamicGain:
    """The dynamic optimum in a comparison; see `Optimum`."""

    gain: float
    gain_bounds: tuple[float, float]
    bracket_of: str
    gain_by_elimination: bool = field(default=False, metadata=_OPTIONAL)


@dataclass(frozen=True)
class RuleGain:
    """A price card in a comparison. `gap` is as in `StaticGain`; for the rest see `RuleOptimum`."""

    gain: float
    gap: float | None
    gain_bounds: tuple[float, float] | None
    share: float | None
    points: Sequence[Sequence[int]]
    down_points: Sequence[int]
    bands: Sequence[Sequence[Mapping[str, Any]]]

    def to_rule(self) -> Rule:
        return {key: _plain(getattr(self, key)) for key in RULE_KEYS}


def _part(kind: type) -> dict[str, Any]:
    """The metadata of a field that is a table of its own in a result's keys."""
    return {"read": lambda keys: kind(**{f.name: _frozen(keys[f.name]) for f in _stored(kind, keys)})}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(PolicyResult):
    """The three policies side by side: simple ≤ static ≤ dynamic ≤ `upper_bound`.

    `resolution` is the least relative gap that the solves can tell from 0; None if the dynamic gain is 0.
    `summary` says what dynamic pricing is worth, in a sentence. `policy` holds the dynamic prices.

    `current` is today's price and `rule` the price card, if they were asked for. A price that is not on the
    menu may beat the dynamic prices, and its gap is then negative.
    """

    upper_bound: float
    simple: StaticGain = field(metadata=_part(StaticGain))
    static: StaticGain = field(metadata=_part(StaticGain))
    dynamic: DynamicGain = field(metadata=_part(DynamicGain))
    resolution: float | None
    summary: str
    current: StaticGain | None = field(default=None, metadata=_part(StaticGain) | _OPTIONAL)
    rule: RuleGain | None = field(default=None, metadata=_part(RuleGain) | _OPTIONAL)

    def to_dict(self) -> dict[str, Any]:
        unasked = [name for name in ("current", "rule") if getattr(self, name) is None]
        return {key: value for key, value in super().to_dict().items() if key not in unasked}

    def _optimal_gain(self) -> float | None:
        return self.dynamic.gain if self.dynamic.bracket_of == "model" else None

    def __repr__(self) -> str:
        parts = ((name, getattr(self, name)) for name in ("current", "simple", "static", "rule", "dynamic"))
        gains = (f"{name}={part.gain!r}" for name, part in parts if part)
        return f"Comparison({', '.join(gains)})"


def static_policy(line: Line, prices: Sequence[float], job: Job) -> StateArray:
    """The policy array of static prices, whose first axis the ranks share.

    For a plain line it is a broadcast view, and takes no memory to speak of.
    """
    axes = Axes.of_array(line, line.shape) if has_closed_form(line) else Axes.of(line)
    rank, size = job.team.rank, job.team.size
    region = (slice(axes.shape[0] * rank // size, axes.shape[0] * (rank + 1) // size), *whole(axes.shape[1:]))
    quoted = np.where(axes.quoting(axes.cells(region)), np.reshape(prices, (-1, *[1] * len(region))), np.nan)
    local = np.broadcast_to(quoted, (len(prices), *extent(region)))
    return job.state_array((len(prices), *axes.shape), ((slice(0, len(prices)), *region), local))
