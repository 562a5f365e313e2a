"""The gain between probes, interpolated. It says where to solve next, and is never evidence."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tandemlab.chain.arrays import Floats
from tandemlab.pricing.static.peaks import Earnings, Judge
from tandemlab.pricing.static.price_sets import TIE
from tandemlab.pricing.static.probes import Probe
from tandemlab.pricing.static.traits import Traits

# Each cell is interpolated through this many probes: more would reach too far from it.
STENCIL = 6
# Probes closer than this share of their rate would only amplify their noise. But a chain's law can change
# markedly when the rate does by one part in its capacity, so they may come as close as SHARPEST of that.
SPACING, SHARPEST = 2e-4, 0.02
# Below this load everything is nearly linear in the rate, so the spacing shrinks no further.
LIGHT_LOAD = 0.01
# The estimate's greatest gain over some rates is taken from this many of them, and the probes among them.
SAMPLES = 64


class Estimate:
    """The gain (R − x W) / u − H(0), where u = 1/A and the cost per customer W are interpolated.

    Both are nearly linear in light traffic and in overload. Each cell between two probes has a polynomial
    in Newton's form.
    """

    def __init__(self, probes: Sequence[Probe], traits: Traits) -> None:
        """`probes` are sorted by rate. The first is at rate 0, and the last is not."""
        self._crowding_hurts = traits.crowding_hurts
        light = min(LIGHT_LOAD / traits.lone_time, probes[-1].rate)
        spacing = min(SPACING, SHARPEST / traits.longest)
        kept = [probes[0]]
        for probe in probes:
            if probe.rate > kept[-1].rate + spacing * max(probe.rate, light):
                kept.append(probe)
        self.rates, revenues, lows, highs, least, most, _, gain_offset, share_offset = np.array(kept).T
        self._empty_cost, share = traits.empty_cost, (least + most) / 2 + share_offset
        holding = revenues * share - (lows + highs) / 2 - gain_offset - traits.empty_cost
        cost = np.append(traits.lone_cost, holding[1:] / (self.rates * share)[1:])
        self._last = float(1 / share[-1]), float(cost[-1])
        self._fit(np.array([1 / share, cost]))

    def _fit(self, values: Floats) -> None:
        rates = self.rates
        middles, self._widths = (rates[:-1] + rates[1:]) / 2, np.diff(rates)
        distance = np.abs(rates - middles[:, None])
        cells = np.arange(middles.size)
        distance[cells, cells], distance[cells, cells + 1] = -2, -1
        stencils = np.argsort(distance, axis=1)[:, :STENCIL]
        self._nodes = (rates[stencils] - rates[:-1, None]) / self._widths[:, None]
        terms = values[:, stencils]
        for k in range(1, stencils.shape[1]):
            terms[..., k:] = np.diff(terms[..., k - 1 :]) / (self._nodes[:, k:] - self._nodes[:, :-k])
        degree = np.arange(stencils.shape[1])
        # A bend that could turn a monotone function round is the echo of a sharp knee nearby.
        bend = np.abs(terms[..., 2:] * np.cumprod(0.5 - self._nodes, axis=1)[:, 1:-1]).sum(axis=-1)
        wild = ((bend > np.abs(terms[..., 1]) / 4) & self._crowding_hurts)[..., None]
        self._terms = np.where(wild & (degree > 1), 0, terms)

    def over(self, rate: Floats, revenue: Floats) -> tuple[Floats, Floats]:
        """The gain, and the cost of one more unit of rate."""
        cell = np.clip(np.searchsorted(self.rates, rate) - 1, 0, self.rates.size - 2)
        terms, width = self._terms[:, cell], self._widths[cell]
        offsets = ((np.minimum(rate, self.rates[-1]) - self.rates[cell]) / width)[:, None] - self._nodes[cell]
        value, slope = terms[..., -1], np.zeros(terms.shape[:-1])
        for k in reversed(range(terms.shape[-1] - 1)):
            value, slope = value * offsets[:, k] + terms[..., k], slope * offsets[:, k] + value
        u, w, du, dw = value[0], value[1], slope[0] / width, slope[1] / width
        # Past the last probe the line is taken to pass no more than it does there.
        beyond, per_rate = rate > self.rates[-1], self._last[0] / self.rates[-1]
        u = np.where(beyond, rate * per_rate, np.maximum(u, 1))
        du, dw, net = np.where(beyond, per_rate, du), np.where(beyond, 0, dw), revenue - rate * w
        return net / u - self._empty_cost, w + rate * dw + net * du / u

    def as_judge(self) -> Judge:
        def earnings(rate: float, revenue: float) -> Earnings:
            gains, costs = self.over(np.array([rate]), np.array([revenue]))
            gain = float(gains[0]) + self._empty_cost
            return Earnings(gain, TIE * (revenue + abs(gain)), float(costs[0]))

        def ceiling(least_rate: float, most_rate: float, revenue: float) -> float:
            rates = np.append(
                np.linspace(least_rate, most_rate, SAMPLES), self.rates.clip(least_rate, most_rate)
            )
            return float(self.over(rates, np.full(rates.size, revenue))[0].max()) + self._empty_cost

        return Judge(earnings, self._crowding_hurts, ceiling)
