"""The options of `msed`. Importing them does not import numba."""

from dataclasses import dataclass

from ..schedule import Schedule


@dataclass(frozen=True, kw_only=True)
class MultiscaleOptions(Schedule):
    """Multi-scale event detection (Salles 2023)."""
