"""`help()` of every public call lists and explains each of its parameters."""

import inspect
import re
import subprocess
import sys

import pytest

import tandemlab as tl
from tandemlab import analytic
from tandemlab.results.types import Result

# Users get these, as they do results and errors, and never construct them.
RETURNED = """
    AverageReward Bounds DisciplineGains DiscreteTimeResult ObservableResult Plan Progress StateArray
    StaticMeasures SweepResult UnboundedOptimum
"""
ONLY_THE_MODEL = (["line"], ["model"], ["queue"])


def public_calls():
    """By qualified name, so that a method which several classes inherit comes once."""
    calls = []
    for module in (tl, analytic):
        for name in module.__all__:
            value = getattr(module, name)
            if not inspect.isclass(value):
                calls.append(value)
                continue
            if not issubclass(value, Result | Exception) and name not in RETURNED.split():
                calls.append(value)
            calls += [
                member
                for key, member in inspect.getmembers(value)
                if not key.startswith("_")
                and (inspect.isfunction(member) or inspect.ismethod(member))
                and member.__module__.startswith("tandemlab.")
            ]
    return {call.__qualname__: call for call in calls}


CALLS = public_calls()


def parameters(call):
    return [
        name
        for name, parameter in inspect.signature(call).parameters.items()
        if name not in ("self", "cls")
        and parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]


def entries(call):
    """Each name in the Parameters section with its meaning. Names may share an entry, as in "low, high"."""
    opening, heading, rest = (inspect.getdoc(call) or "").partition("\n\nParameters\n----------\n")
    if not heading:
        return []
    assert ">>>" not in opening
    found = [entry.partition("\n") for entry in re.split(r"\n(?! )", rest.partition("\n\n")[0])]
    return [(name, " ".join(meaning.split())) for names, _, meaning in found for name in names.split(", ")]


def test_functions_classes_and_methods_are_found():
    some = "optimize static_law Station Line.replace PolicyResult.price_at StateArray.at StateArray.of"
    assert set(some.split()) <= CALLS.keys()


@pytest.mark.parametrize("name", CALLS)
def test_each_parameter_is_explained_and_no_other(name):
    wanted, listed = parameters(CALLS[name]), entries(CALLS[name])
    if listed or wanted not in ONLY_THE_MODEL:
        assert sorted(key for key, _ in listed) == sorted(wanted)
    assert all(meaning for _, meaning in listed)


@pytest.mark.parametrize("keyword", ["time_limit", "stop"])
def test_only_a_call_with_a_folder_is_said_to_need_one(keyword):
    assert "`out`" in dict(entries(tl.optimize))[keyword]
    assert "`out`" not in dict(entries(tl.average_reward))[keyword]


def test_the_calls_load_without_docstrings():
    program = "from tandemlab import *; print(optimize.__doc__, average_reward.__doc__)"
    command = [sys.executable, "-B", "-OO", "-c", program]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout, done.stderr) == (0, "None None\n", "")
