"""What the export of a decision process holds: its chain under given actions, or all its joint actions."""

from __future__ import annotations

import zlib
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tandemlab.chain.arrays import Floats, Indices, Region, Shape
from tandemlab.chain.generator import KroneckerGenerator
from tandemlab.control.actions import Terms
from tandemlab.control.policy import Chosen, Following, GivenActions
from tandemlab.errors import InputError
from tandemlab.model.process import DecisionProcess
from tandemlab.storage.exports.contents import (
    DRN,
    STATE_ORDER,
    Contents,
    box_keys,
    chain_writers,
    check_size,
)
from tandemlab.storage.exports.drn import write_choices
from tandemlab.storage.exports.joint import JointActions
from tandemlab.storage.exports.matrices import write_state_order
from tandemlab.storage.exports.rows import by_state, region_filled_by, runs

_NUMBERING = (
    "A joint action's name in model.drn is the sum over the decisions of stride * the place of that "
    "decision's action, counted from 0. A state lists only its allowed joint actions, in rising order."
)
_DISCOUNTING = (
    "For a discount rate A, weight step k = 0, 1, .. by (clock_rate / (clock_rate + A)) ** k, and divide "
    "the total reward by clock_rate + A."
)


def process_contents(process: DecisionProcess, file_format: str, actions: Any, folder: Path) -> Contents:
    decides = bool(process.decisions) and actions is None
    if decides and file_format != "drn":
        raise InputError(
            f'format = "{file_format}" holds one chain, so it needs `actions`, such as those of an optimum; '
            'only format = "drn" holds the decision process'
        )
    terms, shape = Terms.of(process), process.box
    check = partial(check_size, shape, moves=_most_moves(terms), file_format=file_format, folder=folder)
    # This comes before any pass over the states.
    check(rows=process.states, smaller="a smaller box")
    if decides:
        joint = JointActions(terms)
        check(rows=joint.count, smaller="a smaller box, or fewer actions")
        keys, writers = _decision_process(process, joint)
    else:
        keys, writers = _chain(terms, GivenActions(process, actions), file_format)
    writers[STATE_ORDER] = partial(
        write_state_order, shape=shape, columns=lambda cells: {f"axis{k}": at for k, at in enumerate(cells)}
    )
    return Contents(keys | box_keys(shape) | {"model": process.to_dict()}, writers)


def _most_moves(terms: Terms) -> int:
    """Out of one state, under any actions."""
    chosen = sum(max(len(action.moves) for action in actions) for actions in terms.decisions.values())
    return min(len(terms.always.moves) + chosen, len(set(terms.shifts())))


def _decision_process(process: DecisionProcess, joint: JointActions) -> Contents:
    decisions = [
        {"name": keys["name"], "actions": [action["name"] for action in keys["actions"]], "stride": stride}
        for keys, stride in zip(process.to_dict()["decisions"], joint.strides, strict=True)
    ]
    keys = {
        "holds": "decision process",
        "decisions": decisions,
        "numbering": _NUMBERING,
        "choices": joint.count,
        "clock_rate": joint.clock_rate,
        "discounting": _DISCOUNTING,
    }
    return Contents(keys, {DRN: partial(write_choices, size=process.states, count=joint.count, parts=joint)})


def _chain(terms: Terms, given: GivenActions, file_format: str) -> Contents:
    last: tuple[Region, Chosen] = (), []

    def chosen(region: Region) -> Chosen:
        """Each kind of move asks for the same region in turn, and a user's function may be slow."""
        nonlocal last
        if region != last[0]:
            last = region, given.read(region)
        return last[1]

    def rewards(run: Indices) -> Floats:
        region = region_filled_by(terms.shape, run)
        return by_state(following.reward(region), region)

    following = Following(terms, chosen)
    keys: dict[str, Any] = {"holds": "chain"}
    if terms.decisions:
        keys["actions_crc32"] = _checksum(given, terms.shape)
    generator = KroneckerGenerator(terms.shape, following.events())
    return Contents(keys, chain_writers(file_format, generator, rewards))


def _checksum(given: GivenActions, shape: Shape) -> int:
    """Of each state's actions in turn, as 32-bit numbers. It does not depend on how they were given."""
    crc = 0
    for run in runs(shape):
        region = region_filled_by(shape, run)
        table = np.column_stack([by_state(chosen, region) for chosen in given.read(region)])
        crc = zlib.crc32(table.astype("<i4").tobytes(), crc)
    return crc
