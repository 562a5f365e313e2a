"""The table of the best split of some places, beside its runners-up and the even split."""

from __future__ import annotations

from tandemlab.amounts import count
from tandemlab.model.line import Line
from tandemlab.reports.digits import bracket, figure, percent, supported
from tandemlab.reports.layout import columns, counted, pairs, paragraph
from tandemlab.reports.names import station_names
from tandemlab.results.allocation import Allocation, RankedSplit

_RANKS = ("best", "2nd", "3rd", "4th")
# Of a value in the table of splits. The losses below them tell close ones apart.
_DIGITS = 6


def subject(result: Allocation) -> str:
    if result.objective == "throughput":
        return "Throughput"
    return "Optimal gain" if result.price is None else "Gain"


def named_splits(result: Allocation) -> dict[str, RankedSplit]:
    """The best, the runners-up, and the even split unless it is among them."""
    best = RankedSplit(result.buffers, result.value, result.value_bounds)
    named = dict(zip(_RANKS, (best, *result.runners_up), strict=False))
    return named if result.even in named.values() else named | {"even": result.even}


def loss(result: Allocation, split: RankedSplit) -> str:
    """Beside the best: "tie" unless the brackets are apart, and a share unless the best is 0."""
    lost = result.value - split.value
    if split.value_bounds[1] >= result.value_bounds[0] or lost <= 0:
        return "tie"
    digits = 3 if result.value_bounds[0] - split.value_bounds[1] > 0.99 * lost else 1
    return percent(lost / abs(result.value), digits) if result.value else figure(lost, digits)


def parts(result: Allocation) -> list[str]:
    assert isinstance(result.model, Line)
    head = [
        ("Buffers", ", ".join(map(str, result.buffers))),
        *[("Price", figure(result.price))] * (result.price is not None),
        (subject(result), f"{supported(result.value, result.value_bounds)} per unit of time"),
        ("Proved bracket", bracket(result.value_bounds)),
    ]
    named = named_splits(result)
    best, *others = splits = list(named.values())
    rows = [
        ["places at", *named],
        *(
            [name, *(figure(split.buffers[j]) for split in splits)]
            for j, name in enumerate(station_names(result.model))
        ),
        [subject(result).lower(), *(supported(split.value, split.value_bounds, _DIGITS) for split in splits)],
        ["loses", "", *(loss(result, split) for split in others)],
    ]
    if result.splits == 1:
        return [
            pairs(head),
            paragraph(f"There is no other way to split {counted(sum(best.buffers), 'place')}."),
        ]
    return [pairs(head), columns(rows), paragraph(f"{_verdict(result)} {_against_even(result)}")]


def _verdict(result: Allocation) -> str:
    splits = f"{count(result.splits)} splits of {counted(sum(result.buffers), 'place')}"
    if result.proved:
        solved = f"{result.splits_solved:,} of them needed a solve" * (result.splits_solved < result.splits)
        return f"This is proved the best of all {splits}{'; ' * bool(solved)}{solved}."
    if result.splits_left:
        return (
            f"This is the best found, and is NOT proved the best: the search time ran out with "
            f"{count(result.splits_left)} of the {splits} still open. Give a longer --search-time; with "
            "--out, the same command goes on from here."
        )
    return f"This is NOT proved the best of the {splits}: some could not be solved precisely enough."


def _against_even(result: Allocation) -> str:
    if result.even.buffers == result.buffers:
        return "It is the even split."
    lost = loss(result, result.even)
    if lost == "tie":
        return "The even split does as well."
    share = f", or {lost}" * bool(result.value)
    return f"The even split would lose {figure(result.even_loss, 3)} per unit of time{share}."
