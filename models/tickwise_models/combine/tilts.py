"""A factor on the interval and the tails, so that they hold in each state and not only on average.

It is tracked as the width is, on the misses (Gibbs, Cherian and Candès 2025): one slope on how far
the volatility is from its usual. Forecasts that span a break have a slope of their own, and an
offset for each weekday, since news keeps to some nights.
"""

import math
from typing import NamedTuple

import numpy as np

from ..detail.structs import IN_FILLER
from ..numeric.jit import kernel, layout
from ..numeric.types import Floats, Record, Records
from ..numeric.vectors import clip, smooth

_FIRST_SLOPE = -0.04  # some of what makes a volatility unusual is the noise of its estimate
_SLOPE_RATE, _WEEKDAY_RATE = 0.003, 0.03
_USUAL_RATE = 0.0005
_MOST = 0.7  # of the factor's logarithm

# The `mean` and the `variance` are those of log volatility.
_LEVEL = layout(floats="mean variance slope outcomes", ints="steps")


class Tilts(NamedTuple):
    levels: Records  # (2,): within a session, and over a break
    weekdays: Floats  # (7,), summing to 0


def new_tilts() -> Tilts:
    levels = np.zeros(2, _LEVEL)
    levels["slope"] = _FIRST_SLOPE
    return Tilts(levels, np.zeros(7))


@kernel
def predict(tilts: Tilts, latest: Record, plain: float) -> float:
    """Take in a forecast's deviation with no season or break, and return its factor."""
    level, size = tilts.levels[min(latest.across, 1)], math.log(plain)
    if latest.caution != IN_FILLER:
        level.steps += 1
        rate = max(1.0 / level.steps, _USUAL_RATE)
        level.mean += rate * (size - level.mean)
        level.variance = smooth(level.variance, (size - level.mean) ** 2, rate)
    distance = (size - level.mean) / math.sqrt(level.variance + 1e-4)
    # Of a volatility far beyond the usual nothing has been learned, and it is no noise.
    latest.unusual = clip(distance, max(min(2.0, 4.5 - abs(distance)), 0.0))
    tilt = level.slope * latest.unusual + (
        tilts.weekdays[latest.across - 1] if latest.across else 0.0
    )
    return math.exp(clip(tilt, _MOST))


@kernel
def learn(tilts: Tilts, then: Record, weight: float, missed: bool, aim: float) -> None:
    """`aim` is the interval's level."""
    level, weekdays = tilts.levels[min(then.across, 1)], tilts.weekdays
    error = weight * (missed - (1.0 - aim)) * math.sqrt(0.05 / (1.0 - aim))
    level.outcomes += weight
    rate = max(_SLOPE_RATE, 0.2 / math.sqrt(level.outcomes + 100.0))
    level.slope = clip(level.slope + rate * error * then.unusual, _MOST / 2)
    if not then.across:
        return
    own = then.across - 1
    moved = clip(weekdays[own] + _WEEKDAY_RATE * error, _MOST / 2) - weekdays[own]
    for day in range(7):
        weekdays[day] += moved * ((day == own) - 1 / 7)


@kernel
def steadiness(tilts: Tilts) -> float:
    """From 1 for a series whose volatility has hardly varied, to 0 for one like a real market's."""
    return min(max((0.25 - math.sqrt(tilts.levels[0].variance)) / 0.1, 0.0), 1.0)


@kernel
def restart(tilts: Tilts) -> None:
    for level in tilts.levels:
        level.steps = 0
