"""The chances that the next value is higher, and lower.

They are the chance of any move, times the chance of each direction given a move. The first is a
running rate, kept apart for steps that follow a move and steps that follow none. The second is a
logistic regression on the served forecast, so without skill it is the base rate.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numeric.jit import kernel, layout, record
from ..numeric.types import Floats, Record
from ..numeric.vectors import clip

_MEMORY = 0.9998
_SLOPE_PRIOR = 1.6  # what normal errors of one scale would give
_PRIOR_WEIGHT = 4.0

_STATUS = layout(floats="ups downs slope information forecast up down", ints="moved")


class Direction(NamedTuple):
    status: Record  # `up` and `down` are the latest chances
    steps: Floats  # (2,): how many followed no move, and a move
    moves: Floats  # (2,): how many of those moved


def new_direction() -> Direction:
    return Direction(record(_STATUS, slope=_SLOPE_PRIOR), np.zeros(2), np.zeros(2))


@kernel
def predict(direction: Direction, forecast: float) -> None:
    """Set `up` and `down`, given the scaled forecast."""
    status = direction.status
    status.forecast = forecast
    moves = (direction.moves[status.moved] + 0.5) / (direction.steps[status.moved] + 1.0)
    odds = (status.ups + 10.0) / (status.downs + 10.0)
    if forecast != 0.0:
        odds *= math.exp(clip(status.slope * forecast, 8.0))
    status.up = moves * odds / (1.0 + odds)
    status.down = moves - status.up


@kernel
def learn(direction: Direction, change: float) -> None:
    status = direction.status
    moved = change != 0.0
    direction.steps[status.moved] = _MEMORY * direction.steps[status.moved] + 1.0
    direction.moves[status.moved] = max(_MEMORY * direction.moves[status.moved] + moved, 1e-9)
    status.moved = moved
    if not moved:
        return
    rose = change > 0.0
    status.ups = max(_MEMORY * status.ups + rose, 1e-9)
    status.downs = max(_MEMORY * status.downs + (not rose), 1e-9)
    if status.forecast != 0.0:  # one Newton step on the slope
        chance = status.up / (status.up + status.down)
        curvature = chance * (1.0 - chance) * status.forecast**2
        status.information = _MEMORY * status.information + curvature
        step = (rose - chance) * status.forecast / (status.information + _PRIOR_WEIGHT)
        status.slope = min(max(status.slope + step, 0.0), 20.0)
