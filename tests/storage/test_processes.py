"""Results and checkpoints of processes, discounts and horizons. As a script, this writes the samples anew."""

import shutil
from contextlib import suppress
from pathlib import Path

import networks
import numpy as np
import pytest
import scipy.sparse as sp
from cli.running import CUSTOMERS, contents
from control.by_hand import CRITERIA, ByHand, figure, prove
from numpy.testing import assert_allclose, assert_array_equal
from storage.faults import before_each_change

import tandemlab as tl
from tandemlab.solvers.time import clock

SAMPLES = Path(__file__).parent / "samples"
LINE = tl.Line(
    stations=[{"rate": 8, "buffer": 2}, {"rate": 8, "buffer": 1, "service_scv": 0.5}], customers=CUSTOMERS
)


def workshop(**changes):
    """It has every form of array that a folder holds. The samples are of it, so it must stay as it is."""
    a, b = np.indices((5, 4))
    parts = {"rate": 1.0, "factors": [0, 1, 2, 2, 2], "cost": -0.5 * b, "allowed": (a + b) % 4 > 0} | changes
    events = [
        tl.Event(parts["rate"], (1, 0), diagonal=(1 + b / 4).ravel(), reward={0: np.arange(5.0, 0, -1)}),
        tl.Event(1.5, (-1, 1), {0: parts["factors"]}),
    ]
    server = {
        "rest": tl.Action(reward=sp.csr_array(0.25 * np.eye(5, 4))),
        "slow": tl.Action([tl.Event(1, (0, -1), reward=1)]),
        "fast": tl.Action([tl.Event(2, (0, -2))], -0.5 - np.arange(4) / 8, parts["allowed"]),
    }
    door = [tl.Action(), tl.Action([tl.Event(0.5, (-1, 0))], -0.25)]
    return tl.DecisionProcess((5, 4), events, parts["cost"], {"server": server, 7: door})


PROCESS, GIVEN = workshop(), {"server": lambda a, b: b > 0, 7: 1}
TASKS = {
    "ProcessOptimum": lambda **how: tl.optimize(PROCESS, **how),
    "ProcessEvaluation": lambda **how: tl.evaluate(PROCESS, actions=GIVEN, start=(1, 1), **how),
    "ProcessValue": lambda **how: tl.optimize(PROCESS, horizon=3, start=(1, 1), **how),
    "ProcessValue, given": lambda **how: tl.evaluate(PROCESS, actions=GIVEN, horizon=3, **how),
    "ProcessValue, discounted": lambda **how: tl.optimize(PROCESS, discount=0.1, **how),
    "LineValue": lambda **how: tl.optimize(LINE, horizon=1, start=(1, 1), **how),
    "LineValue, at a price": lambda **how: tl.evaluate(LINE, 500, horizon=1, **how),
    "LineValue, by state": lambda **how: tl.evaluate(
        LINE, prices=lambda a, b: 400 + 50 * a, horizon=1, **how
    ),
    "LineValue, discounted": lambda **how: tl.optimize(LINE, discount=0.1, **how),
}


def files(folder):
    return {path.name for path in folder.iterdir() if not path.name.startswith(".")}


def assert_same(stored, result):
    assert (type(stored), stored.to_dict(), str(stored)) == (type(result), result.to_dict(), str(result))
    assert stored.model.to_dict() == result.model.to_dict()
    assert stored.arrays().keys() == result.arrays().keys()
    for name, array in result.arrays().items():
        assert_array_equal(np.asarray(stored.arrays()[name]), np.asarray(array), strict=True)


def stop_once(task, out, chances=1, **how):
    asked = []
    with pytest.raises(tl.Stopped):
        task(out=out, stop=lambda: asked.append(1) or len(asked) >= chances, **how)


