"""The law of a chain at given times."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from tandemlab.chain.arrays import Floats, Shape, StateArray, along
from tandemlab.chain.assembly import scipy_matrix
from tandemlab.chain.box import Box
from tandemlab.chain.events import Event, is_stored_by_state
from tandemlab.chain.local import LocalChain
from tandemlab.chain.reach import marked
from tandemlab.chain.structure import Structure
from tandemlab.control.chains import GeneralChain, chain_problem
from tandemlab.errors import ConvergenceError, InputError, TooLargeError
from tandemlab.solvers.fixed_policy import FixedPolicy
from tandemlab.solvers.iterate import LAW, Iterate
from tandemlab.solvers.job import Job
from tandemlab.solvers.problem import Problem, Vectors, Want
from tandemlab.solvers.solve import Part, solve
from tandemlab.solvers.time.clock import (
    MOST_SQUARED,
    OVERRUN,
    SETTLING,
    LawClock,
    most_ticks,
    next_batch,
    squares_pay,
)
from tandemlab.solvers.time.poisson import Poisson
from tandemlab.solvers.time.squaring import Squaring

TASK = "transient"
# The ticks end where the chance of more is below this.
NEGLIGIBLE = 1e-20


class Outset(NamedTuple):
    """A state, or else a whole law."""

    state: Shape | None
    law: StateArray | None = None


class _TooLong(NamedTuple):
    ticks: float
    limit: float
    rate: float

    def refusal(self, why: str) -> TooLargeError:
        return TooLargeError(
            f"the last time lies about {self.ticks:.1e} events ahead, and the limit for this chain is "
            f"{self.limit:.1e}. That cannot be cut short, since {why}. Ask for earlier times, slow down the "
            f"fastest events, or cut the box: up to {MOST_SQUARED:,} states, any time will do"
        )


def transient_laws(
    structure: Structure, events: Sequence[Event], outset: Outset, times: Floats, job: Job
) -> list[StateArray]:
    """Collective. Times beyond the limit on ticks are reached if the law has become stationary before."""
    moments, places = np.unique(times, return_inverse=True)
    run = _Run(structure, events, outset, moments, job)
    if too_long := run.step():
        run.step(run.stationary_law(too_long))
    return [run.laws[place] for place in places]


class _Run:
    def __init__(
        self, structure: Structure, events: Sequence[Event], outset: Outset, moments: Floats, job: Job
    ) -> None:
        self._structure, self._events, self._outset, self._moments, self._job = (
            structure,
            events,
            outset,
            moments,
            job,
        )
        self._stored = sum(map(is_stored_by_state, events))
        self.laws: list[StateArray] = []

    def stationary_law(self, too_long: _TooLong) -> StateArray:
        """The bias of the distance from state 0 tells how long the chain takes to get there."""
        shape, start = self._structure.shape, self._outset.state

        def opened(box: Box, _: object) -> GeneralChain:
            terms = [
                along(axis, np.arange(at.start, at.stop), box.axes) for axis, at in enumerate(box.region)
            ]
            return GeneralChain(self._events, lambda _: np.asarray(sum(terms, 1.0)), start, box)

        def settling(part: Part) -> float:
            box, counted = part.iterate.box, cast(GeneralChain, part.operator).reached
            bias = box.owned(part.iterate.bias)[... if counted is None else box.owned(counted)]
            least, most = box.team.span(float(bias.min(initial=np.inf)), float(bias.max(initial=-np.inf)))
            return SETTLING * too_long.rate * (most - least) / sum(shape)

        problem = chain_problem(TASK, self._structure, self._stored, start, opened)
        job = self._job.with_settings(tol=self._job.settings.tol / 10)
        try:
            solution = solve(problem, job, want=Want.LAW | Want.BIAS, read=settling)
        except TooLargeError:
            raise
        except (ConvergenceError, InputError):
            raise too_long.refusal("no single stationary law is found") from None
        if not solution.answer <= too_long.limit:
            raise too_long.refusal(f"the start is felt for some {solution.answer:.0e} of them")
        return solution.arrays[LAW]

    def step(self, stationary: StateArray | None = None) -> _TooLong | None:
        """Set the `laws`. Without a `stationary` law, it takes no step towards a time beyond the limit."""
        own: dict[str, Floats] = {}

        def opened(iterate: Iterate, inputs: Mapping[str, Floats]) -> FixedPolicy:
            own.update(inputs)
            return FixedPolicy(LocalChain.of(self._events, iterate.box), iterate.box.vector)

        given = {"outset": self._outset.law, "stationary": stationary}
        inputs = {name: array for name, array in given.items() if array is not None}
        vectors = Vectors(kept=self._stored + len(self._moments) + len(inputs) + 3)
        problem = Problem(TASK, self._structure, vectors, opened, inputs)
        solution = solve(problem, self._job, want=Want.TIME, read=lambda part: self._step_part(part, own))
        self.laws = list(solution.arrays.values())
        return cast(_TooLong | None, solution.answer)

    def _step_part(self, part: Part, inputs: Mapping[str, Floats]) -> _TooLong | None:
        chain, box, states = part.operator.chain, part.iterate.box, self._structure.states
        law, clock = box.vector(), LawClock(chain, chain.top_outflow() or 1.0)
        box.owned(law)[...] = (
            inputs["outset"] if self._outset.state is None else box.owned(marked(box, self._outset.state))
        )
        law /= box.total(law)
        too_long = _TooLong(clock.rate * self._moments[-1], most_ticks(states, box.team.size), clock.rate)
        found: Iterable[Floats]
        if squares_pay(states, states, too_long.ticks, box.team.size):
            found = Squaring(scipy_matrix(box.shape, self._events)).laws(law, self._moments)
        elif too_long.ticks > too_long.limit and "stationary" not in inputs:
            return too_long
        else:
            found = self._ticked(part, clock, law, inputs.get("stationary"), too_long)
        part.iterate.vectors.update((str(place), vector) for place, vector in enumerate(found))
        return None

    def _ticked(
        self, part: Part, clock: LawClock, law: Floats, stationary: Floats | None, too_long: _TooLong
    ) -> Iterator[Floats]:
        """A law never moves away from the stationary one, so once it is within `tol` of that, it stays."""
        box, watch, done = part.iterate.box, part.watch, 0
        watch.target = self._job.settings.tol
        for span in np.diff(self._moments, prepend=0.0):
            count, total, ticks, share = Poisson(clock.rate * span), box.vector(), 0, 1.0
            while share > NEGLIGIBLE:
                if stationary is not None:
                    watch.error = box.team.sum(float(np.abs(box.owned(law) - stationary).sum()))
                    if watch.error <= watch.target:
                        break
                    if done > OVERRUN * too_long.limit:
                        raise too_long.refusal("the law has not become stationary")
                weights = count.between(ticks, ticks + next_batch(box, done))
                clock.advance(law, weights, total)
                ticks, done = ticks + len(weights), done + len(weights)
                share = count.rest(ticks)[0]
                watch.pause()
            total += share * law
            total /= box.total(total)
            law[...] = total
            yield total
