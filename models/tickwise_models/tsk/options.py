"""The options of `tsk`. Importing them does not import numba."""

from dataclasses import dataclass

from ..schedule import Schedule


@dataclass(frozen=True, kw_only=True)
class TskOptions(Schedule):
    """A Takagi-Sugeno-Kang system whose sets are evolved."""
