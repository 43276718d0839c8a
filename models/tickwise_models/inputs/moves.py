"""The unit and the clock of a series that has a book or sides, most of whose ticks do not move it.

Volatility decays between moves, and a clip at five of it would cut off every real one. So the unit
is the usual size of a move when there is one, and memory is counted in moves. The change from one
way to the other is gradual, so that a book can come or go under a series that has learned.
"""

import math

from ..numeric.jit import kernel, layout
from ..numeric.types import Record
from ..numeric.vectors import average, smooth
from .volatility import FIRST_MOVES

_RATE = 0.002
_ONSET, _FADE = 0.02, 0.002  # of `share`, at a step with a book or a side, and at one without

# `frequency` is the share of steps that move, `last` the latest move, and `gap` the usual time
# between steps. `burst` is near 1 if this step came hard upon the one before, and else near 0.
MOVES = layout(floats="variance frequency last gap burst share", ints="steps moves")


@kernel
def learn(moves: Record, averages: Record, change: float, gap: float) -> None:
    """`averages` are those of the series' volatility, whose start is proof against bad prints."""
    moves.steps += 1
    moves.frequency = smooth(moves.frequency, change != 0.0, max(0.0002, 1.0 / moves.steps))
    moves.gap = average(moves.gap, gap, 0.01, moves.steps)
    moves.burst = max(1.0 - 5.0 * gap / moves.gap, 0.0) ** 2 if moves.gap > 0.0 else 1.0
    if moves.moves < FIRST_MOVES:
        moves.variance, moves.moves = averages.move, averages.moves
    elif change != 0.0:
        moves.moves += 1
        moves.variance = average(moves.variance, change * change, _RATE, moves.moves)
    if change != 0.0:
        moves.last = change


@kernel
def restart(moves: Record) -> None:
    moves.steps = moves.moves = 0
    moves.variance = moves.gap = moves.last = 0.0


@kernel
def apply(moves: Record, step: Record, is_carried: bool) -> float:
    """Set how a step is learned, and return what then stands for its volatility."""
    share = moves.share
    moves.share = min(max(share + (_ONSET if is_carried else -_FADE), 0.0), 1.0)
    if share == 0.0:
        return float(step.volatility)
    if step.change == 0.0:
        step.aging = 1.0 - share
    # In this unit, the rarer the moves the less noise a target has.
    step.weight += share * (max(moves.frequency, 1.0 / moves.steps, 1e-3) ** -0.75 - 1.0)
    return float(step.volatility + share * (math.sqrt(moves.variance) - step.volatility))
