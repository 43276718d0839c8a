"""An input of the user's own: its distance from its mean, in its standard deviations."""

import math

from ..numeric.batch import MAX_SCALED
from ..numeric.jit import kernel, layout
from ..numeric.types import Record
from ..numeric.vectors import clip, finite, smooth
from .changes import change_between

_RATE = 0.001

USER_INPUT = layout(floats="mean variance", ints="start steps")


@kernel
def learn(given: Record, value: float) -> float:
    """Take in its value at a step, or NaN for none, and return the input."""
    if not finite(value):
        return 0.0
    given.steps += 1
    if given.steps == 1:
        given.mean = value
    distance = change_between(given.mean, value, False)
    rate = max(_RATE, 1.0 / given.steps)
    # One wild value moves little, and a rare flag is still followed.
    limit = 4.0 * MAX_SCALED * math.sqrt(given.variance)
    taught = clip(distance, limit) if limit > 0.0 else distance
    given.mean += rate * taught
    given.variance = smooth(given.variance, (1.0 - rate) * taught**2, rate)
    if given.variance == 0.0:
        return 0.0
    return clip((distance - rate * taught) / math.sqrt(given.variance), MAX_SCALED)
