"""The options of `tree`. Importing them does not import numba."""

from dataclasses import dataclass

from ..schedule import Schedule


@dataclass(frozen=True, kw_only=True)
class TreeOptions(Schedule):
    """Fuzzy decision trees (Silva 2021)."""
