"""Incremental forecasting models, as river estimators.

They are imported on first use, so that options and plain data load without numba or river.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from . import moved

if TYPE_CHECKING:
    from .estimators.echo_state_network import EchoStateNetwork
    from .estimators.evolved_tsk import EvolvedTSK
    from .estimators.evolving_fuzzy import EvolvingFuzzy
    from .estimators.fuzzy_decision_tree import FuzzyDecisionTree
    from .estimators.recursive_ridge import RecursiveRidge
    from .estimators.series_forecaster import SeriesForecaster
    from .msed.detection import detect_events

__all__ = [
    "EchoStateNetwork",
    "EvolvedTSK",
    "EvolvingFuzzy",
    "FuzzyDecisionTree",
    "RecursiveRidge",
    "SeriesForecaster",
    "detect_events",
]

_MODULES = {
    "EchoStateNetwork": "estimators.echo_state_network",
    "EvolvedTSK": "estimators.evolved_tsk",
    "FuzzyDecisionTree": "estimators.fuzzy_decision_tree",
    "EvolvingFuzzy": "estimators.evolving_fuzzy",
    "RecursiveRidge": "estimators.recursive_ridge",
    "SeriesForecaster": "estimators.series_forecaster",
    "detect_events": "msed.detection",
}

moved.install()


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
