"""The tasks of a decision process. Lines do without this module, and start sooner for it."""

from __future__ import annotations

from typing import Any

import numpy as np

from tandemlab.api.criteria import criterion_request, with_tolerance
from tandemlab.api.options import Options
from tandemlab.api.solving import solve
from tandemlab.chain.box import c_strides
from tandemlab.chain.team import Team
from tandemlab.chain.values import slabs
from tandemlab.control.evaluation import process_evaluation
from tandemlab.control.optimum import process_optimum
from tandemlab.control.policy import GivenActions
from tandemlab.model.process import DecisionProcess
from tandemlab.results.types import Result
from tandemlab.solvers.criterion import Criterion

# Any large odd number spreads the states' numbers over all 64 bits.
_MIXER = np.uint64(0xBF58476D1CE4E5B9)


def optimize_process(process: DecisionProcess, criterion: Criterion, options: Options) -> Result:
    request = {"command": "optimize", **criterion_request(criterion)}
    options = with_tolerance(options, criterion)
    return solve(process, request, lambda job: process_optimum(process, criterion, job), options)


def evaluate_process(
    process: DecisionProcess, actions: Any, criterion: Criterion, options: Options
) -> Result:
    given = GivenActions(process, actions)
    request = {"command": "evaluate", **criterion_request(criterion)}
    if options.get("out") is not None:
        request["actions_checksum"] = _checksum(process, given, Team(options.get("comm")))
    options = with_tolerance(options, criterion)
    return solve(process, request, lambda job: process_evaluation(process, given, criterion, job), options)


def _checksum(process: DecisionProcess, given: GivenActions, team: Team) -> int:
    """Collective: the same for the same actions, in any form and on any number of ranks."""
    strides = c_strides(process.box)

    def own_part() -> int:
        regions = [next(iter(given.spread.values())).region[-len(process.box) :]] if given.spread else None
        inputs = {place: array.local for place, array in given.spread.items()}
        total = 0
        for region in regions or list(slabs(process.box))[team.rank :: team.size]:
            cells = np.ix_(*(np.arange(part.start, part.stop, dtype=np.uint64) for part in region))
            keys = sum(at * np.uint64(stride) for at, stride in zip(cells, strides, strict=True))
            for place, chosen in enumerate(given.read(region, inputs)):
                mixed = (keys + np.uint64(place + 1)) * _MIXER
                mixed ^= mixed >> np.uint64(29)
                total += int((mixed * _MIXER * chosen.astype(np.uint64)).sum(dtype=np.uint64))
        return total

    return sum(team.collect(team.agree(own_part))) % 2**52
