"""From the variance that a horizon's summed squared steps imply, to that of its own error.

On ticks the two part ways, most of all in bursts, where moves cancel and the burst soon ends. So
the squared error over that variance is averaged at each of several levels of it, starting from a
rule that takes most of a burst out. Slower series have too few outcomes to learn it from, and no
need to.
"""

import math
from typing import NamedTuple

import numpy as np

from ..detail.structs import IN_FILLER
from ..numeric.batch import EVEN
from ..numeric.jit import kernel, layout, record
from ..numeric.types import Floats, Record

_LOWEST, _LEVELS = -3.0, 9  # of log variance above its mean, each one above the last
_SHOCK = 8.0  # a level
_SLOPE = -0.72  # of the log factor on the level, for uneven steps
_PRIOR, _MEMORY, _MEAN_RATE = 20.0, 100.0, 0.002  # in independent outcomes
_MOST, _MOST_DOUBTED = 100.0, 16.0  # variances that an outcome counts for

_STATUS = layout(floats="mean slope", ints="steps")


class Calibration(NamedTuple):
    status: Record
    ratios: Floats  # (_LEVELS,): summed, like their `weights`
    weights: Floats


def new_calibration() -> Calibration:
    return Calibration(record(_STATUS), np.zeros(_LEVELS), np.zeros(_LEVELS))


@kernel
def _place(state: Calibration, log_variance: float) -> tuple[float, int, float]:
    """The rule's factor, the level below, and how far it is to the next."""
    level = min(max(log_variance - state.status.mean, _LOWEST), _LOWEST + _LEVELS - 1.001)
    below = int(level - _LOWEST)
    return math.exp(state.status.slope * level), below, level - _LOWEST - below


@kernel
def _learned(state: Calibration, below: int, part: float) -> float:
    """A level with few outcomes leans on the ratio of all, unless a few large ones raised it."""
    ratios, weights = state.ratios, state.weights
    prior = _PRIOR * min((ratios.sum() + _PRIOR) / (weights.sum() + _PRIOR), 1.0)
    lower = (ratios[below] + prior) / (weights[below] + _PRIOR)
    upper = (ratios[below + 1] + prior) / (weights[below + 1] + _PRIOR)
    return float(lower + part * (upper - lower))


@kernel
def predict(state: Calibration, deviation: float, overlap: float, step: Record) -> float:
    """Take in the deviation of a forecast from that step, and return the factor on it."""
    status, log_variance = state.status, 2.0 * math.log(deviation)
    if step.caution != IN_FILLER:
        status.steps, status.slope = status.steps + 1, 0.0 if step.marks & EVEN else _SLOPE
        status.mean += max(1.0 / status.steps, _MEAN_RATE / overlap) * (log_variance - status.mean)
    rule, below, part = _place(state, log_variance)
    # Far beyond any burst lies a shock, of which nothing should be taken out.
    believed = min(max((_SHOCK - (log_variance - status.mean)) / 2.0, 0.0), 1.0)
    return float((rule * _learned(state, below, part)) ** (0.5 * believed))


@kernel
def learn(state: Calibration, deviation: float, error: float, weight: float, doubted: bool) -> None:
    """`deviation` is as it was before the factor."""
    rule, below, part = _place(state, 2.0 * math.log(deviation))
    most = (_MOST_DOUBTED if doubted else _MOST) * _learned(state, below, part)
    ratio = min(min(abs(error) / deviation, 1e6) ** 2 / rule, most)
    for level, share in ((below, weight * (1.0 - part)), (below + 1, weight * part)):
        kept = 1.0 - share / _MEMORY
        state.ratios[level] = max(kept * state.ratios[level] + share * ratio, 1e-100)
        state.weights[level] = kept * state.weights[level] + share


@kernel
def restart(state: Calibration) -> None:
    state.status.steps = 0
