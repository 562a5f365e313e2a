"""Reservation prices: the law of the most that a customer will pay."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tandemlab.cached import cached_property
from tandemlab.chain.arrays import Floats
from tandemlab.chain.masks import masked_as_nan
from tandemlab.inputs.record import Record, read_only
from tandemlab.inputs.values import Number, Numbers, number, numbers, positive, refuse

# A law narrower than this, relative to its size, is a single price as far as float64 can resolve its tails.
_NARROWEST = 1e-9
# Below this a survival probability is about to underflow.
_UNDERFLOW = 1e-280
# Where the gamma survival function underflows, its continued fraction has converged after this many terms.
_FRACTION_TERMS = 12


class ReservationPrice(Record, ABC):
    """The law of a customer's reservation price X, in units of money.

    Methods take a number or an array, and return the same shape. A masked entry counts as NaN.

    >>> law = Uniform(0, 10)
    >>> law.survival([2.5, 12]).tolist(), float(law.price_for(0.25))
    ([0.75, 0.0], 7.5)
    """

    def survival(self, price: ArrayLike) -> Floats:
        """P(X ≥ price), the share of customers who buy. An atom at the price buys.

        Parameters
        ----------
        price
            A price, or an array of them. The result has the same shape.
        """
        with np.errstate(all="ignore"):
            return np.asarray(self._survival(_floats(price)))[()]

    def density(self, price: ArrayLike) -> Floats:
        """The density of X per unit of money; 0 for a discrete law.

        Parameters
        ----------
        price
            A price, or an array of them. The result has the same shape.
        """
        with np.errstate(all="ignore"):
            return np.asarray(self._density(_floats(price)))[()]

    def price_for(self, probability: ArrayLike) -> Floats:
        """The highest price that at least this share of customers pays; at 0, the top of the support.

        Parameters
        ----------
        probability
            The share, or an array of them. Outside 0 to 1 the price is NaN.
        """
        share = _floats(probability)
        with np.errstate(all="ignore"):
            return np.where((share >= 0) & (share <= 1), self._price_for(share), np.nan)[()]

    def inverse_hazard(self, price: ArrayLike) -> Floats:
        """survival / density, in money. The built-in laws keep its digits where both underflow.

        Parameters
        ----------
        price
            A price, or an array of them. The result has the same shape.
        """
        with np.errstate(all="ignore"):
            return np.asarray(self._inverse_hazard(_floats(price)))[()]

    @property
    def atoms(self) -> Floats | None:
        """The distinct values of a discrete law, rising; None for a continuous one."""
        return None

    def to_dict(self) -> dict[str, Any]:
        """The `reservation_price` table of a model file."""
        return {"distribution": type(self).__name__.lower(), **super().to_dict()}

    @abstractmethod
    def _survival(self, price: Floats) -> Any: ...

    @abstractmethod
    def _density(self, price: Floats) -> Any: ...

    @abstractmethod
    def _price_for(self, share: Floats) -> Any: ...

    def _inverse_hazard(self, price: Floats) -> Any:
        return self._survival(price) / self._density(price)


@dataclass(frozen=True, init=False, repr=False)
class Exponential(ReservationPrice):
    """P(X ≥ a) = exp(−a / mean).

    Parameters
    ----------
    mean
        The mean reservation price, above 0.
    """

    mean: float

    def __init__(self, mean: Number) -> None:
        self._set(mean=positive("mean", mean))

    def _survival(self, price: Floats) -> Any:
        return np.exp(np.maximum(price, 0) / -self.mean)

    def _density(self, price: Floats) -> Any:
        return self._survival(price) / self.mean * (price >= 0)

    def _price_for(self, share: Floats) -> Any:
        return 0.0 - self.mean * np.log(share)

    def _inverse_hazard(self, price: Floats) -> Any:
        return np.where(price < 0, np.inf, self.mean)


@dataclass(frozen=True, init=False, repr=False)
class Uniform(ReservationPrice):
    """X is equally likely anywhere from `low` to `high`.

    Parameters
    ----------
    low, high
        The least and the greatest reservation price. `high` is above `low` and above 0.
    """

    low: float
    high: float

    def __init__(self, low: Number, high: Number) -> None:
        self._set(low=number("low", low), high=positive("high", high))
        if self.high <= self.low:
            refuse("high", high, f"must be above low = {self.low:g}; for a single value use empirical")

    def _survival(self, price: Floats) -> Any:
        return np.clip((self.high - price) / (self.high - self.low), 0, 1)

    def _density(self, price: Floats) -> Any:
        return ((price >= self.low) & (price <= self.high)) / (self.high - self.low)

    def _price_for(self, share: Floats) -> Any:
        return self.high * (1 - share) + self.low * share


@dataclass(frozen=True, init=False, repr=False)
class Normal(ReservationPrice):
    """The normal law, not truncated: customers below 0 buy at no price.

    Parameters
    ----------
    mean
        The mean reservation price.
    std
        Its standard deviation, in money: above 0, and at least 1e-9 of the mean.
    """

    mean: float
    std: float

    def __init__(self, mean: Number, std: Number) -> None:
        self._set(mean=number("mean", mean), std=positive("std", std))
        if self.std < _NARROWEST * abs(self.mean):
            refuse(
                "std", std, f"must be at least {_NARROWEST:g} of the mean; for a single value use empirical"
            )

    def _survival(self, price: Floats) -> Any:
        from scipy.special import ndtr

        return ndtr((self.mean - price) / self.std)

    def _density(self, price: Floats) -> Any:
        return _normal_density((price - self.mean) / self.std) / self.std

    def _price_for(self, share: Floats) -> Any:
        from scipy.special import ndtri

        return self.mean - self.std * ndtri(share)

    def _inverse_hazard(self, price: Floats) -> Any:
        return self.std * _mills_ratio((price - self.mean) / self.std)


@dataclass(frozen=True, init=False, repr=False)
class Gamma(ReservationPrice):
    """The gamma law, of mean shape × scale.

    Parameters
    ----------
    shape
        From 0.01 to 1e6. At 1 the law is exponential.
    scale
        In money, above 0.
    """

    shape: float
    scale: float

    def __init__(self, shape: Number, scale: Number) -> None:
        # Past these shapes the quartiles underflow, or the density loses its digits.
        self._set(shape=number("shape", shape, 0.01, 1e6), scale=positive("scale", scale))

    def _survival(self, price: Floats) -> Any:
        from scipy.special import gammaincc

        return gammaincc(self.shape, np.maximum(price, 0) / self.scale)

    def _density(self, price: Floats) -> Any:
        from scipy.special import xlogy

        x = price / self.scale
        inside = np.exp(xlogy(self.shape - 1, x) - x - math.lgamma(self.shape)) / self.scale
        return np.where((x < 0) | (x == np.inf), 0.0, inside)

    def _price_for(self, share: Floats) -> Any:
        from scipy.special import gammainccinv

        return self.scale * gammainccinv(self.shape, share)

    def _inverse_hazard(self, price: Floats) -> Any:
        survival = self._survival(price)
        ratio = survival / self._density(price)
        if not np.any(survival < _UNDERFLOW):
            return ratio
        # Legendre's continued fraction for the upper incomplete gamma function.
        x, rest = price / self.scale, np.zeros_like(price)
        for n in range(_FRACTION_TERMS, 0, -1):
            rest = n * (n - self.shape) / (x + 2 * n + 1 - self.shape - rest)
        return np.where(survival < _UNDERFLOW, price / (x + 1 - self.shape - rest), ratio)


@dataclass(frozen=True, init=False, repr=False)
class Weibull(ReservationPrice):
    """P(X ≥ a) = exp(−(a / scale)^shape).

    Parameters
    ----------
    shape
        From 0.05 to 1e6. At 1 the law is exponential.
    scale
        In money, above 0.
    """

    shape: float
    scale: float

    def __init__(self, shape: Number, scale: Number) -> None:
        # At the least shape the best price is already 1e26 scales.
        self._set(shape=number("shape", shape, 0.05, 1e6), scale=positive("scale", scale))

    def _survival(self, price: Floats) -> Any:
        return np.exp(-((np.maximum(price, 0) / self.scale) ** self.shape))

    def _density(self, price: Floats) -> Any:
        survival = self._survival(price)
        return np.where(survival == 0, 0.0, survival / self._inverse_hazard(price))

    def _price_for(self, share: Floats) -> Any:
        return self.scale * np.abs(np.log(share)) ** (1 / self.shape)

    def _inverse_hazard(self, price: Floats) -> Any:
        return np.where(price < 0, np.inf, self.scale / self.shape * (price / self.scale) ** (1 - self.shape))


@dataclass(frozen=True, init=False, repr=False)
class Lognormal(ReservationPrice):
    """log X is normal, with mean log(median).

    Parameters
    ----------
    median
        The median reservation price, above 0.
    sigma
        The standard deviation of log X, from 1e-9 to 10.
    """

    median: float
    sigma: float

    def __init__(self, median: Number, sigma: Number) -> None:
        # At the greatest sigma the best price is already 1e43 medians.
        self._set(median=positive("median", median), sigma=number("sigma", sigma, _NARROWEST, 10))

    def _score(self, price: Floats) -> Any:
        return np.log(np.maximum(price, 0) / self.median) / self.sigma

    def _survival(self, price: Floats) -> Any:
        from scipy.special import ndtr

        return ndtr(-self._score(price))

    def _density(self, price: Floats) -> Any:
        return np.where(price <= 0, 0.0, _normal_density(self._score(price)) / price / self.sigma)

    def _price_for(self, share: Floats) -> Any:
        from scipy.special import ndtri

        return self.median * np.exp(-self.sigma * ndtri(share))

    def _inverse_hazard(self, price: Floats) -> Any:
        return np.where(price <= 0, np.inf, price * self.sigma * _mills_ratio(self._score(price)))


@dataclass(frozen=True, init=False, repr=False)
class Empirical(ReservationPrice):
    """Observed reservation prices, equally likely.

    Parameters
    ----------
    values
        A list, an array or one column of a data frame. They are kept sorted, with their repeats.
    """

    values: tuple[float, ...]

    def __init__(self, values: Numbers) -> None:
        self._set(values=tuple(sorted(numbers("values", values))))

    @cached_property
    def _sorted(self) -> Floats:
        return read_only(self.values)

    @cached_property
    def atoms(self) -> Floats:
        """The distinct values, rising."""
        return read_only(self._sorted[np.append(True, np.diff(self._sorted) > 0)])

    def _survival(self, price: Floats) -> Any:
        buyers = self._sorted.size - np.searchsorted(self._sorted, price)
        return np.where(np.isnan(price), np.nan, buyers / self._sorted.size)

    def _density(self, price: Floats) -> Any:
        return np.zeros_like(price)

    def _price_for(self, share: Floats) -> Any:
        size = self._sorted.size
        buyers = np.searchsorted(np.arange(size + 1) / size, share)
        return self._sorted[size - np.clip(buyers, 1, size)]


def _floats(values: ArrayLike) -> Floats:
    return np.asarray(masked_as_nan(values), dtype=np.float64)


def _normal_density(score: Floats) -> Any:
    return np.exp(-0.5 * score * score) / math.sqrt(2 * math.pi)


def _mills_ratio(score: Floats) -> Any:
    from scipy.special import erfcx

    return math.sqrt(math.pi / 2) * erfcx(score / math.sqrt(2))
