"""Certified pricing of tandem queueing lines, and control of any queueing network on a box."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tandemlab.lazy import lazy_names

__version__ = "0.3.0"

_PUBLIC = {
    "analytic.matrix_geometric.bounds": ["Bounds", "bounds"],
    "analytic.matrix_geometric.phase_type": ["PhaseTypeQueue"],
    "chain.arrays": ["StateArray"],
    "chain.events": ["Event"],
    "chain.generator": ["KroneckerGenerator"],
    "errors": [
        "AccuracyWarning",
        "ConvergenceError",
        "InputError",
        "SetupError",
        "Stopped",
        "StorageError",
        "TandemlabError",
        "TooLargeError",
    ],
    "demand.customers": ["Customers"],
    "demand.distributions": [
        "Empirical",
        "Exponential",
        "Gamma",
        "Lognormal",
        "Normal",
        "Uniform",
        "Weibull",
    ],
    "model.line": ["Line"],
    "model.process": ["Action", "DecisionProcess"],
    "results.processes": ["ProcessEvaluation", "ProcessOptimum", "ProcessValue"],
    "results.timed": ["LineValue"],
    "api.transient": ["transient"],
    "model.queues": ["DiscreteTimeQueue", "ObservableQueue"],
    "reading.spreadsheets.columns": ["read_column"],
    "reading.reader": ["load"],
    "model.station": ["Station"],
    "api.evaluate": ["evaluate"],
    "api.pricing": ["compare", "optimize"],
    "api.export": ["export"],
    "api.plot": ["plot"],
    "api.sweep": ["sweep"],
    "design.sweep": ["SweepResult"],
    "api.allocate": ["allocate"],
    "results.allocation": ["Allocation"],
    "api.plan": ["plan"],
    "results.plan": ["Plan"],
    "api.sensitivity": ["sensitivity"],
    "results.sensitivity": ["Sensitivity"],
    "api.throughput": ["throughput"],
    "results.rule": ["RuleOptimum"],
    "results.throughput": ["Throughput"],
    "results.types": [
        "Comparison",
        "Equilibrium",
        "Evaluation",
        "ObservableOptimum",
        "Optimum",
        "StaticOptimum",
    ],
    "api.chains": ["AverageReward", "average_reward", "stationary"],
    "solvers.job": ["Progress"],
    "api.results": ["load_result", "save_result"],
}

if TYPE_CHECKING:
    from tandemlab.analytic.matrix_geometric.bounds import Bounds as Bounds
    from tandemlab.analytic.matrix_geometric.bounds import bounds as bounds
    from tandemlab.analytic.matrix_geometric.phase_type import PhaseTypeQueue as PhaseTypeQueue
    from tandemlab.api.allocate import allocate as allocate
    from tandemlab.api.chains import AverageReward as AverageReward
    from tandemlab.api.chains import average_reward as average_reward
    from tandemlab.api.chains import stationary as stationary
    from tandemlab.api.evaluate import evaluate as evaluate
    from tandemlab.api.export import export as export
    from tandemlab.api.plan import plan as plan
    from tandemlab.api.plot import plot as plot
    from tandemlab.api.pricing import compare as compare
    from tandemlab.api.pricing import optimize as optimize
    from tandemlab.api.results import load_result as load_result
    from tandemlab.api.results import save_result as save_result
    from tandemlab.api.sensitivity import sensitivity as sensitivity
    from tandemlab.api.sweep import sweep as sweep
    from tandemlab.api.throughput import throughput as throughput
    from tandemlab.api.transient import transient as transient
    from tandemlab.chain.arrays import StateArray as StateArray
    from tandemlab.chain.events import Event as Event
    from tandemlab.chain.generator import KroneckerGenerator as KroneckerGenerator
    from tandemlab.demand.customers import Customers as Customers
    from tandemlab.demand.distributions import Empirical as Empirical
    from tandemlab.demand.distributions import Exponential as Exponential
    from tandemlab.demand.distributions import Gamma as Gamma
    from tandemlab.demand.distributions import Lognormal as Lognormal
    from tandemlab.demand.distributions import Normal as Normal
    from tandemlab.demand.distributions import Uniform as Uniform
    from tandemlab.demand.distributions import Weibull as Weibull
    from tandemlab.design.sweep import SweepResult as SweepResult
    from tandemlab.errors import AccuracyWarning as AccuracyWarning
    from tandemlab.errors import ConvergenceError as ConvergenceError
    from tandemlab.errors import InputError as InputError
    from tandemlab.errors import SetupError as SetupError
    from tandemlab.errors import Stopped as Stopped
    from tandemlab.errors import StorageError as StorageError
    from tandemlab.errors import TandemlabError as TandemlabError
    from tandemlab.errors import TooLargeError as TooLargeError
    from tandemlab.model.line import Line as Line
    from tandemlab.model.process import Action as Action
    from tandemlab.model.process import DecisionProcess as DecisionProcess
    from tandemlab.model.queues import DiscreteTimeQueue as DiscreteTimeQueue
    from tandemlab.model.queues import ObservableQueue as ObservableQueue
    from tandemlab.model.station import Station as Station
    from tandemlab.reading.reader import load as load
    from tandemlab.reading.spreadsheets.columns import read_column as read_column
    from tandemlab.results.allocation import Allocation as Allocation
    from tandemlab.results.plan import Plan as Plan
    from tandemlab.results.processes import ProcessEvaluation as ProcessEvaluation
    from tandemlab.results.processes import ProcessOptimum as ProcessOptimum
    from tandemlab.results.processes import ProcessValue as ProcessValue
    from tandemlab.results.rule import RuleOptimum as RuleOptimum
    from tandemlab.results.sensitivity import Sensitivity as Sensitivity
    from tandemlab.results.throughput import Throughput as Throughput
    from tandemlab.results.timed import LineValue as LineValue
    from tandemlab.results.types import Comparison as Comparison
    from tandemlab.results.types import Equilibrium as Equilibrium
    from tandemlab.results.types import Evaluation as Evaluation
    from tandemlab.results.types import ObservableOptimum as ObservableOptimum
    from tandemlab.results.types import Optimum as Optimum
    from tandemlab.results.types import StaticOptimum as StaticOptimum
    from tandemlab.solvers.job import Progress as Progress
else:
    __all__, __getattr__, __dir__ = lazy_names(globals(), _PUBLIC)
