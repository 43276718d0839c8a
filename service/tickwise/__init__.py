"""Streaming, explained, exactly-once forecasts for live market ticks.

The names here, and the answers in `tickwise.schemas`, are the whole public Python interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import ConfigError, FileError, ServiceError, TickwiseError

if TYPE_CHECKING:
    from .client import Client
    from .studies.backtest.run import Backtest
    from .studies.library import backtest, read

__all__ = [
    "Backtest",
    "Client",
    "ConfigError",
    "FileError",
    "ServiceError",
    "TickwiseError",
    "backtest",
    "read",
]

# Imported on first use: a bot that wants the client should not wait for numba.
_HOMES = {
    "Backtest": "studies.backtest.run",
    "Client": "client",
    "backtest": "studies.library",
    "read": "studies.library",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
