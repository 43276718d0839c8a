"""The expected size of the change over a horizon.

It is the recent sum of squared changes for each unit of the horizon's clock, at two speeds, times
a learned ratio. The ratio takes in what a random walk lacks: bounces, sweeps and bursts.
"""

import math

from ..numeric.jit import kernel, layout, record
from ..numeric.types import Record

_PER_MEAN_SIZE = math.sqrt(math.pi / 2)  # a normal variable's deviation

_DEVIATION = layout(floats="fast_sum fast_time slow_sum slow_time ratio outcomes walk")


def new_deviation() -> Record:
    return record(_DEVIATION, ratio=1.0)


@kernel
def learn_step(state: Record, change: float, elapsed: float) -> None:
    """`elapsed` is in horizons. Each sum remembers some horizons, and at least some steps."""
    kept = 1.0 - min(elapsed / 2.0, 0.05)
    state.fast_sum = max(kept * state.fast_sum + change * change, 1e-280)
    state.fast_time = kept * state.fast_time + elapsed
    kept = 1.0 - min(elapsed / 50.0, 0.002)
    state.slow_sum = max(kept * state.slow_sum + change * change, 1e-280)
    state.slow_time = kept * state.slow_time + elapsed


@kernel
def learn_outcome(state: Record, error: float, walk: float, weight: float) -> None:
    """`walk` is the state's as it was when the forecast was made."""
    if walk > 0.0:
        state.outcomes += weight
        ratio = min(_PER_MEAN_SIZE * abs(error) / walk, 5.0 * state.ratio)
        rate = weight * max(1.0 / (state.outcomes + 2.0), 0.002)
        state.ratio = max(state.ratio + rate * (ratio - state.ratio), 0.01)


@kernel
def current(state: Record, one_step: float) -> tuple[float, float]:
    """The deviation now, and the usual one, given that of the next step."""
    if state.slow_time == 0.0:
        return one_step, one_step
    fast, slow = state.fast_sum / state.fast_time, state.slow_sum / state.slow_time
    least = 0.01 * one_step
    state.walk = max(math.sqrt((fast + slow) / 2.0), least)
    return state.ratio * state.walk, state.ratio * max(math.sqrt(slow), least)
