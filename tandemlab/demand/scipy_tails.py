"""Both tails of a continuous scipy.stats law, without the integral that SciPy would take for each price.

A law that is made from another, as by a shift or a truncation, has a formula in that law's tails.
Only where there is no formula is the density integrated, once.
"""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from tandemlab.chain.arrays import Floats
from tandemlab.demand.integral import integrated

log = logging.getLogger("tandemlab")
Curve: TypeAlias = Callable[[Floats], Floats]
"""A function of a flat array of prices."""

# What SciPy raises where a law's own functions fail, as when they take no arrays.
FAILURES = (ArithmeticError, TypeError, ValueError, RuntimeError)
# Prices go this many at a time, since a density may hold an integral too. That bounds the memory.
_CHUNK = 1024
# These classic families integrate inside their own `_cdf` or `_sf`, where nothing shows it.
_INTEGRATING = ("genhyperbolic_gen", "geninvgauss_gen", "norminvgauss_gen", "skewnorm_gen")
# Below the first, a table has more digits than 1 − the other tail. Below the second, SciPy integrates.
_FEW_DIGITS, _HALF_THE_DIGITS = 1e-3, 2.0**-26
# This close to an end of the support, relative to the price, there are too few floats to integrate over.
_LAST_FLOATS = 1e-12
# If a truncation keeps less probability than this, its far tail underflows before it is divided by that.
_LEAST_KEPT = 1e-25


class Tails(NamedTuple):
    """The density and the support are here too, since SciPy gets those wrong for some truncated laws."""

    below: Curve
    above: Curve
    density: Curve
    support: tuple[float, float]

    def between(self, low: Floats, high: Floats) -> Floats:
        """The difference is taken in the tail that is smaller there, which loses the fewest digits."""
        beyond = self.above(high)
        mass = self.above(low) - beyond
        if (left := beyond > 0.5).any():
            mass = np.where(left, self.below(high) - self.below(low), mass)
        return np.maximum(mass, 0)


def integrates(law: Any) -> bool:
    """Whether SciPy integrates to find this continuous law's tail, at all prices or at the far ones."""
    from scipy import stats

    if hasattr(law, "dist"):
        family = type(law.dist)
        if family.__name__ == "skewnorm_gen":  # only its short tail is integrated
            return bool((law.args[0] if law.args else law.kwds["a"]) < 0)
        alike = (getattr(family, name, 0) is getattr(stats.rv_continuous, name) for name in ("_sf", "_cdf"))
        return all(alike) or family.__name__ in _INTEGRATING
    if hasattr(law, "components"):
        return any(map(integrates, law.components))
    if type(law).__name__ == "TruncatedDistribution":
        return True
    # A shift, a function or an order statistic of a law asks for both of that law's tails.
    if hasattr(law, "_dist"):
        return integrates(law._dist)
    return not (_has_formula(law, "cdf") and _has_formula(law, "ccdf"))


def tails_of(law: Any) -> Tails | None:
    """None if there is no formula, and the density takes no arrays or does not add up to 1."""
    if not integrates(law):
        return Tails(law.cdf, law.ccdf, law.pdf, _support(law))
    if hasattr(law, "components"):
        parts = [tails for tails in map(tails_of, law.components) if tails]
        return _mixed(parts, law.weights) if len(parts) == len(law.components) else None
    if hasattr(law, "_dist"):
        rule, inner = _RULES.get(type(law).__name__), tails_of(law._dist)
        return (rule(law, inner) if rule and inner else None) or _tabulated(law)
    if not hasattr(law, "dist") and _has_formula(law, "cdf"):
        return Tails(law.cdf, _complement(law, law.cdf, law.ccdf, 1), law.pdf, _support(law))
    if not hasattr(law, "dist") and _has_formula(law, "ccdf"):
        return Tails(_complement(law, law.ccdf, law.cdf, -1), law.ccdf, law.pdf, _support(law))
    return _tabulated(law)


def warn_of_integration(title: object) -> None:
    log.warning(
        "the tail of %s is left to SciPy's integration, which is slow: its density takes no arrays, is "
        "infinite somewhere or does not add up to 1. A menu of prices needs only a few integrals",
        title,
    )


def _support(law: Any) -> tuple[float, float]:
    low, high = law.support()
    return float(low), float(high)


def _density(law: Any) -> Curve:
    # Of a law that is made from another, `pdf` may integrate or underflow where `logpdf` does not.
    return partial(
        _in_chunks, (lambda price: np.exp(law.logpdf(price))) if hasattr(law, "_dist") else law.pdf
    )


def _has_formula(law: Any, tail: str) -> bool:
    # `make_distribution` takes its formulas from a classic family.
    source = getattr(getattr(law, "_cdf_formula", None), "__self__", None)
    has = getattr(law, "_overrides", lambda name: True)
    return type(source).__name__ not in _INTEGRATING and (
        has(f"_{tail}_formula") or has(f"_log{tail}_formula")
    )


