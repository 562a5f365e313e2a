"""Every kind of result is an immutable value that survives JSON and pickle."""

import json
import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from enumerated import tandem

import tandemlab as tl
from tandemlab.examples import model_files
from tandemlab.results.registry import result_type

LINE = tandem([8, 8], [2, 1], 20, holding_cost=30)


def example(name):
    return tl.load(model_files()[name])


SOLVES = {
    "dynamic": lambda: tl.optimize(LINE),
    "static": lambda: tl.optimize(LINE, policy="static", choose_buffer=True),
    "evaluation": lambda: tl.evaluate(LINE, 500),
    "comparison": lambda: tl.compare(LINE),
    "unbounded comparison": lambda: tl.compare(example("two-classes")),
    "no law": lambda: tl.evaluate(example("general-service"), 5),
    "observable": lambda: tl.optimize(example("observable")),
    "discrete-time": lambda: tl.optimize(example("discrete-time")),
}


@pytest.fixture(params=SOLVES, scope="module")
def result(request):
    return SOLVES[request.param]()


def test_json_and_pickle_give_the_result_back(result):
    keys = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert keys == result.to_dict()
    rebuilt = result_type(type(result).__name__).from_dict(keys, result.model, result.arrays())
    uncached = {"_marginals": None}
    assert vars(rebuilt) | uncached == vars(result) | uncached
    if getattr(result, "marginals", None):
        np.testing.assert_allclose(np.concatenate(rebuilt.marginals), np.concatenate(result.marginals))
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.to_dict(), copy.model, set(copy.arrays())) == (keys, result.model, set(result.arrays()))
    np.testing.assert_array_equal(copy.policy, result.policy)


def test_results_are_immutable_and_brief(result):
    assert len(repr(result)) < 120
    with pytest.raises(FrozenInstanceError):
        result.seconds = 0
    with pytest.raises(TypeError):
        result.phase_seconds["kernels"] = 0
    with pytest.raises(ValueError, match="read-only"):
        np.asarray(result.policy)[0] = 0


def test_damaged_keys_are_refused():
    result = tl.compare(LINE)
    for keys, arrays in (
        ({}, result.arrays()),
        (result.to_dict(), {}),
        (result.to_dict() | {"static": 3}, result.arrays()),
    ):
        with pytest.raises(tl.InputError, match="Comparison"):
            tl.Comparison.from_dict(keys, LINE, arrays)


def test_keys_without_the_optional_ones_load():
    compared, evaluated = tl.compare(LINE, method="krylov"), tl.evaluate(LINE, 500, method="krylov")
    keys = compared.to_dict()
    keys["static"] = {key: keys["static"][key] for key in ("price", "gain", "gap")}
    static = tl.Comparison.from_dict(keys, LINE, compared.arrays()).static
    assert static == type(static)(compared.static.price, compared.static.gain, compared.static.gap)
    keys = evaluated.to_dict()
    assert keys.pop("gain_bounds")
    assert tl.Evaluation.from_dict(keys, LINE, evaluated.arrays()).gain_bounds is None
