"""The pictures of a decision process, and the place of a map among the other axes."""

from dataclasses import replace
from xml.etree import ElementTree

import networks
import numpy as np
import pytest
from cli.running import keys, refused, run
from matplotlib.colors import to_hex

import tandemlab as tl
from tandemlab.plots.canvas import encoded
from tandemlab.plots.marginals import marginals_figure
from tandemlab.results.processes import Actions

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def given(box, names=range(3)):
    """Random actions, which the result holds as they were given."""
    process = tl.DecisionProcess(box, reward=1, decisions={"d": dict.fromkeys(names, tl.Action())})
    chosen = np.random.default_rng(0).integers(len(names), size=box)
    return tl.evaluate(process, actions=chosen, discount=1), chosen


FOUR, CHOSEN = given((2, 6, 5, 6))


def drawn(figure, panel=0):
    return figure.axes[panel].images[0].get_array()


def words(figure):
    return " ".join(" ".join(ElementTree.fromstring(encoded(figure, "svg")).itertext()).split())


@pytest.mark.parametrize(
    ("keywords", "shown", "title"),
    [
        ({}, CHOSEN[0, :, 0, :].T, "other axes at 0"),
        ({"axes": (3, 0)}, CHOSEN[:, 0, 0, :], "other axes at 0"),
        ({"at": {2: 4}}, CHOSEN[0, :, 4, :].T, "axis 2 at 4, axis 0 at 0"),
        ({"at": {0: 1, 1: 5}}, CHOSEN[1, 5].T, "axis 0 at 1, axis 1 at 5"),
        ({"at": np.array([1, 99, 3, 99])}, CHOSEN[1, :, 3, :].T, "axis 0 at 1, axis 2 at 3"),
        ({"at": (None, 2, None, 3)}, CHOSEN[:, 2, :, 3].T, "axis 1 at 2, axis 3 at 3"),
        ({"axes": "2, 1", "at": "0=1, 3=4"}, CHOSEN[1, :, :, 4], "axis 0 at 1, axis 3 at 4"),
        ({"at": "1,,:,4"}, CHOSEN[1, :, :, 4].T, "axis 0 at 1, axis 3 at 4"),
    ],
)
def test_the_map_shows_the_chosen_axes_and_says_where_the_others_are(keywords, shown, title):
    figure = tl.plot(FOUR, **keywords)["actions"]
    assert drawn(figure).tolist() == shown.tolist()
    assert figure.get_suptitle() == f"Given actions, {title}, discount 1"


