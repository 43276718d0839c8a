"""Incremental forecasting models, as river estimators.

They are imported on first use, so that the options and the outlook load without numba or river.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .estimators.echo_state_network import EchoStateNetwork
    from .estimators.evolving_fuzzy import EvolvingFuzzy
    from .estimators.recursive_ridge import RecursiveRidge
    from .estimators.series_forecaster import SeriesForecaster

__all__ = ["EchoStateNetwork", "EvolvingFuzzy", "RecursiveRidge", "SeriesForecaster"]

_MODULES = {
    "EchoStateNetwork": "echo_state_network",
    "EvolvingFuzzy": "evolving_fuzzy",
    "RecursiveRidge": "recursive_ridge",
    "SeriesForecaster": "series_forecaster",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".estimators.{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
