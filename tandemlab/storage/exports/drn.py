"""Storm's explicit format, DRN. The long-run average of the reward model "reward" is the gain."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from tandemlab.chain.arrays import Floats, Indices
from tandemlab.chain.assembly import matrix_rows
from tandemlab.chain.box import c_strides
from tandemlab.chain.generator import KroneckerGenerator
from tandemlab.demand.response import menu_envelope
from tandemlab.errors import InputError, TooLargeError
from tandemlab.lines.prices import Sales
from tandemlab.lines.rates import LineRates, arrival_shift
from tandemlab.model.line import Line
from tandemlab.storage.exports.rows import (
    RUN_LENGTH,
    Rewards,
    cells_of,
    generator_rows,
    places_in_groups,
    runs,
)
from tandemlab.storage.exports.text import Text, decimals, integers, joined, only, packed, under

# One state's actions are formatted together, in some hundreds of megabytes at this many.
MOST_ACTIONS = 100_000


class Choices(NamedTuple):
    """A row for each action of some states, in order. Its `moves` are rates that add up to the `clock`."""

    states: Indices
    actions: Indices
    rewards: Floats
    moves: Any
    clock: float


def write_chain(file: IO[bytes], generator: KroneckerGenerator, reward: Floats | Rewards) -> None:
    """Write a CTMC that starts in state 0. `reward` has the box's shape, and is per unit of time."""
    if not callable(reward) and np.shape(reward) not in (generator.box, generator.shape[:1]):
        raise InputError(f"reward has shape {np.shape(reward)}, but the box is {generator.box}")
    rewards = reward if callable(reward) else np.asarray(reward, float).ravel().take
    file.write(_header("CTMC", generator.shape[0], generator.shape[0]))
    for states, rows in generator_rows(generator):
        # Storm wants a move out of every state, and a loop changes nothing in continuous time.
        moves = rows.maximum(0) + one_each(np.diff(rows.indptr) == 0, states, rows.shape[1])
        heads = joined(
            *(b"state ", integers(states), b" !", decimals(moves.sum(axis=1))),
            *(b" [", decimals(rewards(states)), b"]", only(states == 0, b" init"), b"\n\taction 0\n"),
        )
        file.write(_with_moves(heads, moves))


def write_choices(file: IO[bytes], size: int, count: int, parts: Iterable[Choices]) -> None:
    """Write a uniformized MDP of `size` states and `count` choices, which starts in state 0.

    A step's reward is the reward rate, so the greatest mean reward per step is the optimal gain.
    """
    file.write(_header("MDP", size, count))
    for states, actions, rewards, moves, clock in parts:
        opening = joined(b"state ", integers(states), only(states == 0, b" init"), b"\n")
        heads = joined(
            only(np.diff(states, prepend=-1) > 0, opening),
            *(b"\taction ", integers(actions), b" [", decimals(rewards), b"]\n"),
        )
        # Round-off may leave the busiest state's loop just below 0.
        file.write(_with_moves(heads, moves.maximum(0) / clock))


def write_decision_process(file: IO[bytes], line: Line) -> None:
    """A line's actions are the combinations of `menus`, in C order. With station 1 full there is one."""
    # Quick drains would only speed up the clock.
    offers, rates = menus(line), replace(LineRates.of(line), quick_drains=False)
    demands = [customers.demand(menu) for customers, menu in zip(line.customers, offers, strict=True)]
    demand = reduce(np.add.outer, demands).ravel()
    offered = reduce(np.add.outer, map(np.multiply, demands, offers)).ravel()
    axes, clock = rates.axes, demand.max() * rates.join.max() + rates.top_service_rate
    size, stride = axes.states, int(np.dot(arrival_shift(axes), c_strides(axes.shape)))
    quoting = sum(int(axes.quoting(cells_of(axes.shape, run)).sum()) for run in runs(axes.shape))

    def choices(run: Indices) -> Choices:
        counts = np.where(axes.quoting(cells_of(axes.shape, run)), len(demand), 1)
        states, actions = run.repeat(counts), places_in_groups(counts)
        cells = cells_of(axes.shape, states)
        arrivals = demand[actions] * rates.joining(cells)
        moves = matrix_rows(axes.shape, rates.services, int(run[0]), int(run[-1]) + 1)[states - run[0]]
        moves += one_each(arrivals, states + stride, size) + one_each(clock - arrivals, states, size)
        rewards = Sales(demand[actions], offered[actions]).rewards(rates, cells)
        return Choices(states, actions, rewards, moves, clock)

    parts = map(choices, runs(axes.shape, RUN_LENGTH // len(demand)))
    write_choices(file, size, size + quoting * (len(demand) - 1), parts)


def menus(line: Line) -> list[Floats]:
    """Each class's prices to choose from: its menu, or those of a discrete law that can be best."""
    offers = []
    for place, customers in enumerate(line.customers, 1):
        envelope = menu_envelope(customers)
        if envelope is None:
            raise InputError(
                f"customers.{place}.prices is missing: a decision process has finitely many actions, so it "
                f"needs a menu. Give one, as in --set customers.{place}.prices=100:900:50, or export the "
                "chain under --price or --prices"
            )
        offers.append(np.array(customers.prices or envelope.prices))
    if math.prod(map(len, offers)) > MOST_ACTIONS:
        raise TooLargeError(
            f"the menus combine into more than {MOST_ACTIONS:,} actions in each state; shorten them, or "
            "export the chain under --price or --prices"
        )
    return offers


def _header(kind: str, states: int, choices: int) -> bytes:
    lines = ["// Exported by tandemlab", f"@type: {kind}", "@parameters", "", "@reward_models", "reward"]
    return "\n".join([*lines, "@nr_states", str(states), "@nr_choices", str(choices), "@model", ""]).encode()


def one_each(values: Any, columns: Indices, width: int) -> Any:
    """A CSR array with one entry in each row, unless its value is 0."""
    (rows,) = np.nonzero(values)
    return sp.csr_array((values[rows].astype(float), (rows, columns[rows])), shape=(len(values), width))


def _with_moves(heads: Text, moves: Any) -> bytes:
    moves.eliminate_zeros()
    moves.sort_indices()
    lines = joined(b"\t\t", integers(moves.indices), b" : ", decimals(moves.data), b"\n")
    return packed(under(heads, lines, moves.indptr))