@pytest.mark.parametrize(
    ("box", "keywords", "index"),
    [
        ((900,), {}, np.s_[:]),
        ((1, 7, 1), {}, np.s_[0, :, 0]),
        ((4, 7), {"at": {1: 6}}, np.s_[:, 6]),
        ((4, 7), {"axes": 1, "at": (3, 0)}, np.s_[3]),
        ((1,), {}, np.s_[:]),
    ],
)
def test_one_axis_is_drawn_as_steps(box, keywords, index):
    result, chosen = given(box, "abc")
    (axes,) = tl.plot(result, **keywords)["actions"].axes
    across, up = axes.lines[0].get_data()
    assert up[::2].tolist() == chosen[index].tolist()
    assert (across[::2] + 0.5).tolist() == list(range(len(up) // 2))
    assert [(tick.get_position()[1], tick.get_text()) for tick in axes.get_yticklabels()] == [
        *enumerate("abc")
    ]


def test_each_decision_has_a_panel_whose_key_names_its_colours():
    best = tl.optimize(networks.price_and_speeds(8))
    figure = tl.plot(best)["actions"]
    price, bar, *speeds = figure.axes
    assert drawn(figure).T.tolist() == best.actions["price"].tolist() and price.get_title() == "price"
    ticks = {int(tick.get_position()[1]): float(tick.get_text()) for tick in bar.get_yticklabels()}
    assert len(ticks) > 2 and all(named == 10 + 5 * action for action, named in ticks.items())
    for axes, name in zip(speeds, ("first", "second"), strict=True):
        legend, (image,) = axes.get_legend(), axes.images
        assert image.get_array().T.tolist() == best.actions[name].tolist()
        assert [text.get_text() for text in (legend.get_title(), *legend.texts)] == [
            name,
            "0",
            "4",
            "8",
            "12",
        ]
        colours = [to_hex(patch.get_facecolor()) for patch in legend.legend_handles]
        assert colours == [to_hex(image.to_rgba(action)) for action in range(4)] and len(set(colours)) == 4


@pytest.mark.parametrize("solve", [tl.optimize, lambda *a, **k: tl.evaluate(*a, actions=1, **k)])
def test_states_that_the_start_does_not_reach_are_blank(solve):
    back = [tl.Action([tl.Event(rate, (-1, 1, 0))], -rate) for rate in range(1, 12)]
    process = tl.DecisionProcess((6, 6, 2), [tl.Event(1, (1, -1, 0))], {0: -np.arange(6)}, {"back": back})
    result = solve(process, start=(1, 3, 0))
    figure = tl.plot(result)["actions"]
    assert drawn(figure).mask.tolist() == (np.indices((6, 6)).sum(axis=0) != 4).tolist()
    assert "blank where not reached from (1, 3, 0)" in words(figure)
    nowhere = tl.plot(result, at={2: 1})["actions"]
    assert drawn(nowhere).mask.all() and "blank" in words(nowhere)


def test_a_horizon_is_drawn_at_time_0():
    result = tl.optimize(networks.clearance(8), horizon=10)
    for each, left in [(result, 10), (result.at(7), 3)]:
        figure = tl.plot(each)["actions"]
        assert figure.axes[0].lines[0].get_ydata()[::2].tolist() == each.actions["price"].tolist()
        assert figure.get_suptitle() == f"Best actions, at time 0 of a horizon of {left}"


def test_an_evaluation_shows_its_mass_at_the_cut():
    result = tl.evaluate(networks.speeds(1, [(2, 0)], 30), actions=0)
    (axes,) = tl.plot(result)["marginals"].axes
    np.testing.assert_allclose(axes.patches[0].get_data().values, 0.5 ** np.arange(1, 32), rtol=1e-6)
    assert axes.get_yscale() == "log" and axes.get_ylim()[0] < 0.5**31
    assert axes.get_title() == "4.66e-10 at the cut"


def test_a_peak_at_the_cut_of_a_long_axis_keeps_its_height():
    law = np.zeros(10**5)
    law[[0, -1]] = 0.99, 0.01
    (axes,) = marginals_figure([np.ones(1), law], [1, 0.01]).axes
    assert axes.patches[0].get_data().values[-1] == 0.01 and axes.get_xlabel() == "Axis 1"


def test_a_process_without_decisions_shows_its_bias_or_its_values():
    events = [tl.Event(1, (1, 0)), tl.Event(2, (-1, 1)), tl.Event(2, (0, -1))]
    process = tl.DecisionProcess((5, 5), events, networks.holding(5, 1, 3))
    long_run, discounted = tl.evaluate(process), tl.optimize(process, discount=0.5)
    assert list(figures := tl.plot(long_run)) == ["bias", "marginals"]
    assert drawn(figures["bias"]).T.tolist() == long_run.bias.tolist()
    assert drawn(tl.plot(discounted)["values"]).T.tolist() == discounted.values.tolist()


def test_only_a_sample_of_a_huge_box_is_read():
    box = (10**6, 10**6, 3)
    process = tl.DecisionProcess(box, decisions={"d": [tl.Action()] * 2})
    upper_half = (np.arange(10**6) >= 500_000).astype(np.int8)[:, None]
    actions = Actions(process, tl.StateArray.of(np.broadcast_to(upper_half, (1, *box))))
    huge = replace(FOUR, model=process, actions=actions, values=tl.StateArray.of(np.broadcast_to(0.0, box)))
    assert drawn(tl.plot(huge)["actions"]).tolist() == [[0] * 500] * 250 + [[1] * 500] * 250


@pytest.mark.parametrize("box", [(30,), (6, 6)])
@pytest.mark.parametrize("more", [0, 8])
def test_names_stay_text(box, more):
    result, _ = given(box, [r"$\frac{1$", "_hidden", "a\x1b\nb 港", 0.1 + 0.2, *range(1, more + 1)])
    text = words(tl.plot(result)["actions"])
    assert all(name in text for name in [r"$\frac{1$", "_hidden", r"a\x1b\nb 港", "0.3 "])


def line(stations=4):
    names = ["Gate", "Yard", "Quay", "Ship"][:stations]
    return tl.Line(
        stations=[{"rate": 8, "buffer": 2, "name": name} for name in names],
        customers=tl.Customers(arrival_rate=20, reservation_price=tl.Exponential(15)),
    )


BEST = tl.optimize(line())
PRICES = np.asarray(BEST.policy)[0, :-1]


@pytest.mark.parametrize(
    ("keywords", "shown", "title"),
    [
        ({}, PRICES[:, :, 0, 0].T, "other stations empty"),
        ({"at": {3: 2}}, PRICES[:, :, 2, 0].T, "2 at station 3 (Quay), other stations empty"),
        ({"at": "gate=1"}, PRICES[1, :, :, 0].T, "1 at station 1 (Gate), other stations empty"),
        ({"at": (3, None, 1, 3)}, PRICES[:, :, 1, 3].T, "1 at station 3 (Quay), 3 at station 4 (Ship)"),
        (
            {"at": {"Yard": 3}, "stations": (4, 1)},
            PRICES[:, 3, 0, :],
            "3 at station 2 (Yard), other stations empty",
        ),
    ],
)
def test_the_price_map_puts_the_other_stations_where_asked(keywords, shown, title):
    figure = tl.plot(BEST, **keywords)["price-map"]
    assert (drawn(figure).tolist(), figure.get_suptitle()) == (shown.tolist(), title)


def test_a_station_that_is_down_keeps_its_occupancy_or_as_many_as_are_down():
    failing = tl.Station(rate=4, servers=3, buffer=1, failure_rate=1, repair_rate=2)
    best = tl.optimize(tl.Line(stations=[*line(2).stations, failing], customers=line().customers))
    panels = [axes for axes in tl.plot(best, at={3: 2})["price-map"].axes if axes.images]
    for axes, (there, down) in zip(panels, [(2, 0), (2, 1), (3, 3)], strict=True):
        assert axes.images[0].get_array()[1, 2] == best.price_at((2, 1, there), (0, 0, down))
    assert [axes.get_title().endswith("with 3 there") for axes in panels] == [False, False, True]


def test_a_line_over_a_horizon_has_a_price_map():
    result = tl.optimize(line(3), horizon=0.5)
    figure = tl.plot(result, at={3: 1})["price-map"]
    assert drawn(figure)[3, 2] == result.price_at((2, 3, 1))
    assert "at time 0 of a horizon of 0.5" in words(figure)


@pytest.mark.parametrize(
    ("result", "keywords", "message"),
    [
        (FOUR, {"axes": (1, 4)}, "no axis 4: they count from 0, and the last is 3"),
        (FOUR, {"axes": (-1, 0)}, "no axis -1"),
        (FOUR, {"axes": "a,b"}, 'no axis "a"'),
        (FOUR, {"axes": (1, 1)}, "two different"),
        (FOUR, {"axes": (0, 1, 2)}, "one axis or two"),
        (FOUR, {"stations": (1, 2)}, "stations are for a line"),
        (FOUR, {"at": {2: 5}}, "axis 2 at 5; give a whole number from 0 to 4"),
        (FOUR, {"at": {2: 1.5}}, "whole number"),
        (FOUR, {"at": {7: 0}}, "no axis 7"),
        (FOUR, {"at": {1: 2}, "axes": (0, 1)}, "axis 1, which is drawn"),
        (FOUR, {"at": dict.fromkeys(range(4), 0)}, "none to draw"),
        (FOUR, {"at": (1, 2)}, "an entry for each axis: here 4"),
        (FOUR, {"at": 3}, "an entry for each axis"),
        (FOUR, {"at": "2=1,3"}, "not both"),
        (FOUR, {"at": "2=1,2=3"}, "twice"),
        (BEST, {"axes": (0, 1)}, "give a line its stations"),
        (BEST, {"at": {0: 1}}, "count from 1"),
        (BEST, {"at": {"Quy": 1}}, "mean Quay"),
        (BEST, {"at": {3: 1, "Quay": 2}}, "twice"),
        (BEST, {"at": {3: 4}}, "station 3 at 4; give a whole number from 0 to 3"),
        (BEST, {"at": {1: 3}}, "station 1 is full"),
        (BEST, {"at": {1: 0, 2: 0, 3: 0}}, "station 1, which is drawn"),
        (tl.throughput(line(3)), {"at": {3: 1}}, "has neither"),
    ],
)
def test_a_wrong_view_is_refused(result, keywords, message):
    with pytest.raises(tl.InputError, match=message):
        tl.plot(result, **keywords)


def test_the_command_draws_what_the_library_does(tmp_path):
    result = tl.evaluate(networks.criss_cross(0.3, 1, 4), actions=lambda a, b, c: c > b, out=tmp_path / "run")
    files = keys(run("plot", tmp_path / "run", "--axes", "2,0", "--at", "1=3", "--json"))["files"]
    assert files == [str(tmp_path / "run" / name) for name in ("actions.png", "marginals.png")]
    tl.plot(result, axes=(2, 0), at=(0, 3, 0), out=tmp_path)
    assert (tmp_path / "actions.png").read_bytes() == (tmp_path / "run/actions.png").read_bytes()
    refused(run("plot", tmp_path / "run", "--at", "0,0,5"), "from 0 to 4")
