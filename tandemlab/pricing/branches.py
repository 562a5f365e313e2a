"""The solves that `dispatch` chooses between. Each is imported on first use, which keeps start-up short."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tandemlab.lazy import lazy_names

_HOMES = {
    "pricing.comparison": ["comparison"],
    "pricing.dynamic.optimum": ["dynamic_optimum"],
    "pricing.evaluation": ["measure"],
    "pricing.one_station.evaluation": ["station_evaluation"],
    "pricing.one_station.unbounded": ["unbounded_dynamic_optimum"],
    "pricing.one_station.waiting": ["waiting_evaluation", "waiting_optimum"],
    "pricing.rule.optimum": ["rule_optimum"],
    "pricing.sojourn.evaluation": ["sojourn_evaluation"],
    "pricing.static.buffer": ["buffer_optimum"],
    "pricing.static.optimum": ["static_optimum"],
    "pricing.timed": ["timed_evaluation", "timed_optimum"],
}

if TYPE_CHECKING:
    from tandemlab.pricing.comparison import comparison as comparison
    from tandemlab.pricing.dynamic.optimum import dynamic_optimum as dynamic_optimum
    from tandemlab.pricing.evaluation import measure as measure
    from tandemlab.pricing.one_station.evaluation import station_evaluation as station_evaluation
    from tandemlab.pricing.one_station.unbounded import unbounded_dynamic_optimum as unbounded_dynamic_optimum
    from tandemlab.pricing.one_station.waiting import waiting_evaluation as waiting_evaluation
    from tandemlab.pricing.one_station.waiting import waiting_optimum as waiting_optimum
    from tandemlab.pricing.rule.optimum import rule_optimum as rule_optimum
    from tandemlab.pricing.sojourn.evaluation import sojourn_evaluation as sojourn_evaluation
    from tandemlab.pricing.static.buffer import buffer_optimum as buffer_optimum
    from tandemlab.pricing.static.optimum import static_optimum as static_optimum
    from tandemlab.pricing.timed import timed_evaluation as timed_evaluation
    from tandemlab.pricing.timed import timed_optimum as timed_optimum
else:
    __all__, __getattr__, __dir__ = lazy_names(globals(), _HOMES)
