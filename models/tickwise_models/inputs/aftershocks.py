"""The size of the moves that follow a jump, which is a floor for volatility if it has risen.

A series that has been steady learns to doubt its last few moves, and would be slow to follow. One
whose volatility has come and gone has learned how fast to follow, and does better without a floor.
"""

from ..numeric.jit import kernel, layout, record
from ..numeric.types import Record

_STEPS = 40  # for which a jump is followed
_RATE = 0.1
_MOST = 16.0  # variances that one move counts for

# `before` is the usual square before the jump, and `kept` the `variance` before the last step.
_AFTERSHOCKS = layout(floats="before variance kept", ints="steps")


def new_aftershocks() -> Record:
    return record(_AFTERSHOCKS, steps=_STEPS)


@kernel
def learn(state: Record, change: float, usual: float, is_jump: bool) -> None:
    if state.steps < _STEPS:
        state.steps, state.kept = state.steps + 1, state.variance
        square = min(change * change, _MOST * max(state.variance, 2.0 * state.before))
        state.variance += max(_RATE, 1.0 / (state.steps + 0.5)) * (square - state.variance)
    if is_jump and not floor(state):
        state.before = state.variance = state.kept = usual * usual
        state.steps = 0


@kernel
def take_back(state: Record) -> None:
    """The last step was a bad print."""
    state.variance = state.kept
    state.steps = state.steps - 1 if 0 < state.steps < _STEPS else _STEPS


@kernel
def end(state: Record) -> None:
    state.steps = _STEPS


@kernel
def floor(state: Record) -> float:
    """The variance since the jump, or 0 if luck could have made it."""
    if not 0 < state.steps < _STEPS:
        return 0.0
    return float(
        state.variance if state.variance > (4.0 + 4.0 / state.steps) * state.before else 0.0
    )