def _complement(law: Any, other: Curve, own: Curve, side: int) -> Curve:
    """1 − the `other` tail, where that has digits enough."""
    table, warn = cache(partial(_table, law, side)), cache(partial(warn_of_integration, law))
    low, high = _support(law)

    def tail(price: Floats) -> Floats:
        share = 1 - other(price)
        inside = np.minimum(price - low, high - price) > _LAST_FLOATS * abs(price)
        if (far := inside & (share < _FEW_DIGITS)).any() and (found := table()):
            share[far] = found(price[far])
        elif (far := inside & (share < _HALF_THE_DIGITS)).any():
            warn()
            share[far] = _in_chunks(own, price[far])
        return share

    return tail


def _tabulated(law: Any) -> Tails | None:
    above = _table(law, 1)
    if above is None:
        return None
    below = cache(lambda: _table(law, -1) or (lambda price: 1 - above(price)))
    return Tails(lambda price: below()(price), above, _density(law), _support(law))


def _table(law: Any, side: int) -> Curve | None:
    """The upper tail for the `side` 1, and the lower for −1."""
    density, median, tail = _density(law), math.nan, None
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with suppress(*FAILURES):
            median = float(law.median())
        with suppress(*FAILURES):
            low, high = sorted(side * end for end in _support(law))
            tail = integrated(lambda price: density(side * price), low, high, side * median)
    return None if tail is None else partial(_in_chunks, lambda price: tail(side * price))


def _mixed(parts: list[Tails], weights: Floats) -> Tails:
    below, above, density, supports = zip(*parts, strict=True)
    support = min(low for low, _ in supports), max(high for _, high in supports)
    return Tails(_weighted(below, weights), _weighted(above, weights), _weighted(density, weights), support)


def _weighted(curves: Sequence[Curve], weights: Floats) -> Curve:
    return lambda price: np.asarray(sum(w * curve(price) for w, curve in zip(weights, curves, strict=True)))


def _within(support: tuple[float, float], below: Curve, above: Curve, density: Curve) -> Tails:
    """From formulas that hold only inside the support."""
    low, high = support
    return Tails(
        lambda price: np.where(price <= low, 0.0, np.where(price >= high, 1.0, below(price))),
        lambda price: np.where(price <= low, 1.0, np.where(price >= high, 0.0, above(price))),
        lambda price: np.where((price < low) | (price > high), 0.0, density(price)),
        support,
    )


def _truncated(law: Any, inner: Tails) -> Tails | None:
    support = max(float(law.lb), inner.support[0]), min(float(law.ub), inner.support[1])
    low, high = np.array(support).reshape(2, 1)
    kept = inner.between(low, high)
    if not kept[0] >= _LEAST_KEPT:
        return None
    return _within(
        support,
        lambda price: inner.between(low, price) / kept,
        lambda price: inner.between(price, high) / kept,
        lambda price: inner.density(price) / kept,
    )


def _mapped(inner: Tails, ends: Floats, inverse: Curve, slope: Callable[[Floats], Any]) -> Tails:
    """A monotone function of a law: its values at both `ends`, its inverse, and the inverse's slope."""
    below, above = (inner.below, inner.above) if ends[0] < ends[1] else (inner.above, inner.below)
    return _within(
        (float(ends.min()), float(ends.max())),
        lambda price: below(inverse(price)),
        lambda price: above(inverse(price)),
        lambda price: inner.density(inverse(price)) * abs(slope(price)),
    )


def _shifted(law: Any, inner: Tails) -> Tails:
    loc, scale = float(law.loc), float(law.scale)
    ends = loc + scale * np.array(inner.support)
    return _mapped(inner, ends, lambda price: (price - loc) / scale, lambda price: 1 / scale)


def _transformed(law: Any, inner: Tails) -> Tails:
    low, high = inner.support
    # 1 / X needs the sign of the 0 that ends a negative support.
    return _mapped(inner, law._g(np.array([low, high or -0.0])), law._h, law._dh)


def _folded(law: Any, inner: Tails) -> Tails:
    low, high = inner.support
    return _within(
        (max(0.0, low, -high), max(-low, high)),
        lambda size: inner.between(-size, size),
        lambda size: inner.below(-size) + inner.above(size),
        lambda size: inner.density(-size) + inner.density(size),
    )


def _ordered(law: Any, inner: Tails) -> Tails:
    from scipy.special import betainc, betaln, xlogy

    rank, from_top = float(law.r), float(law.n - law.r + 1)

    def density(price: Floats) -> Floats:
        others = xlogy(rank - 1, inner.below(price)) + xlogy(from_top - 1, inner.above(price))
        return np.asarray(inner.density(price) * np.exp(others - betaln(rank, from_top)))

    return Tails(
        lambda price: betainc(rank, from_top, np.clip(inner.below(price), 0, 1)),
        lambda price: betainc(from_top, rank, np.clip(inner.above(price), 0, 1)),
        density,
        inner.support,
    )


_RULES: dict[str, Callable[[Any, Tails], Tails | None]] = {
    "TruncatedDistribution": _truncated,
    "ShiftedScaledDistribution": _shifted,
    "MonotonicTransformedDistribution": _transformed,
    "FoldedDistribution": _folded,
    "OrderStatisticDistribution": _ordered,
}


def _in_chunks(function: Curve, price: Floats) -> Floats:
    values = np.empty(price.size)
    for start in range(0, price.size, _CHUNK):
        values[start : start + _CHUNK] = function(price[start : start + _CHUNK])
    return values