@pytest.mark.parametrize("name", TASKS)
def test_a_result_comes_back_as_it_was(name, tmp_path):
    result = TASKS[name](out=tmp_path / "out")
    assert type(result).__name__ == name.partition(",")[0]
    assert_same(stored := tl.load_result(tmp_path / "out"), result)
    tl.save_result(stored, tmp_path / "copy")
    assert_same(tl.load_result(tmp_path / "copy"), result)
    assert files(tmp_path / "out") == files(tmp_path / "copy")
    if name == "ProcessEvaluation":
        assert_allclose(np.concatenate(stored.marginals), np.concatenate(result.marginals), atol=1e-15)
    if getattr(result, "horizon", None):
        assert_allclose(stored.at(0.75).values, result.at(0.75).values, rtol=1e-12)


def test_a_stored_process_is_solved_again_even_into_its_own_folder(tmp_path):
    tl.optimize(PROCESS, out=tmp_path)
    stored, x = tl.load_result(tmp_path), np.sin(np.arange(20))
    assert_array_equal(ByHand(stored.model)(x), ByHand(PROCESS)(x))
    for asked in CRITERIA.values():
        prove(PROCESS, tl.optimize(stored.model, out=tmp_path, **asked))
        prove(
            PROCESS, tl.evaluate(stored.model, actions=stored.actions, out=tmp_path, **asked), optimal=False
        )


def test_a_stored_process_that_had_a_function_is_read_but_not_solved(tmp_path):
    process = workshop(cost=lambda region: -0.5 * np.ogrid[region][1])
    best = tl.optimize(process, horizon=1, out=tmp_path)
    assert_same(stored := tl.load_result(tmp_path), best)
    for again in (lambda: tl.optimize(stored.model), lambda: stored.at(0.5)):
        with pytest.raises(tl.InputError, match=r"had a function.*build the process in Python"):
            again()
    prove(PROCESS, tl.evaluate(process, actions=stored.actions, discount=1, out=tmp_path), optimal=False)


def test_a_process_without_arrays_or_decisions(tmp_path):
    best = tl.optimize(tl.DecisionProcess((3,), [tl.Event(1, (1,), reward=2)]), discount=1, out=tmp_path)
    assert files(tmp_path) == {"result.json", "values.npy"}
    assert_same(tl.load_result(tmp_path), best)


def test_stored_actions_go_by_the_names_that_their_decisions_have(tmp_path):
    actions = {(1, "slow"): tl.Action(), (1, "fast"): tl.Action([tl.Event(2, (-1,))], -0.1)}
    process = tl.DecisionProcess((4,), [tl.Event(1, (1,))], -np.arange(4), {("server", 1): actions})
    best = tl.optimize(process, out=tmp_path)
    assert tl.evaluate(process, actions=tl.load_result(tmp_path).actions).gain == pytest.approx(best.gain)


@pytest.mark.parametrize("name", ["actions", "process", "bias"])
def test_a_damaged_array_is_named(name, tmp_path):
    tl.optimize(PROCESS, out=tmp_path)
    np.save(tmp_path / f"{name}.npy", np.load(tmp_path / f"{name}.npy")[:-1])
    with pytest.raises(tl.InputError, match=f"{name}.npy is not the array"):
        tl.load_result(tmp_path)


def test_a_users_own_arrays_are_left_alone(tmp_path):
    own = {name: name.encode() for name in ("values.npy", "actions.npy", "process.npy")}
    for name, content in own.items():
        (tmp_path / name).write_bytes(content)
    for how in ({}, {"policy": "static"}, {"force": True}):
        tl.optimize(LINE, out=tmp_path, **how)
        assert own.items() <= contents(tmp_path).items()
    assert not files(tmp_path / "earlier-1") & own.keys()
    best = tl.optimize(LINE, discount=1, out=tmp_path)
    assert_same(tl.load_result(tmp_path), best)
    own["values.npy.kept"] = own.pop("values.npy")
    tl.optimize(LINE, out=tmp_path, force=True)
    assert own.items() <= contents(tmp_path).items() and "values.npy" not in files(tmp_path)


