"""The long run, a discount or a horizon, as the tasks are asked for them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar, cast

from tandemlab.api.options import SolverOptions
from tandemlab.chain.structure import checked_state
from tandemlab.errors import InputError
from tandemlab.inputs.values import number, positive
from tandemlab.model.line import Line
from tandemlab.model.prices import with_customers
from tandemlab.model.process import DecisionProcess
from tandemlab.model.queues import Model, check_model
from tandemlab.solvers.criterion import LONG_RUN, Criterion
from tandemlab.solvers.job import HORIZON_TOL

State: TypeAlias = Sequence[int] | None
T = TypeVar("T", bound=SolverOptions)


def criterion_of(model: Model, discount: Any, horizon: Any, start: Any = None) -> Criterion:
    """Checked against the model. A line's start has each station's occupancy."""
    check_model(model, or_process=True)
    if discount is not None and horizon is not None:
        raise InputError("give either a discount or a horizon, not both")
    criterion = Criterion(
        None if discount is None else positive("discount", discount),
        None if horizon is None else number("horizon", horizon, 0),
    )
    if isinstance(model, DecisionProcess):
        return criterion if start is None else criterion._replace(start=checked_state(start, model.box))
    if criterion.is_long_run:
        if start is not None:
            raise InputError(
                "start needs a discount or a horizon: a line's long-run gain is the same from every state"
            )
        return LONG_RUN
    if not isinstance(model, Line):
        raise InputError(f'a discount or a horizon needs a line of stations, not kind = "{model.kind}"')
    if with_customers(model).unbounded:
        raise InputError(
            'stations.1.buffer = "inf": a discount or a horizon needs finitely many states; cut the queue, '
            "as in --set stations.1.buffer=1000"
        )
    return criterion if start is None else criterion._replace(start=checked_state(start, model.shape))


def criterion_request(criterion: Criterion) -> dict[str, Any]:
    """As part of a request. The long run adds nothing."""
    keys = criterion._asdict() | {"start": criterion.start and list(criterion.start)}
    return {key: value for key, value in keys.items() if value is not None}


def with_tolerance(options: T, criterion: Criterion) -> T:
    return options if criterion.horizon is None else cast(T, {"tol": HORIZON_TOL} | dict(options))
