"""The few vector operations that the kernels share, written so that LLVM vectorises them."""

import math

from .jit import kernel
from .lanes import dot as dot
from .types import Floats


@kernel
def finite(value: float) -> bool:
    """Numba's `isfinite` subtracts a value from itself, which reordering can turn into zero."""
    return abs(value) < math.inf


@kernel
def clip(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@kernel
def copy(source: Floats, target: Floats) -> None:
    """Copy `source` to the front of `target`."""
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@kernel
def push(newest_first: Floats, value: float) -> float:
    """Put `value` at the front, and return the one that falls off the end."""
    for i in range(len(newest_first)):
        newest_first[i], value = value, newest_first[i]
    return value


@kernel
def median(values: Floats) -> float:
    """The upper median of a handful of values, by ranking: no copy is needed."""
    middle = len(values) // 2
    for candidate in values:
        below = equal = 0
        for other in values:
            below += other < candidate
            equal += other == candidate
        if below <= middle < below + equal:
            return float(candidate)
    return 0.0


@kernel
def smooth(mean: float, value: float, rate: float) -> float:
    """A step of a moving average. What has decayed to nothing is zero, as subnormals are slow."""
    mean += rate * (value - mean)
    return mean if abs(mean) > 1e-200 else 0.0


@kernel
def average(mean: float, size: float, rate: float, count: int) -> float:
    """The same for the `count`th of some sizes, none of which counts for over 25 usual ones."""
    size = min(size, 25.0 * mean) if mean > 0.0 else size
    return smooth(mean, size, max(rate, 1.0 / count))
