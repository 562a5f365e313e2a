"""--discount and --horizon."""

import json
import re

import numpy as np
import pytest
from cli.running import keys, model_file, refused, run

import tandemlab as tl
from tandemlab.cli import main

CUSTOMERS = {"arrival_rate": 20, "reservation_price": {"distribution": "exponential", "mean": 15}}
REAL = {
    "stations": [
        {"rate": 4, "buffer": 3, "servers": 2, "holding_cost": 1},
        {"rate": 7, "buffer": 1, "service_scv": 0.5, "failure_rate": 0.05, "repair_rate": 0.5},
    ],
    "blocking": "after-service",
    "customers": [CUSTOMERS],
}
# From the chain of customers and servers, enumerated one by one.
VALUES = {
    "optimize --discount 0.2": 477.56672285621596,
    "evaluate --price 19 --discount 0.2": 459.5433437401639,
    "optimize --horizon 1.5": 153.44220610729207,
    "evaluate --price 19 --horizon 8": 727.7720651272547,
}


@pytest.fixture
def model(tmp_path):
    return model_file(tmp_path, **REAL)


@pytest.fixture
def printed(model, capsys):
    """Run a command in this process, which is quicker."""

    def command(words, *more):
        main._tandemlab.main(
            [*words.split(), str(model), *map(str, more)], "tandemlab", standalone_mode=False
        )
        return capsys.readouterr().out

    return command


@pytest.mark.parametrize("command", VALUES)
def test_keys_and_tables(command, printed):
    found, (name, size) = json.loads(printed(command, "--json")), command.split()[-2:]
    tol, (low, high) = 1e-6 if name == "--horizon" else 1e-8, found["value_bounds"]
    assert low * (1 - 1e-10) <= VALUES[command] <= high * (1 + 1e-10)
    assert high <= low * (1 + tol)
    assert (found["tol"], found[name[2:]], found["start"]) == (tol, float(size), [0, 0])
    assert "gain" not in found and found["warnings"] == []

    table = printed(command)
    assert max(map(len, table.splitlines())) <= 80
    assert re.search(rf"{name[2:].capitalize()} +{size}\b", table)
    shown = re.search(r"(Optimal value|Value) +([\d.]+), from an empty line", table)
    assert float(shown[2]) == pytest.approx(VALUES[command], rel=10 * tol)
    assert (shown[1] == "Optimal value") == ("Prices by the customers" in table) == ("optimize" in command)
    estimated = command == "optimize --horizon 1.5"
    assert ("Checked bracket" in table) == ("prices at time 0" in table) == (not found["proved"]) == estimated
    assert ("Proved bracket" in table) != estimated


@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_a_tolerance_that_is_given_holds_with_a_horizon(tol, printed):
    found = json.loads(printed(f"evaluate --price 19 --horizon 8 --json --tol {tol}"))
    assert found["tol"] == tol and np.ptp(found["value_bounds"]) <= tol * found["value"]


def test_a_folder_gives_its_prices_back(model, printed, tmp_path):
    best = keys(run("optimize", model, "--discount", 0.2, "--out", tmp_path / "out", "--json"))
    assert tl.load_result(tmp_path / "out").to_dict().items() <= best.items()
    assert np.load(tmp_path / "out/values.npy").flat[0] == best["value"]
    given = json.loads(printed("evaluate --discount 0.2 --json", "--prices", tmp_path / "out"))
    assert given["value"] == pytest.approx(VALUES["optimize --discount 0.2"], rel=1e-8)


def test_a_plan_for_a_horizon(printed):
    found = json.loads(printed("plan --horizon 1 --json --set stations.*.buffer=500"))
    line = tl.Line(**REAL).replace({"stations.*.buffer": 500})
    assert (found["method"], found["bytes_per_rank"]) == ("stepping", tl.plan(line, horizon=1).bytes_per_rank)
    assert max(map(len, printed("plan --horizon 1").splitlines())) <= 80


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("optimize --horizon 1 --policy static", "dynamic prices"),
        ("optimize --horizon 1 --discount 1", "not both"),
        ("evaluate --price 19 --discount 1 --quantiles 0.5", "long run"),
        ("optimize --discount 0", "above 0"),
        ("optimize --horizon nan", "0 or more"),
    ],
)
def test_refusals(command, words, printed):
    with pytest.raises(tl.InputError, match=words):
        printed(command)


def test_an_unbounded_queue_is_refused_with_advice_that_works(tmp_path):
    path = model_file(tmp_path, ["inf"])
    refused(done := run("optimize", path, "--discount", 1), "finitely many states")
    assert keys(run("optimize", path, "--discount", 1, *done.stderr.split()[-2:], "--json"))["states"] == 1002
