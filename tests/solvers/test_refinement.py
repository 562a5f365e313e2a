"""Laws that are refined in single precision, against elimination."""

from dataclasses import replace

import numpy as np
import pytest
from enumerated import tandem
from numpy.testing import assert_allclose

import tandemlab as tl
from tandemlab.solvers.multilevel.refinement import Refinement
from tandemlab.solvers.multilevel.tactics import FAST


@pytest.fixture
def rounds(monkeypatch):
    """What each round has returned."""
    found, one = [], Refinement.round
    monkeypatch.setattr(Refinement, "round", lambda *given: found.append(one(*given)) or found[-1])
    return found


def check_law(generator, **options):
    law = tl.stationary(generator, method="krylov", **options).gather()
    exact = tl.stationary(generator, method="direct", **options).gather()
    assert_allclose(law, exact, rtol=1e-7)
    return exact


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_probabilities_beyond_the_range_of_a_float_keep_their_digits(unit, rounds):
    line = tandem(unit * np.array([8, 9, 7]), [20] * 3, unit * 3.5)
    assert 1e-55 < check_law(line.generator(500)).min() < 1e-38
    assert len(rounds) >= (unit == 1) and None not in rounds


def test_a_law_that_no_float_can_span_is_left_to_doubles(rounds):
    assert check_law(tandem([8, 9, 7], [20] * 3, 0.5).generator(500)).min() < 1e-60
    assert not rounds


def test_transient_states_stay_empty(rounds):
    arrivals = tl.Event(7, (1, 0, 0), {0: np.arange(22) < 15})
    services = [tl.Event(8, (-1, 1, 0)), tl.Event(9, (0, -1, 1)), tl.Event(7, (0, 0, -1))]
    assert not check_law(tl.KroneckerGenerator((22,) * 3, [arrivals, *services]))[16:].any()
    assert rounds and None not in rounds


def test_a_round_that_fails_costs_no_digits(rounds, monkeypatch):
    monkeypatch.setattr("tandemlab.solvers.multilevel.refinement.FAST", replace(FAST, overcorrection=50))
    check_law(tandem([8, 9, 7], [20] * 3, 18).generator(500))
    assert set(rounds) == {None}
