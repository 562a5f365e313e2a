"""The tail, density and quantiles of a continuous scipy.stats law whose tail SciPy has no formula for.

SciPy integrates the density anew for each price, and the table of best prices asks for hundreds of thousands.
So the density is integrated here, once.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from tandemlab.chain.arrays import Floats
from tandemlab.demand.integral import Tail, integrated

# Prices go this many at a time, since a density may hold an integral too. That bounds the memory.
_CHUNK = 1024
# These classic families integrate inside their own `_cdf` or `_sf`, where nothing shows it.
_INTEGRATING = ("genhyperbolic_gen", "geninvgauss_gen", "norminvgauss_gen", "skewnorm_gen")
# What SciPy raises where a law's own functions fail, as when they take no arrays.
FAILURES = (ArithmeticError, TypeError, ValueError, RuntimeError)


class IntegratedLaw:
    """A law that `integrates`. A mixture's parts are taken one by one, so that no narrow one is missed."""

    def __init__(self, law: Any) -> None:
        self._support = tuple(float(end) for end in law.support())
        parts = getattr(law, "components", [law])
        self._weights = getattr(law, "weights", [1.0])
        self._tails = [_table(part) or _own_tail(part) for part in parts]
        self._own_inverse = None
        if not any(isinstance(tail, Tail) for tail in self._tails):
            self._own_inverse = law.isf if hasattr(law, "dist") else law.iccdf
        self._densities = [_density(part) for part in parts]

    def survival(self, price: Floats) -> Floats:
        return np.clip(self._mixed(self._tails, price), 0, 1)

    def density(self, price: Floats) -> Floats:
        return self._mixed(self._densities, price)

    def price_for(self, share: Floats) -> Floats:
        """By bisection over the floats in their order, which has 64 steps whatever the law's size."""
        if self._own_inverse is not None:
            return np.asarray(self._own_inverse(share))
        least, top = self._support
        low, high = (np.full(share.shape, _flipped(np.array(end).view(np.int64))) for end in self._support)
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            enough = self.survival(_flipped(middle).view(np.float64)) >= share
            low, high = np.where(enough, middle, low), np.where(enough, high, middle)
        return np.select([share == 0, share == 1], [top, least], _flipped(low).view(np.float64))

    def _mixed(self, functions: list[Callable[[Floats], Floats]], price: Floats) -> Floats:
        terms = zip(self._weights, functions, strict=True)
        return np.asarray(sum(weight * _in_chunks(function, price) for weight, function in terms))


def integrates(law: Any) -> bool:
    """Whether SciPy integrates to find this continuous law's tail, at all prices or at the far ones."""
    from scipy import stats

    if hasattr(law, "dist"):
        family = type(law.dist)
        alike = (getattr(family, name, 0) is getattr(stats.rv_continuous, name) for name in ("_sf", "_cdf"))
        return all(alike) or family.__name__ in _INTEGRATING
    if hasattr(law, "components"):
        return any(map(integrates, law.components))
    if type(law).__name__ == "TruncatedDistribution":
        return True
    # A shift, a function or an order statistic of a law asks for both of that law's tails.
    if hasattr(law, "_dist"):
        return integrates(law._dist)
    # `make_distribution` takes its formulas from a classic family.
    source = getattr(getattr(law, "_cdf_formula", None), "__self__", None)
    has = getattr(law, "_overrides", lambda name: True)
    formulas = all(has(f"_{tail}_formula") or has(f"_log{tail}_formula") for tail in ("cdf", "ccdf"))
    return not formulas or type(source).__name__ in _INTEGRATING


def _density(law: Any) -> Callable[[Floats], Floats]:
    if hasattr(law, "dist") or not integrates(law):
        return lambda price: np.asarray(law.pdf(price))
    # Of a truncated law's order statistic, `pdf` integrates and `logpdf` does not.
    return lambda price: np.exp(law.logpdf(price))


def _own_tail(law: Any) -> Any:
    return law.sf if hasattr(law, "dist") else law.ccdf


def _table(law: Any) -> Tail | None:
    """None if SciPy has a formula, or if the density takes no arrays or does not add up to 1."""
    if integrates(law):
        with np.errstate(all="ignore"), warnings.catch_warnings(), suppress(*FAILURES):
            warnings.simplefilter("ignore")
            low, high = (float(end) for end in law.support())
            median = float(law.median())
            return integrated(partial(_in_chunks, _density(law)), low, high, median)
    return None


def _in_chunks(function: Callable[[Floats], Floats], price: Floats) -> Floats:
    flat, values = price.ravel(), np.empty(price.size)
    for start in range(0, flat.size, _CHUNK):
        values[start : start + _CHUNK] = function(flat[start : start + _CHUNK])
    return values.reshape(price.shape)


def _flipped(bits: Any) -> Any:
    """The bits of floats as integers in the same order, and back."""
    return np.asarray(np.where(bits < 0, bits ^ np.iinfo(np.int64).max, bits))
