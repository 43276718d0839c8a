"""Whether a driver is extreme, judged only by its own earlier values."""

import math
from typing import NamedTuple

import numpy as np

from ..numeric.jit import entry, layout
from ..numeric.types import Floats, Records

UNKNOWN = -1.0
# Only changes are kept, so a monthly index has years of history beside a stream of minutes.
_KEPT, _FEWEST = 120, 12
_TAIL = 0.1

_DRIVER = layout(floats="verdict", ints="count")


class Extremes(NamedTuple):
    drivers: Records  # (drivers,)
    earlier: Floats  # (drivers, _KEPT), a ring


def new_extremes(drivers: int) -> Extremes:
    return Extremes(np.zeros(drivers, _DRIVER), np.zeros((drivers, _KEPT)))


@entry
def judge(extremes: Extremes, values: Floats, verdicts: Floats) -> None:
    """For each step and driver, write 1 if it is in either tail, 0 if not, or UNKNOWN."""
    for column in range(values.shape[1]):
        driver, earlier = extremes.drivers[column], extremes.earlier[column]
        for row in range(len(values)):
            value, count = values[row, column], driver["count"]
            if not math.isfinite(value):
                verdicts[row, column] = UNKNOWN
                continue
            if count == 0 or value != earlier[(count - 1) % _KEPT]:
                known, below, above = min(count, _KEPT), 0, 0
                for i in range(known):
                    below += earlier[i] <= value
                    above += earlier[i] >= value
                is_extreme = 1.0 if min(below, above) < _TAIL * known else 0.0
                driver["verdict"] = is_extreme if known >= _FEWEST else UNKNOWN
                earlier[count % _KEPT] = value
                driver["count"] = count + 1
            verdicts[row, column] = driver["verdict"]