def test_one_kind_of_result_replaces_another(tmp_path):
    names = ["ProcessEvaluation", "ProcessValue", "ProcessOptimum", "ProcessValue, discounted"]
    results = [TASKS[name](out=tmp_path) for name in names]
    for number, result in enumerate(results, 1):
        folder = tmp_path / f"earlier-{number}" if number < 4 else tmp_path
        assert_same(tl.load_result(folder), result)
        assert {path.stem for path in folder.glob("*.npy")} == {*result.arrays(), "process"}
    with pytest.raises(tl.InputError, match="another model"):
        TASKS["LineValue"](out=tmp_path)
    assert_same(TASKS["LineValue"](out=tmp_path, force=True), tl.load_result(tmp_path))
    assert {path.stem for path in tmp_path.glob("*.npy")} == {"values", "policy"}
    tl.optimize(PROCESS, out=tmp_path, force=True)
    assert not list(tmp_path.glob("*.csv"))
    assert {path.stem for path in tmp_path.glob("*.npy")} == {"bias", "actions", "process"}


def test_a_kill_at_any_moment_of_a_replacement_leaves_one_whole_result(tmp_path):
    folder, moments = tmp_path / "run", []
    results = {type(r): r for r in (TASKS["ProcessValue"](out=folder), tl.optimize(LINE))}
    with before_each_change(lambda: moments.append(shutil.copytree(folder, tmp_path / str(len(moments))))):
        tl.save_result(results[tl.Optimum], folder, force=True)
    for moment in moments:
        assert_same(stored := tl.load_result(moment), results[type(stored)])
        tl.save_result(results[tl.Optimum], moment, force=True)
        assert files(moment) == files(folder)
    assert len(moments) > 5


NETWORK = networks.criss_cross(0.6, 1, 10)
LONGER = LINE.replace({"stations.*.buffer": 9})
RESUMED = {
    "optimize": lambda **how: tl.optimize(NETWORK, **how),
    "evaluate": lambda **how: tl.evaluate(NETWORK, actions=lambda a, b, c: c > 0, **how),
    "a line": lambda **how: tl.optimize(LONGER, **how),
    "a line at a price": lambda **how: tl.evaluate(LONGER, 500, **how),
}


def resumed(task, out, **how):
    """The result, and the number of stops on the way. Each run stops as soon as it has got further."""
    for stops in range(200):
        with suppress(tl.Stopped):
            return task(out=out, time_limit=0, **how), stops
    pytest.fail("the runs get no further")


@pytest.mark.parametrize("name", RESUMED)
@pytest.mark.parametrize(
    "asked", [{}, {"discount": 0.05}, {"horizon": 1, "tol": 1e-5}, {"horizon": 1e12}], ids=str
)
def test_stopping_at_every_chance_changes_no_answer(name, asked, tmp_path):
    direct = RESUMED[name](method="krylov", **asked)
    found, stops = resumed(RESUMED[name], tmp_path, method="krylov", **asked)
    assert stops >= 1 and "tandemlab-checkpoint" not in files(tmp_path)
    stepped = direct.method == "stepping"
    assert figure(found) == pytest.approx(
        figure(direct), rel=1e-12 if stepped else getattr(direct, "tol", 1e-8)
    )
    if stepped:
        assert found.value_bounds == pytest.approx(direct.value_bounds, rel=1e-12)
        assert_allclose(found.values, direct.values, rtol=1e-12)
    elif found.model is NETWORK and "horizon" not in asked:
        prove(NETWORK, found, optimal=name == "optimize")


def test_stops_in_a_horizon_that_settles_beyond_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(clock, "GREATEST_LIMIT", 2000)

    def task(**how):
        return tl.optimize(
            networks.speeds(1, [(2, 1), (4, 5)], 4), horizon=1000, tol=1e-4, method="krylov", **how
        )

    (found, stops), direct = resumed(task, tmp_path), task()
    assert (found.method, direct.method) == ("stepping", "stepping") and stops > 3
    assert found.value_bounds == pytest.approx(direct.value_bounds, rel=1e-12)


@pytest.mark.parametrize("chances", [2, 15])
@pytest.mark.parametrize("tol", [1e-3, 1e-9])
def test_a_horizon_resumes_at_another_tolerance(chances, tol, tmp_path):
    stop_once(TASKS["ProcessValue"], tmp_path, chances)
    prove(PROCESS, TASKS["ProcessValue"](out=tmp_path, tol=tol), tol=tol)


def by_first(region):
    return -0.5 * np.ogrid[region][0]


