"""The public names are frozen: a change here is a change of the interface."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest
from manual import ROOT

import tandemlab as tl
from tandemlab import analytic

TOP = """
    AccuracyWarning Action Allocation AverageReward Bounds Comparison ConvergenceError Customers
    DecisionProcess DiscreteTimeQueue Empirical Equilibrium Evaluation Event Exponential Gamma InputError
    KroneckerGenerator Line LineValue Lognormal Normal ObservableOptimum ObservableQueue Optimum
    PhaseTypeQueue Plan ProcessEvaluation ProcessOptimum ProcessValue Progress RuleOptimum Sensitivity
    SetupError StateArray StaticOptimum Station Stopped StorageError SweepResult TandemlabError Throughput
    TooLargeError Uniform Weibull allocate average_reward bounds compare evaluate export load load_result
    optimize plan plot read_column save_result sensitivity stationary sweep throughput transient
"""
ANALYTIC = """
    Bounds DisciplineGains DiscreteTimeResult ObservableResult PhaseTypeQueue StaticMeasures UnboundedOptimum
    balking_price best_buffer best_static_prices bounds critical_load discipline_gains
    discrete_time_equilibrium discrete_time_law discrete_time_optimum elasticity erlang_loss_price
    has_increasing_elasticity has_uniform_asymptotics holding_price holding_price_bounds limit_price mg1_price
    mm1m_price observable_approximate_gain observable_asymptotics observable_gain observable_optimum
    observable_prices observable_unrounded_threshold price_lower_bound price_trend reneging_price static_law
    static_measures unbounded_optimum
"""


@pytest.mark.parametrize(
    ("module", "names", "pages"),
    [(tl, TOP, ["library"]), (analytic, ANALYTIC, ["one-station", "library"])],
    ids=["tandemlab", "analytic"],
)
def test_the_names_are_these_and_each_is_documented(module, names, pages):
    assert sorted(module.__all__) == names.split()
    manual = "".join((ROOT / f"docs/{page}.md").read_text("utf-8") for page in pages)
    for name in module.__all__:
        value = getattr(module, name)
        assert callable(value) and value.__name__ == name
        assert value.__doc__, name
        assert name in dir(module)
        assert re.search(rf"`{name}[`(]", manual), name


def test_other_names_are_missing_in_the_usual_way():
    with pytest.raises(AttributeError, match="no attribute 'optimise'"):
        tl.optimise  # noqa: B018


def test_type_checkers_see_the_lazy_table():
    tree = ast.parse(Path(tl.__file__).read_text("utf-8"))
    (branch,) = (node for node in tree.body if isinstance(node, ast.If))
    # Only `import x as x` re-exports a name.
    seen = {(line.module, alias.name, alias.asname) for line in branch.body for alias in line.names}
    assert seen == {(f"tandemlab.{home}", name, name) for home, names in tl._PUBLIC.items() for name in names}


def test_importing_has_no_side_effects():
    program = """
import logging, signal, sys

def handlers():
    return [signal.getsignal(number) for number in signal.valid_signals()]

before = handlers()
import tandemlab
assert "numpy" not in sys.modules
from tandemlab import *
from tandemlab.analytic import *
assert not {"mpi4py", "petsc4py", "matplotlib", "click", "rich", "sparse"} & set(sys.modules)
assert handlers() == before
assert not logging.getLogger().handlers and not logging.getLogger("tandemlab").handlers
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
