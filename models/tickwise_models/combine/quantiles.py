"""Quantiles and expected shortfalls of the scaled errors, from their running distribution.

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
_OUTSIDE = 1.15  # an error beyond the grid is taken to lie a point further
_MARGIN = 1e-6

_STATUS = layout(floats="errors")


class Levels(NamedTuple):
    levels: Floats
    scaled: Floats  # their latest quantiles
    shortfalls: Floats


class Bounds(NamedTuple):
    """An interval, in deviations from the forecast."""

    lower: float
    upper: float
    misses: float  # the share that it allows


class Errors(NamedTuple):
    status: Record
    shares: Floats  # (grid,)


class Quantiles(NamedTuple):
    status: Record
    shares: Floats  # (grid,)
    scratch: Levels


def new_errors() -> Errors:
    shares = stdtr(_PRIOR_FREEDOM, _GRID * np.sqrt(_PRIOR_FREEDOM / (_PRIOR_FREEDOM - 2)))
    return Errors(record(_STATUS, errors=_PRIOR), shares)


def new_quantiles(levels: tuple[float, ...]) -> Quantiles:
    wanted = Levels(np.array(levels, float), np.zeros(len(levels)), np.zeros(len(levels)))
    return Quantiles(*new_errors(), wanted)


@kernel
def learn(state: Errors, error: float, weight: float) -> None:
    state.status.errors = min(state.status.errors + weight, _MEMORY)
    rate, shares = weight / state.status.errors, state.shares
    for j in range(len(shares)):  # a share never quite reaches 0, since subnormals are slow
        shares[j] += rate * ((1.0 if error <= _GRID[j] else 1e-12) - shares[j])


@kernel
def quantile(shares: Floats, level: float) -> tuple[float, int]:
    """It, and the last point of the grid below it."""
    below, stride = 0, len(_GRID) // 2
    while stride:
        below += stride * (shares[below + stride] < level)
        stride //= 2
    below = min(below, len(_GRID) - 2)
    part = (level - shares[below]) / max(shares[below + 1] - shares[below], 1e-12)
    return _GRID[below] + min(max(part, 0.0), 1.0) * (_GRID[below + 1] - _GRID[below]), below


@kernel
def _beyond(shares: Floats, level: float, at: float, below: int) -> tuple[float, float]:
    """The mean and the variance of the errors beyond a quantile, in its own tail."""
    if level <= 0.5:
        first, stop, whole = 0, below, level
        edge, outside = _OUTSIDE * _GRID[0], min(shares[0], level)
        middle, part = (_GRID[below] + at) / 2, max(level - shares[below], 0.0)
    else:
        first, stop, whole = below + 1, len(_GRID) - 1, 1.0 - level
        edge, outside = _OUTSIDE * _GRID[-1], min(1.0 - shares[-1], whole)
        middle, part = (_GRID[below + 1] + at) / 2, max(shares[below + 1] - level, 0.0)
    total, square = outside * edge + part * middle, outside * edge**2 + part * middle**2
    for j in range(first, stop):
        middle = (_GRID[j] + _GRID[j + 1]) / 2
        part = (shares[j + 1] - shares[j]) * middle
        total, square = total + part, square + part * middle
    return total / whole, square / whole - (total / whole) ** 2


@kernel
def predict(shares: Floats, wanted: Levels, bounds: Bounds, tilt: float, convexity: float) -> None:
    """Each is rounded as it will be published, so that all its readers get the same number.

    The errors were learned over a `tilt` like this one. `convexity` is the deviation if they are
    of logarithms, whose mean is not that of the values.
    """
    for k in range(len(wanted.levels)):
        level = wanted.levels[k]
        found, below = quantile(shares, level)
        mean, variance = _beyond(shares, level, found, below)
        found, mean, variance = tilt * found, tilt * mean, tilt**2 * variance
        scaled = _beside(bounds, level, found)
        scaled = max(scaled, wanted.scaled[k - 1]) if k else scaled
        mean += scaled - found + 0.5 * min(convexity, 0.3) * variance
        mean = min(mean, scaled) if level <= 0.5 else max(mean, scaled)
        wanted.scaled[k] = np.float32(scaled)
        wanted.shortfalls[k] = np.float32(max(mean, wanted.shortfalls[k - 1]) if k else mean)


@kernel
def _beside(bounds: Bounds, level: float, found: float) -> float:
    """A quantile that is rarer than a miss on its side lies outside the interval, and one that is
    as common as any miss lies inside. The margin outlasts the rounding.
    """
    tail = min(level, 1.0 - level)
    if tail > bounds.misses - 1e-9:
        return float(
            min(max(found, (1.0 - _MARGIN) * bounds.lower), (1.0 - _MARGIN) * bounds.upper)
        )
    if tail > bounds.misses / 2 - 1e-9:
        return found
    if level < 0.5:
        return float(min(found, (1.0 + _MARGIN) * bounds.lower))
    return float(max(found, (1.0 + _MARGIN) * bounds.upper))
