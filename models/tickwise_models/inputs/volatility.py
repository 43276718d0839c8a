"""A causal estimate of the size of the next change, which one bad print cannot inflate for long.

It mixes a fast and a slow moving average of squared changes, each clipped before it is taken in.
A real jump in volatility is still followed, since the clip widens as the estimate grows.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numeric.jit import kernel, layout, record
from ..numeric.types import Floats, Record
from ..numeric.vectors import median

FIRST_MOVES = 9
MEDIAN_OF_SQUARE = 0.455  # of a standard normal

_AVERAGES = layout(
    floats="fast slow move fast_rate slow_rate fast_share clip floor kept_fast kept_slow kept_move",
    ints="steps moves fresh",
)


class Volatility(NamedTuple):
    averages: Record  # `move` averages only the changes that are not zero; `fresh` is after a surge
    first_moves: Floats  # squared; their median starts the averages


def new_volatility() -> Volatility:
    averages = record(
        _AVERAGES, fast_rate=0.08, slow_rate=0.005, fast_share=0.85, clip=5.0, floor=0.02
    )
    return Volatility(averages, np.zeros(FIRST_MOVES))


@kernel
def current(volatility: Volatility) -> float:
    """The standard deviation of the next change: zero until the series has moved."""
    a = volatility.averages
    variance = a.fast_share * a.fast + (1.0 - a.fast_share) * a.slow
    if a.fresh:  # so few moves may well be smaller than those to come
        variance *= 1.0 + 2.0 / a.steps
    # However long the series stands still, its next move will be about as large as the others.
    return math.sqrt(max(variance, a.floor * a.move))


@kernel
def learn(volatility: Volatility, change: float) -> None:
    a = volatility.averages
    square = change * change
    if square == 0.0 and a.moves == 0:
        return
    a.steps += 1
    if a.moves < FIRST_MOVES:
        if square > 0.0:
            volatility.first_moves[a.moves] = square
            a.moves += 1
            a.move = median(volatility.first_moves[: a.moves]) / MEDIAN_OF_SQUARE
        a.fast = a.slow = a.move * a.moves / a.steps
        return
    clipped = min(square, (a.clip * current(volatility)) ** 2)
    rate = max(a.fast_rate, 1.0 / a.steps) if a.fresh else a.fast_rate
    a.fast += rate * (clipped - a.fast)
    a.slow += max(a.slow_rate, 1.0 / a.steps) * (clipped - a.slow)
    if square > 0.0:
        a.move += rate * (min(square, a.clip**2 * a.move) - a.move)
    if a.slow < 1e-6 * a.move:  # decaying further would only reach slow, subnormal numbers
        a.slow = 1e-6 * a.move
    if a.fast < 1e-6 * a.move:
        a.fast = 1e-6 * a.move


@kernel
def surge(volatility: Volatility, variance: float, steps: int) -> None:
    """Start again from so many steps of that variance, since the past says nothing of the new."""
    a = volatility.averages
    a.fast = a.slow = a.move = variance
    a.steps, a.fresh = steps, True
    keep(volatility)


@kernel
def restart(volatility: Volatility) -> None:
    a = volatility.averages
    a.fast = a.slow = a.move = 0.0
    a.steps = a.moves = a.fresh = 0
    keep(volatility)


@kernel
def keep(volatility: Volatility) -> None:
    """Note the averages before a change that may have to be taken back."""
    a = volatility.averages
    a.kept_fast, a.kept_slow, a.kept_move = a.fast, a.slow, a.move


@kernel
def take_back(volatility: Volatility) -> None:
    a = volatility.averages
    a.fast, a.slow, a.move = a.kept_fast, a.kept_slow, a.kept_move
