"""Quantiles of the scaled errors, from a running estimate of their whole distribution.

It is kept as the share of errors below each point of a grid. So any level can be asked for at any
time, quantiles never cross, and each tail has its own shape.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from ..numeric.jit import kernel, layout, record
from ..numeric.types import Floats, Record

_GRID = 0.7 * np.sinh(np.linspace(-4.3, 4.3, 64))  # finest near zero, and out to 26
_PRIOR, _PRIOR_FREEDOM = 100.0, 5  # so many errors from Student's t
_MEMORY = 1000.0  # errors

_STATUS = layout(floats="errors")


class Levels(NamedTuple):
    levels: Floats
    scaled: Floats  # their latest quantiles


class Quantiles(NamedTuple):
    status: Record
    shares: Floats  # (grid,)
    scratch: Levels


def new_quantiles(levels: tuple[float, ...]) -> Quantiles:
    shares = stdtr(_PRIOR_FREEDOM, _GRID * np.sqrt(_PRIOR_FREEDOM / (_PRIOR_FREEDOM - 2)))
    wanted = Levels(np.array(levels, float), np.zeros(len(levels)))
    return Quantiles(record(_STATUS, errors=_PRIOR), shares, wanted)


@kernel
def learn(state: Quantiles, error: float, weight: float) -> None:
    state.status.errors = min(state.status.errors + weight, _MEMORY)
    rate, shares = weight / state.status.errors, state.shares
    for j in range(len(shares)):  # a share never quite reaches 0, since subnormals are slow
        shares[j] += rate * ((1.0 if error <= _GRID[j] else 1e-12) - shares[j])


@kernel
def predict(state: Quantiles) -> None:
    """Each is rounded as it will be published, so that all its readers get the same number."""
    shares, wanted = state.shares, state.scratch
    for k in range(len(wanted.levels)):
        level, below, stride = wanted.levels[k], 0, len(_GRID) // 2
        while stride:
            below += stride * (shares[below + stride] < level)
            stride //= 2
        below = min(below, len(_GRID) - 2)
        part = (level - shares[below]) / max(shares[below + 1] - shares[below], 1e-12)
        scaled = _GRID[below] + min(max(part, 0.0), 1.0) * (_GRID[below + 1] - _GRID[below])
        wanted.scaled[k] = np.float32(max(scaled, wanted.scaled[k - 1]) if k else scaled)
