"""Evaluating a stored optimum's prices, from its stored bias."""

import numpy as np
import pytest
from enumerated import tandem

import tandemlab as tl

LINE = tandem([8, 9, 7], [12] * 3, 18)


@pytest.fixture
def folder(tmp_path):
    tl.optimize(LINE, out=tmp_path / "run")
    return tmp_path / "run"


def cycles(prices, line=LINE):
    found = tl.evaluate(line, prices=prices, method="krylov")
    low, high = found.gain_bounds
    assert low <= tl.evaluate(line, prices=prices, method="direct").gain * (1 + 1e-13) <= high * (1 + 2e-13)
    assert high - low <= 1e-8 * low
    return found.cycles


def test_the_stored_bias_saves_its_cycles(folder):
    stored = {cycles(prices) for prices in (folder, folder / "policy.npy", tl.load_result(folder).policy)}
    assert len(stored) == 1 and stored.pop() < 0.7 * cycles(np.load(folder / "policy.npy"))


@pytest.mark.parametrize(
    "spoil", [lambda h: h * np.nan, lambda h: h * 1e200, lambda h: h[1:], lambda h: h > 0]
)
def test_a_useless_bias_is_passed_over(folder, spoil):
    np.save(folder / "bias.npy", spoil(np.load(folder / "bias.npy")))
    assert cycles(folder) == cycles(np.load(folder / "policy.npy"))


@pytest.mark.parametrize("constant", [1e11, 1e15, 1e17])
def test_a_constant_in_the_bias_does_not_widen_the_bracket(folder, constant):
    np.save(folder / "bias.npy", np.load(folder / "bias.npy") + constant)
    cycles(folder)


def test_the_bias_of_another_line_changes_no_answer(folder):
    cycles(folder, tandem([8, 9, 6.9], [12] * 3, 18))
