"""The chances that the next value is higher, and lower.

They are the chance of any move, times the chance of each direction given a move. The first is a
running rate, kept apart for steps that follow a move and steps that follow none. The second is a
logistic regression on the served forecast, so without skill it is the base rate.

Where a book or a horizon is forecast, a strong forecast also means that a move is likely. There the
rate is kept apart by the forecast's strength instead.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numeric.jit import kernel, layout, record
from ..numeric.types import Floats, Record
from ..numeric.vectors import clip
from .outcome import Outcome

_MEMORY = 0.9998
_SLOPE_PRIOR = 1.6  # what normal errors of one scale would give
_PRIOR_WEIGHT = 4.0

CASES = 10  # no move and a move, then strengths that each are twice the one before
_WEAKEST = 1 / 128

# `case` is the index of the rate that the latest chances came from.
_STATUS = layout(floats="ups downs slope information forecast up down", ints="moved case")


class Direction(NamedTuple):
    status: Record  # `up` and `down` are the latest chances
    steps: Floats  # (CASES,): how many there were of each
    moves: Floats  # (CASES,): how many of those moved


def new_direction() -> Direction:
    return Direction(record(_STATUS, slope=_SLOPE_PRIOR), np.zeros(CASES), np.zeros(CASES))


@kernel
def predict(direction: Direction, forecast: float, by_strength: bool) -> None:
    """Set `up` and `down`, given the scaled forecast."""
    status = direction.status
    case, bound = 2 if by_strength else status.moved, _WEAKEST
    while by_strength and case < CASES - 1 and abs(forecast) > bound:
        case, bound = case + 1, 2.0 * bound
    moves = (direction.moves[case] + 0.5) / (direction.steps[case] + 1.0)
    if by_strength:
        forecast = clip(forecast / moves, 2.0)  # the expected move, if there is one
    status.forecast, status.case = forecast, case
    even = 40.0 if by_strength else 10.0  # moves each way, before any has been seen
    odds = (status.ups + even) / (status.downs + even)
    if forecast != 0.0:
        odds *= math.exp(clip(status.slope * forecast, 8.0))
    status.up = moves * odds / (1.0 + odds)
    status.down = moves - status.up


@kernel
def learn(direction: Direction, outcome: Outcome, made: Record) -> None:
    """`made` is the status as it was when this outcome was forecast."""
    status, case, weight = direction.status, made.case, outcome.weight
    moved, kept = outcome.change != 0.0, 1.0 - weight * (1.0 - _MEMORY)
    direction.steps[case] = kept * direction.steps[case] + weight
    direction.moves[case] = max(kept * direction.moves[case] + weight * moved, 1e-9)
    status.moved = moved
    if not moved:
        return
    rose = outcome.change > 0.0
    status.ups = max(kept * status.ups + weight * rose, 1e-9)
    status.downs = max(kept * status.downs + weight * (not rose), 1e-9)
    if made.forecast != 0.0:  # one Newton step on the slope
        chance = made.up / (made.up + made.down)
        curvature = weight * chance * (1.0 - chance) * made.forecast**2
        status.information = kept * status.information + curvature
        step = weight * (rose - chance) * made.forecast / (status.information + _PRIOR_WEIGHT)
        status.slope = min(max(status.slope + step, 0.0), 20.0)
