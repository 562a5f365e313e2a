"""Each format is loaded by the tool that it is for, and held against an enumerated chain."""

import io
import itertools
import json

import numpy as np
import pytest
import scipy.sparse as sp
from enumerated import event_matrix, line_chain, random_events, stationary_law
from exports.loading import matrix_formats, storm_gain

import tandemlab as tl
from tandemlab.storage.exports import drn, matrices
from tandemlab.storage.exports.folder import export

TRUCKS = tl.Customers(arrival_rate=20, reservation_price=tl.Exponential(500), prices=[400, 500, 700, 900])
VANS = tl.Customers(arrival_rate=5, reservation_price=tl.Uniform(0, 800), prices=[300, 600, 800])
LINE = tl.Line(
    stations=[
        tl.Station(rate=4, servers=2, buffer=2, holding_cost=30, join_probability=[1, 0.9, 0.7]),
        tl.Station(rate=9, buffer=2, holding_cost=12),
        tl.Station(rate=11, buffer=1),
    ],
    customers=[TRUCKS, VANS],
)
RENEGING = tl.Line(stations=tl.Station(rate=3, servers=2, buffer=6, reneging_rate=2), customers=TRUCKS)
# More states than one run, so that the runs must join up.
LONG = tl.Line(stations=[tl.Station(rate=8, buffer=n) for n in (30, 25, 20)], customers=TRUCKS)


@matrix_formats
def test_a_policy_gives_the_enumerated_chain_and_our_gain(tmp_path, name, load):
    best = tl.optimize(LINE)
    export(LINE, tmp_path, name, prices=np.asarray(best.policy))
    matrix, reward = load(tmp_path)
    true_matrix, true_reward = line_chain(LINE, np.nan_to_num(np.asarray(best.policy)))
    np.testing.assert_allclose(matrix.toarray(), true_matrix, rtol=1e-14)
    np.testing.assert_allclose(reward, true_reward, rtol=1e-13)
    assert stationary_law(matrix.toarray()) @ reward == pytest.approx(best.gain, rel=1e-8)


@matrix_formats
def test_runs_join_up_and_no_digit_is_lost(tmp_path, name, load):
    export(LONG, tmp_path, name, 612.3)
    matrix, reward = load(tmp_path)
    assert abs(matrix - LONG.generator(612.3).to_scipy()).max() < 1e-14
    ours = tl.evaluate(LONG, 612.3)
    assert np.asarray(ours.stationary).ravel() @ reward == pytest.approx(ours.gain, rel=1e-12)


LONG_STEPS = [
    tl.Event(0.3, (3, 0)),
    tl.Event(2, (-1, 5), {0: np.arange(6.0)}),
    tl.Event(1, (0, -6), diagonal=np.arange(42.0).reshape(6, 7)),
    tl.Event(9, (0, 7)),
]


@matrix_formats
def test_long_steps_are_written(tmp_path, name, load):
    with (tmp_path / f"generator.{name}").open("wb") as file:
        getattr(matrices, f"write_{name}_matrix")(file, tl.KroneckerGenerator((6, 7), LONG_STEPS))
    with (tmp_path / f"reward.{name.replace('npz', 'npy')}").open("wb") as file:
        getattr(matrices, f"write_{name.replace('npz', 'npy')}_vector")(file, (6, 7), np.ones(42).take)
    np.testing.assert_allclose(load(tmp_path)[0].toarray(), event_matrix((6, 7), LONG_STEPS), rtol=1e-14)


@pytest.mark.mpi
def test_long_steps_in_petsc_and_pydata_sparse():
    generator, true = tl.KroneckerGenerator((6, 7), LONG_STEPS), event_matrix((6, 7), LONG_STEPS)
    matrix = sp.csr_array(generator.to_petsc().getValuesCSR()[::-1], shape=true.shape)
    np.testing.assert_allclose(matrix.toarray(), true, rtol=1e-14)
    np.testing.assert_allclose(generator.to_sparse().todense(), true.reshape(6, 7, 6, 7), rtol=1e-14)


def test_the_state_order_is_stated(tmp_path):
    export(LONG, tmp_path, "npz", 500)
    table = np.loadtxt(tmp_path / "states.csv", delimiter=",", skiprows=1, dtype=int)
    assert table[:, 1:].tolist() == list(map(list, itertools.product(range(32), range(27), range(22))))
    strides = json.loads((tmp_path / "export.json").read_text())["strides"]
    assert (table[:, 1:] @ strides).tolist() == table[:, 0].tolist() == list(range(LONG.states))


@pytest.mark.parametrize(
    ("line", "price"), [(LINE, (450, 300)), (RENEGING, 500), (LINE, (0, 0)), (LONG, 900)]
)
def test_storm_finds_the_gain_of_a_price(tmp_path, line, price):
    export(line, tmp_path, "drn", price)
    assert storm_gain(tmp_path / "model.drn") == pytest.approx(tl.evaluate(line, price).gain, rel=1e-5)


def test_storm_reads_a_chain_that_stays_empty(tmp_path):
    line = tl.Line(stations=[tl.Station(rate=1, buffer=1, holding_cost=[7, 9])] * 2, customers=VANS)
    export(line, tmp_path, "drn", 800)
    assert storm_gain(tmp_path / "model.drn") == pytest.approx(-14)


OBSERVED = tl.Customers(arrival_rate=9, reservation_price=tl.Empirical([2, 3, 3, 8, 20]))


@pytest.mark.parametrize(
    "line",
    [
        LINE,
        RENEGING,
        tl.Line(stations=[tl.Station(rate_by_occupancy=[2, 3], buffer=3)] * 2, customers=OBSERVED),
        tl.Line(stations=[tl.Station(rate=8, buffer=n) for n in (6, 4, 4, 4, 2)], customers=TRUCKS),
    ],
)
def test_storm_finds_the_optimal_gain_of_the_decision_process(tmp_path, line):
    export(line, tmp_path, "drn")
    assert storm_gain(tmp_path / "model.drn", "max") == pytest.approx(tl.optimize(line).gain, rel=1e-5)


def test_storm_finds_the_mean_reward_of_any_chain(tmp_path):
    rng, shape = np.random.default_rng(5), (4, 3, 5)
    long_steps = [tl.Event(0.7, (3, 0, -2)), tl.Event(0.4, (0, -2, 4)), tl.Event(5, (0, 3, 0))]
    events, reward = random_events(rng, shape) + long_steps, rng.uniform(1, 2, shape)
    with (tmp_path / "chain.drn").open("wb") as file:
        drn.write_chain(file, tl.KroneckerGenerator(shape, events), reward)
    true = stationary_law(event_matrix(shape, events)) @ reward.ravel()
    assert storm_gain(tmp_path / "chain.drn") == pytest.approx(true, rel=1e-5)
    with pytest.raises(tl.InputError, match="shape"):
        drn.write_chain(io.BytesIO(), tl.KroneckerGenerator(shape, events), reward.T)
