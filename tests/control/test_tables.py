"""What a process's results print."""

import re

import networks
import numpy as np
import pytest
from control.by_hand import CRITERIA, figure

import tandemlab as tl
from tandemlab.reports.layout import width

QUEUE = networks.speeds(0.2, networks.GEARS, 50, 2, False)


def rows(result):
    lines = str(result).splitlines()
    assert max(map(width, lines)) <= 80
    return [re.split(r"\s{2,}", line.strip()) for line in lines]


@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_printed_bracket_holds_the_true_one(criterion):
    best = tl.optimize(QUEUE, start=(2,), **CRITERIA[criterion])
    for result in (best, tl.evaluate(QUEUE, actions=1, start=(2,), **CRITERIA[criterion])):
        table = {row[0]: row[-1] for row in rows(result)}
        low, high = map(float, table["Proved bracket"].strip("[]").split(","))
        least, most = result.gain_bounds if criterion == "gain" else result.value_bounds
        assert low <= least <= most <= high <= low + 2e-6 * abs(low)
        label = ("Optimal " * (result is best) + ("gain" if criterion == "gain" else "value")).capitalize()
        assert table[label].endswith(", from state (2,)")
        assert float(re.match(r"[-\d.]+", table[label])[0]) == pytest.approx(figure(result), rel=1e-5)
        for name, size in CRITERIA[criterion].items():
            assert table[name.capitalize()].split()[0] == str(size)


def test_one_axis_lists_where_each_action_is_taken():
    """Puterman and Chan's thresholds."""
    listed = rows(tl.optimize(QUEUE))
    first = listed.index(["speed", "in the states"]) + 1
    assert listed[first : first + 3] == [["0.2", "0 to 2"], ["0.4", "3 to 8"], ["0.6", "9 to 50"]]


def test_several_axes_list_the_shares_of_the_box():
    first = tl.Action(reward=1, allowed=np.arange(8) < 2)
    process = tl.DecisionProcess(
        (3, 8), decisions={"d": {"a": first, "never": tl.Action(reward=-1), "b": tl.Action()}}
    )
    listed = rows(tl.optimize(process, horizon=2))
    at = listed.index(["d at time 0", "share of the states"])
    assert [(name, float(share.rstrip("%"))) for name, share in listed[at + 1 : at + 3]] == [
        ("a", 25),
        ("b", 75),
    ]


def test_an_evaluation_shows_the_probability_at_the_cut():
    queue = tl.DecisionProcess((3,), [tl.Event(1, (1,)), tl.Event(2, (-1,))], 1)
    listed = rows(tl.evaluate(queue))
    heading = listed.index(["axis", "values", "mean", "probability at the cut"])
    assert listed[heading + 1] == ["0", "0 to 2", "0.5714", "0.143"]


def test_long_lists_are_cut_short():
    assert ["and 13 more"] in rows(tl.optimize(networks.clearance(20), horizon=20))
    many = tl.DecisionProcess((1,) * 29 + (2, 2), [], 1, {k: [tl.Action()] for k in range(11)})
    assert ["and 3 more decisions"] in rows(tl.optimize(many, discount=1e-90))


@pytest.mark.parametrize(
    "name", ["[red]a[/red]", "<script>&", "a\nb\x1b[31m", "港" * 60, "x " * 99, "{0}%s", (1, 2)]
)
@pytest.mark.parametrize("box", [(3,), (3, 2)])
def test_names_stay_text(name, box):
    best = tl.optimize(tl.DecisionProcess(box, [], 1, {name: {name: tl.Action()}}), horizon=1)
    start = str(name)[:8].replace("\n", r"\n").replace("\x1b", r"\x1b")
    assert sum(row[0].startswith(start) for row in rows(best)) == 2
    assert "\x1b" not in str(best)
    assert re.findall(r"<[^>]*>", best._repr_html_()) == ["<pre>", "</pre>"]
