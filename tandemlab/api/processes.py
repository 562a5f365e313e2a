"""The tasks of a decision process. Lines do without this module, and start sooner for it."""

from __future__ import annotations

from typing import Any

from tandemlab.api.criteria import criterion_request, with_tolerance
from tandemlab.api.options import Options
from tandemlab.api.solving import solve
from tandemlab.chain.team import Team
from tandemlab.control.actions import Activity, Terms
from tandemlab.control.evaluation import process_evaluation
from tandemlab.control.optimum import TASK, process_optimum
from tandemlab.control.policy import GivenActions
from tandemlab.control.problems import process_problem
from tandemlab.model.process import DecisionProcess
from tandemlab.results.types import Result
from tandemlab.solvers.criterion import Criterion
from tandemlab.solvers.job import Job
from tandemlab.solvers.method import choose_method
from tandemlab.solvers.problem import Want


def optimize_process(process: DecisionProcess, criterion: Criterion, options: Options) -> Result:
    request = {"command": "optimize", **criterion_request(criterion)}
    if options.get("out") is not None:
        _check_size(process, Team(options.get("comm")))
    options = with_tolerance(options, criterion)
    return solve(process, request, lambda job: process_optimum(process, criterion, job), options)


def evaluate_process(
    process: DecisionProcess, actions: Any, criterion: Criterion, options: Options
) -> Result:
    given = GivenActions(process, actions)
    request = {"command": "evaluate", **criterion_request(criterion)}
    if options.get("out") is not None:
        _check_size(process, team := Team(options.get("comm")))
        request["actions_checksum"] = given.checksum(team)
    options = with_tolerance(options, criterion)
    return solve(process, request, lambda job: process_evaluation(process, given, criterion, job), options)


def _check_size(process: DecisionProcess, team: Team) -> None:
    """Collective: refuse a box that no solve fits, before a folder's checksums read all of it."""
    bare = Terms(process.box, Activity("the process"), {})
    choose_method(process_problem(bare, Criterion(horizon=0), TASK), Want.TIME, Job(team))
