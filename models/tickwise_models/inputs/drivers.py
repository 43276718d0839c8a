"""Another series as an input: its change since the previous step, over its usual move."""

import math

from ..numeric.batch import MAX_SCALED
from ..numeric.jit import kernel, layout
from ..numeric.types import Record
from ..numeric.vectors import clip, finite
from .changes import change_between
from .jumps import JUMP

SMALLEST = 1e-100  # with a logarithm: the ratio of two values must stay finite

DRIVER = layout(floats="value change variance trend", ints="log present moves jumped")


@kernel
def learn(driver: Record, value: float, trend_rate: float) -> float:
    """Take in its value as of a step, or NaN for none, and return the input."""
    if not (finite(driver.variance) and finite(driver.trend)):  # as format 1 may have saved them
        driver.variance = driver.trend = 0.0
        driver.moves = 0
    present = finite(value) and (value >= SMALLEST or not driver.log)
    driver.change = 0.0
    if present:
        if driver.present and (driver.value >= SMALLEST or not driver.log):
            driver.change = change_between(driver.value, value, driver.log)
        driver.value = value
    driver.present = present
    scaled = _scale(driver)
    driver.trend += trend_rate * (scaled - driver.trend)
    return scaled


@kernel
def _scale(driver: Record) -> float:
    square = driver.change**2
    driver.jumped = driver.moves > 5 and square > JUMP**2 * driver.variance
    if square == 0.0:  # a monthly driver of a daily series is flat on most steps
        return 0.0
    driver.moves += 1
    if driver.moves > 1:
        square = min(square, MAX_SCALED**2 * driver.variance)
    driver.variance += max(0.03, 1.0 / driver.moves) * (square - driver.variance)
    return clip(driver.change / math.sqrt(driver.variance), MAX_SCALED)