def by_second(region):
    return -0.5 * np.ogrid[region][1]


def square(reward):
    return tl.DecisionProcess(
        (5, 5), [tl.Event(1, (1, 0)), tl.Event(2, (-1, 1)), tl.Event(4, (0, -1))], reward
    )


@pytest.mark.parametrize(
    ("first", "second"),
    [
        pytest.param(PROCESS, workshop(rate=1 + 1e-15), id="a rate"),
        pytest.param(PROCESS, workshop(factors=[0, 1, 2, 2, 3]), id="a factor"),
        pytest.param(PROCESS, workshop(cost=-0.5 * np.eye(5, 4)), id="a reward"),
        pytest.param(PROCESS, workshop(allowed=np.eye(5, 4)), id="a condition"),
        pytest.param(square({0: range(5)}), square({1: range(5)}), id="an axis"),
        pytest.param(square(by_first), square(lambda region: 2 * by_first(region)), id="a function"),
        pytest.param(square(by_first), square(by_second), id="a function's axis"),
    ],
)
def test_a_changed_process_is_refused(first, second, tmp_path):
    stop_once(lambda **how: tl.optimize(first, horizon=3, **how), tmp_path, 3)
    with pytest.raises(tl.InputError, match="another model's unfinished work"):
        tl.optimize(second, horizon=3, out=tmp_path)
    tl.optimize(first, horizon=3, out=tmp_path)
    with pytest.raises(tl.InputError, match="result of another model"):
        tl.optimize(second, horizon=3, out=tmp_path)


def thresholds(server, door):
    return {"server": lambda a, b: b >= server, 7: lambda a, b: b >= door}


@pytest.mark.parametrize(
    "change",
    [
        pytest.param({"actions": thresholds(3, 2)}, id="one threshold"),
        pytest.param({"actions": thresholds(2, 2)}, id="two thresholds"),
        {"horizon": 4},
        {"start": (0, 1)},
        {"horizon": None, "discount": 3},
    ],
    ids=str,
)
def test_another_request_is_refused(change, tmp_path):
    asked = {"actions": thresholds(3, 1), "horizon": 3}
    stop_once(lambda **how: tl.evaluate(PROCESS, **asked, **how), tmp_path, 3)
    with pytest.raises(tl.InputError, match=r"another command's .* unfinished work"):
        tl.evaluate(PROCESS, **asked | change, out=tmp_path)


def test_the_same_actions_in_another_form_resume(tmp_path, caplog):
    stop_once(TASKS["ProcessValue, given"], tmp_path, 3)
    with caplog.at_level("INFO", "tandemlab"):
        found = tl.evaluate(
            workshop(), actions={7: np.ones(20), "server": [0, 1, 1, 1]}, horizon=3, out=tmp_path
        )
    assert "resuming" in caplog.text
    prove(PROCESS, found, optimal=False)


def write_samples():
    for name in ("process-1", "horizon-checkpoint-2"):
        shutil.rmtree(SAMPLES / name, ignore_errors=True)
    TASKS["ProcessValue"](out=SAMPLES / "process-1")
    stop_once(TASKS["ProcessValue"], SAMPLES / "horizon-checkpoint-2", 20)


def test_the_sample_of_a_result_opens():
    stored = tl.load_result(SAMPLES / "process-1")
    assert (stored.horizon, stored.start, list(stored.actions)) == (3, (1, 1), ["server", 7])
    assert stored.model.to_dict() == PROCESS.to_dict()
    prove(PROCESS, stored)
    prove(PROCESS, stored.at(2))


def test_the_sample_of_a_horizon_resumes_in_the_middle_of_its_march(tmp_path):
    out, afresh, later = shutil.copytree(SAMPLES / "horizon-checkpoint-2", tmp_path / "out"), [], []
    assert list(out.glob("*/*-slack.npy"))
    TASKS["ProcessValue"](progress=afresh.append)
    prove(PROCESS, TASKS["ProcessValue"](out=out, progress=later.append))
    assert len(later) < len(afresh)


if __name__ == "__main__":  # PYTHONPATH=tests:scripts python tests/storage/test_processes.py
    write_samples()
