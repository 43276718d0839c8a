"""The report of a backtest."""

from .document import render

__all__ = ["render"]
