"""The transformed change between two values, and back."""

import math

from ..numeric.jit import kernel
from ..numeric.vectors import clip


@kernel
def change_between(before: float, after: float, log: int) -> float:
    """Rounding noise, as between two mids of equal quotes, is no change."""
    difference = after - before
    if abs(difference) <= 4e-16 * abs(before) + 1e-120:
        return 0.0
    return math.log(after / before) if log else difference


@kernel
def value_after(value: float, change: float, log: int) -> float:
    if change == 0.0:
        return float(value)
    return float(value * math.exp(clip(change, 50.0)) if log else value + change)
