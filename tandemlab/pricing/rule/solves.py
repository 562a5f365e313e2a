"""The large solves that a card needs: the law under dynamic prices, and a card's own gain. All collective."""

from __future__ import annotations

from typing import NamedTuple, cast

from tandemlab.lines.axes import Axes
from tandemlab.lines.card import Card
from tandemlab.lines.prices import GivenPrices, Policy
from tandemlab.model.line import Line
from tandemlab.pricing.dynamic import optimum
from tandemlab.pricing.evaluation import measures
from tandemlab.pricing.problems import PricedChain, priced_problem
from tandemlab.pricing.rule.sample import Sample
from tandemlab.results.types import Optimum
from tandemlab.solvers.job import Job
from tandemlab.solvers.problem import Problem, Want
from tandemlab.solvers.solve import Part, solve
from tandemlab.solvers.start import Start


class Trial(NamedTuple):
    """A card and what it earns. `bounds` is None after elimination, unless a bias proves a narrow bracket."""

    card: Card
    gain: float
    bounds: tuple[float, float] | None
    warnings: tuple[str, ...] = ()
    method: str | None = None


def _problem(line: Line, prices: Policy, task: str) -> Problem:
    """The dynamic prices and their bias stay in memory meanwhile."""
    classes = len(line.customers)
    return priced_problem(line, GivenPrices(Axes.of(line), classes, prices), task).beside(classes + 1)


def _sample(part: Part) -> Sample:
    iterate = part.iterate
    return Sample.draw(cast(PricedChain, part.operator).rates, iterate.box, iterate.law, iterate.bias)


def dynamic_sample(line: Line, job: Job, best: Optimum) -> Sample:
    """The states under the best dynamic prices. Its checkpoints let the dynamic solve resume at its end."""
    problem = _problem(line, best.policy, optimum.TASK)
    return cast(
        Sample, solve(problem, job, Start(best.bias), want=Want.LAW | Want.ROUGH, read=_sample).answer
    )


def try_card(line: Line, job: Job, card: Card, task: str) -> tuple[Trial, Sample]:
    """The gain of exactly this card, and the states under it. A bias proves it, so a rough law will do."""

    def read(part: Part) -> tuple[Trial, Sample]:
        outcome, tol, method = part.outcome, job.settings.tol, part.method.name
        assert outcome
        if not part.method.direct:
            return Trial(card, outcome.gain, outcome.bounds, outcome.warnings(tol), method), _sample(part)
        narrow = None if outcome.at_floor else outcome
        keys = measures(cast(PricedChain, part.operator), part.iterate.law, narrow, tol)
        return Trial(card, keys["gain"], keys["gain_bounds"], method=method), _sample(part)

    trial, sample = solve(
        _problem(line, card, task), job, want=Want.LAW | Want.ROUGH | Want.BIAS, read=read
    ).answer
    return trial, sample
