"""Any scipy.stats distribution as a reservation price."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NoReturn

import numpy as np

from tandemlab.cached import cached_property
from tandemlab.chain.arrays import Floats
from tandemlab.chain.masks import has_masked, masked_as_nan
from tandemlab.demand.distributions import ReservationPrice
from tandemlab.demand.scipy_continuous import IntegratedLaw
from tandemlab.demand.scipy_tails import FAILURES, integrates, tails_of, warn_of_integration
from tandemlab.errors import InputError
from tandemlab.inputs.limits import MAX_LIST_LENGTH
from tandemlab.inputs.record import read_only
from tandemlab.inputs.values import number, printable, refuse, suggestion, table

PREFIX = "scipy.stats."
# An endless discrete law is listed until fewer customers than this would pay more: no gain can show them.
_NEGLIGIBLE = 1e-30
# A tail that is computed as 1 − cdf stops falling somewhere below this. A summed law is listed so far.
_ROUND_OFF = 1e-14
# A law without a formula for its tail is summed in blocks that double from this length.
_FIRST_BLOCK = 64
# Past those, SciPy sums it for a single price. It holds every term in memory, so there is a limit.
_MOST_TERMS = 20 * MAX_LIST_LENGTH
# A law that has no name is described by this many quantiles, so stored results tell such laws apart.
_QUANTILES = 31
# A tail is flat where round-off moves a quantile by more than this share of their range.
_FLAT = 1e-8
# An atom this close, relative to its terms, to a decimal of this many digits is that decimal with round-off.
_ATOM_ROUND_OFF, _ATOM_DIGITS = 4 * float(np.finfo(np.float64).eps), 14


@dataclass(frozen=True, init=False, repr=False, eq=False)
class ScipyDistribution(ReservationPrice):
    """A frozen scipy.stats distribution, continuous or discrete, or one such as `stats.Normal()`.

    >>> from scipy import stats
    >>> law = ScipyDistribution(stats.pareto(2, scale=10))
    >>> float(law.survival(20)), law.to_dict()
    (0.25, {'distribution': 'scipy.stats.pareto', 'b': 2.0, 'scale': 10.0})
    """

    distribution: Any

    def __init__(self, distribution: Any) -> None:
        if not is_scipy_distribution(distribution):
            refuse("distribution", distribution, "must be a scipy.stats distribution")
        if hasattr(distribution, "freeze"):
            if distribution.numargs:
                refuse(
                    "distribution", distribution.name, f"call it with its parameters: {distribution.shapes}"
                )
            distribution = distribution.freeze()
        arrays = _callers_arrays(distribution)
        self._set(distribution=deepcopy(distribution) if arrays else distribution, _given_law=distribution)
        if has_masked([self._parameters, getattr(getattr(distribution, "dist", None), "_histogram", ())]):
            refuse("distribution", self._title(), "has a masked parameter; give a number")
        try:
            with np.errstate(all="ignore"):
                ends = np.asarray(self._support(), dtype=np.float64)
            valid = ends.shape == (2,) and ends[0] <= ends[1]
            valid = valid and np.isfinite(self._summed[1][0] if self._summed else self.price_for(0.5))
        except FAILURES:
            valid = False
        if not valid:
            refuse("distribution", self._title(), "needs one valid number for each of its parameters")

    def _support(self) -> Any:
        try:
            return self.distribution.support()
        except FAILURES:  # as for a truncation of a law whose support depends on its parameters
            if self._integrated is None:
                raise
            return self._integrated.support

    @cached_property
    def _given_law(self) -> Any:
        """The caller's object, of which `distribution` may be a copy."""
        return self.distribution

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        """A law without a name equals one that was made from the same object, holding the same numbers."""
        return self._named or (
            id(self._given_law),
            *(a.tobytes() for a in _callers_arrays(self.distribution)),
        )

    @cached_property
    def _classic(self) -> bool:
        return hasattr(self.distribution, "dist")

    @cached_property
    def _discrete(self) -> bool:
        family = self.distribution.dist if self._classic else self.distribution
        return any(c.__name__ in ("rv_discrete", "DiscreteDistribution") for c in type(family).__mro__)

    @cached_property
    def _parameters(self) -> dict[str, Any]:
        if not self._classic:
            return {}
        names = [*_shape_names(self.distribution.dist), "loc", "scale"]
        return dict(zip(names, self.distribution.args, strict=False), **self.distribution.kwds)

    @cached_property
    def _named(self) -> tuple[str, tuple[tuple[str, float], ...]] | None:
        """The name and parameters from which scipy.stats would build this law again, if there are any."""
        from scipy import stats

        family = getattr(self.distribution, "dist", None)
        if family is None or type(getattr(stats, str(family.name), None)) is not type(family):
            return None
        if not all(np.ndim(value) == 0 and math.isfinite(value) for value in self._parameters.values()):
            return None
        return PREFIX + self.distribution.dist.name, tuple(
            sorted((k, float(v)) for k, v in self._parameters.items())
        )

    @cached_property
    def _unshifted(self) -> tuple[Any, float]:
        """A discrete law at loc = 0, and its loc: subtracting loc from a price can round it off its atom."""
        if not self._classic:
            return self.distribution, 0.0
        shapes = {key: value for key, value in self._parameters.items() if key != "loc"}
        return self.distribution.dist(**shapes), float(_as_written(self._parameters.get("loc", 0)))

    @cached_property
    def _listed(self) -> tuple[Floats, Floats] | None:
        """The atoms of `rv_discrete(values=...)`, and the survival at each and past the last."""
        family = getattr(self.distribution, "dist", None)
        if family is None or not hasattr(family, "xk"):
            return None
        tails = np.cumsum(masked_as_nan(family.pk)[::-1], dtype=np.float64)[::-1]
        if np.isnan(tails[0]):
            raise ValueError("a probability is missing")
        atoms = np.maximum.accumulate(_atom(family.xk, self._parameters.get("loc", 0.0)))
        atoms, first = np.unique(atoms, return_index=True)
        return read_only(atoms), np.append(tails[first] / tails[0], 0.0)

    @cached_property
    def _integrated(self) -> IntegratedLaw | None:
        return None if self._discrete or not integrates(self.distribution) else _integrated_once(self)

    @cached_property
    def _summed(self) -> tuple[float, Floats] | None:
        """A law that SciPy would sum anew for each price: its least value at loc = 0, and each survival.

        The last is what is left after MAX_LIST_LENGTH values, or 0.
        """
        if not self._discrete or self._listed is not None or not _lacks_tail_formula(self.distribution):
            return None
        law = self._unshifted[0]
        first, last = (float(end) for end in law.support())
        if not math.isfinite(first):
            return None
        masses, most = np.zeros(0), int(min(last - first + 1, MAX_LIST_LENGTH))
        while masses.size < most:
            with np.errstate(all="ignore"):
                block = law.pmf(first + np.arange(masses.size, min(2 * masses.size + _FIRST_BLOCK, most)))
            masses = np.append(masses, block)
            left = 1 - float(masses.sum())
            if first + masses.size > last or not (block.sum() > _NEGLIGIBLE or left > _ROUND_OFF**0.5):
                left = 0.0
                break
        tails = np.cumsum(np.append(masses, left if left > _ROUND_OFF else 0.0)[::-1])[::-1]
        return first, tails / tails[0]

    @cached_property
    def atoms(self) -> Floats | None:
        """The values of a discrete law, rising. Endless tails are cut at 0 and where few are left."""
        if not self._discrete:
            return None
        if self._listed is not None:
            return self._listed[0]
        law, loc = self._unshifted
        first, last = (float(end) for end in law.support())
        if last - first >= MAX_LIST_LENGTH:
            first, reach = min(last, max(first, math.floor(-loc))), 1
            while first + reach < last and self._goes_on(first + loc, reach):
                if reach == MAX_LIST_LENGTH:
                    problem = f"takes more than {MAX_LIST_LENGTH:,} values; give a menu of prices"
                    refuse("distribution", self._title(), problem)
                reach = min(2 * reach, MAX_LIST_LENGTH)
            last = min(last, first + reach)
        values = _atom(np.arange(first, last + 1), loc)
        return read_only(values[: max(1, np.count_nonzero(self.survival(values) > 0))])

    def _goes_on(self, first: float, reach: int) -> bool:
        """Whether the tail past `first + reach` still counts, and is more than the round-off of 1 − cdf."""
        halfway, there = self.survival([first + reach // 2, first + reach])
        least = _ROUND_OFF if self._summed else _NEGLIGIBLE
        return bool(there > least and not halfway <= there < _ROUND_OFF)

    def _survival(self, price: Floats) -> Any:
        if self._listed is not None:
            values, tails = self._listed
            return np.where(np.isnan(price), np.nan, tails[np.searchsorted(values, price)])
        if self._integrated is not None:
            return self._integrated.survival(price)
        law = self.distribution
        if self._discrete:
            law, loc = self._unshifted
            nearest = np.rint(price - loc)
            price = np.where(_atom(nearest, loc) >= price, nearest - 1, nearest)
        if self._summed is None:
            return self._above(law, price)
        first, tails = self._summed
        place = np.clip(np.nan_to_num(price) + 1 - first, 0, tails.size)
        found = np.where(np.isnan(price), np.nan, tails.take(place.astype(np.intp), mode="clip"))
        if tails[-1] and (beyond := place == tails.size).any():
            far = np.asarray(price)[beyond]
            if np.any(np.isfinite(far) & (far - first > _MOST_TERMS)):
                self._refuse_sum()
            found[beyond] = self._above(law, far)
        return found

    def _refuse_sum(self) -> NoReturn:
        problem = "has no formula for its tail, which is too long to sum this far; give lower prices"
        refuse("distribution", self._title(), problem)

    def _above(self, law: Any, value: Floats) -> Any:
        return np.clip(law.sf(value) if self._classic else law.ccdf(value), 0, 1)

    def _inverse(self, share: Floats) -> Any:
        return self.distribution.isf(share) if self._classic else self.distribution.iccdf(share)

    def _density(self, price: Floats) -> Any:
        if self._integrated is not None:
            return self._integrated.density(price)
        try:
            return np.zeros_like(price) if self._discrete else self.distribution.pdf(price)
        except FAILURES:
            problem = "has a density that fails on an array; write it with NumPy, or give a menu of prices"
            refuse("distribution", self._title(), problem)

    def _price_for(self, share: Floats) -> Any:
        if self._integrated is not None:
            return self._integrated.price_for(share)
        if self._listed is not None:
            values, tails = self._listed
            return values[np.clip(np.searchsorted(-tails, -share, "right") - 1, 0, values.size - 1)]
        if self._summed is not None:
            (first, tails), (law, loc) = self._summed, self._unshifted
            if np.any((share > 0) & (share <= tails[-1])):
                self._refuse_sum()
            highest = first + np.searchsorted(-tails, -share, "right") - 1
            return _atom(np.where(share > 0, highest, law.support()[1]), loc)
        price = self._inverse(share)
        if not self._discrete:
            return price
        # SciPy gives the least x with P(X > x) ≤ share; at equality the next atom also has that many buyers.
        loc = self._unshifted[1]
        value = np.rint(price - loc)
        above = _atom(value + 1, loc)
        return np.where((share > 0) & (self._survival(above) >= share), above, _atom(value, loc))

    def _title(self) -> str:
        if not self._classic:
            return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(str(self.distribution).split()))
        family = self.distribution.dist
        name = type(family).__name__ if family.name in (None, "Distribution") else family.name
        return f"{name}({', '.join(f'{key}={value}' for key, value in self._parameters.items())})"

    def to_dict(self) -> dict[str, Any]:
        """The law's name and parameters; for one that cannot be built from those, a description."""
        if self._named is not None:
            return {"distribution": self._named[0], **dict(self._named[1])}
        quantiles = self._quantiles()
        return {
            "distribution": PREFIX.rstrip("."),
            "description": self._title(),
            "quantiles": quantiles[np.isfinite(quantiles)].tolist(),
        }

    def _quantiles(self) -> Floats:
        shares = np.linspace(1, 0, _QUANTILES + 2)[1:-1]
        quantiles = self.price_for(shares)
        if self._integrated is None:
            return quantiles
        # Between two separate humps any price is the quantile. Stored results hold SciPy's choice.
        lower, higher = (self.price_for(shares + step) for step in (_ROUND_OFF, -_ROUND_OFF))
        if (flat := higher - lower > _FLAT * np.ptp(quantiles)).any():
            with np.errstate(all="ignore"), suppress(*FAILURES):
                quantiles[flat] = self._inverse(shares[flat])
        return quantiles

    def __getstate__(self) -> dict[str, Any]:
        # SciPy unpickles Normal(mu=20, sigma=5) as a StandardNormal, which ignores both parameters.
        return super().__getstate__() | {"classes": [type(part) for part in _parts(self.distribution)]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(distribution=state["distribution"])
        for part, given in zip(_parts(self.distribution), state.get("classes", ()), strict=False):
            if type(part) is not given:
                part.__class__ = given
                part.reset_cache()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ScipyDistribution):
            return NotImplemented
        return self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"ScipyDistribution({printable(self._title())})"


@lru_cache(maxsize=16)
def _integrated_once(law: ScipyDistribution) -> IntegratedLaw | None:
    """Equal laws share their tables, as the points of a sweep do."""
    with np.errstate(all="ignore"):
        tails = tails_of(law.distribution)
    if tails is None:
        warn_of_integration(printable(law._title()))
        return None
    return IntegratedLaw(tails)


def _parts(law: Any) -> list[Any]:
    """A law, and all that it is made from."""
    inner = [law._dist] if hasattr(law, "_dist") else getattr(law, "components", ())
    return [law, *(part for other in inner for part in _parts(other))]


def _callers_arrays(law: Any) -> list[Any]:
    """A classic law keeps its parameters and a histogram's edges as they were given."""
    if not hasattr(law, "dist"):
        return []
    values = [*law.args, *law.kwds.values(), getattr(law.dist, "_hbins", None)]
    return [value for value in values if isinstance(value, np.ndarray)]


def _atom(value: Any, loc: Any) -> Floats:
    """value + loc, raised to the decimal that round-off has left it just short of.

    It is never lowered. So the atom's customers buy at the price that is typed, and at SciPy's own sum.

    >>> 0.7 + 0.1, float(_atom(0.7, 0.1)), float(_atom(3 * 0.7, 0)), float(_atom(0.2, 0.1))
    (0.7999999999999999, 0.8, 2.1, 0.30000000000000004)
    """
    value, loc = _as_written(value), _as_written(loc)
    with np.errstate(all="ignore"):
        total, size = value + loc, np.maximum(np.abs(value), np.abs(loc))
        # Powers of ten are exact up to 1e22, so the quotient is the float nearest to the decimal.
        power = 10.0 ** np.clip(_ATOM_DIGITS - 1 - np.floor(np.log10(size)), 0, 22)
        decimal = np.rint(total * power) / power
        just_short = (total < decimal) & (decimal - total <= _ATOM_ROUND_OFF * size)
    return np.asarray(np.where(just_short, decimal, total))


def _as_written(values: Any) -> Floats:
    """In double precision, where a single-precision 0.7 would else be 0.69999999."""
    array = np.asarray(values)
    double: Floats = array.astype(np.float64)
    return np.maximum(double, array.astype(str).astype(np.float64)) if array.dtype == np.float32 else double


def _lacks_tail_formula(distribution: Any) -> bool:
    """Whether SciPy gets this discrete law's tail by adding up its probabilities."""
    from scipy import stats

    if hasattr(distribution, "dist"):
        family = type(distribution.dist)
        return all(getattr(family, name) is getattr(stats.rv_discrete, name) for name in ("_sf", "_cdf"))
    overrides = getattr(distribution, "_overrides", lambda name: True)
    return not (overrides("_cdf_formula") or overrides("_ccdf_formula"))


def is_scipy_distribution(value: object) -> bool:
    """Whether `value` acts as a scipy.stats distribution of one variable. This imports nothing."""
    classic = hasattr(value, "isf") and (hasattr(value, "dist") or hasattr(value, "freeze"))
    return not isinstance(value, type) and hasattr(value, "support") and (classic or hasattr(value, "iccdf"))


def named_distribution(name: str, parameters: Mapping[Any, Any]) -> ScipyDistribution:
    """The law that `to_dict` describes as `scipy.stats.<family>`."""
    from scipy import stats

    if not name.startswith(PREFIX):
        raise InputError("distribution is a scipy.stats object that a file cannot hold: pass it from Python")
    kinds = (stats.rv_continuous, stats.rv_discrete)
    families = {PREFIX + key: value for key, value in vars(stats).items() if isinstance(value, kinds)}
    if name not in families:
        refuse("distribution", name, f"unknown distribution; {suggestion(name, families)}")
    family = families[name]
    shapes = _shape_names(family)
    known = {key.lower(): key for key in [*shapes, "loc", *["scale"] * isinstance(family, kinds[0])]}
    # hypergeom and its kin have both an n and an N.
    if all(key in (*shapes, "loc") for key in parameters) and all(key in parameters for key in shapes):
        given = dict(parameters)
    else:
        given = {known[k]: v for k, v in table(parameters, known, [key.lower() for key in shapes]).items()}
    values = {key: number(key, value) for key, value in given.items()}
    try:
        with np.errstate(all="ignore"):
            frozen = family(**values)
    except (ArithmeticError, TypeError, ValueError, IndexError):
        refuse("distribution", name, f"needs one valid number for each of {', '.join(shapes)}")
    return ScipyDistribution(frozen)


def _shape_names(family: Any) -> list[str]:
    # A law of listed values has a blank for its shapes.
    return (family.shapes or "").replace(",", " ").split()
