"""Evenly spaced fuzzy sets, and the combinations of them that a row of values belongs to."""

import math

import numpy as np

from ...numeric.jit import entry, kernel, layout
from ...numeric.types import Floats, Ints, Record, Records
from ...options.tree import Shape

ALPHA_CUT = 0.1

# How far from its peak, in spacings, a set's membership falls to the cut. Neighbours of every
# shape cross at one half. Each reach is under 1, so a value is in one set or two.
_REACH = {
    "triangular": 1 - ALPHA_CUT,
    "trapezoidal": 0.75 - ALPHA_CUT / 2,  # flat to 0.25, and zero from 0.75
    "gaussian": math.sqrt(math.log2(1 / ALPHA_CUT)) / 2,
}
_BEST_ONLY = 0.5

PARTITION = layout(floats="lowest spacing reach", ints="last")


def partition(table: Floats, sets: int, shape: Shape, composite: bool) -> Records:
    """For each column, sets whose peaks run from its least value to its greatest."""
    lowest, highest = table.min(axis=0), table.max(axis=0)
    varies = highest - lowest > 1e-9 * np.abs(highest)  # by more than rounding noise
    found = np.zeros(table.shape[1], PARTITION)
    found["lowest"] = lowest
    found["spacing"] = np.where(varies, (highest - lowest) / (sets - 1), 1.0)
    found["last"] = np.where(varies, sets - 1, 0)
    found["reach"] = _REACH[shape] if composite else _BEST_ONLY
    return found


def value_at(sets: Record, position: float) -> float:
    """A whole position is the peak of that set."""
    return float(sets["lowest"] + position * sets["spacing"])


@kernel
def sets_of(sets: Record, value: float) -> tuple[int, int]:
    """The lower and the upper set of a value, which may be one. The end sets are open."""
    position = min(max((value - sets.lowest) / sets.spacing, 0.0), float(sets.last))
    return math.floor(position - sets.reach) + 1, math.floor(position + sets.reach)


@entry
def _fuzzify(partitions: Records, table: Floats, lower: Ints, upper: Ints) -> None:
    for i in range(len(table)):
        for j in range(len(partitions)):
            lower[i, j], upper[i, j] = sets_of(partitions[j], table[i, j])


def expand(partitions: Records, table: Floats, limit: int, seed: int) -> Ints:
    """Each row's combinations of sets, as (rows, combinations, columns).

    Every row gets equally many, so that all weigh the same. If the 2 ** columns combinations are
    more than `limit`, that many are drawn at random.
    """
    lower, upper = np.empty(table.shape, np.int64), np.empty(table.shape, np.int64)
    _fuzzify(partitions, np.ascontiguousarray(table), lower, upper)
    if np.array_equal(lower, upper):
        return lower[:, None]
    rows, columns = table.shape
    if 2**columns <= limit:
        takes_upper = np.arange(2**columns)[:, None] >> np.arange(columns) & 1
    else:
        takes_upper = np.random.default_rng(seed).integers(2, size=(rows, limit, columns))
    return np.where(takes_upper, upper[:, None], lower[:, None])
