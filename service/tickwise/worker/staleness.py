"""How long after it is published a forecast goes stale."""

import numpy as np

from tickwise_models.numeric.types import Floats, Ints

from ..core.times import DAY, MINUTE, SECOND
from ..engine.table import StreamTable

_STALE_PACES = 4
_NEVER_STALE_WITHIN = 10 * SECOND


def stale_after(table: StreamTable, numbers: Ints, paces: Floats) -> Ints:
    """`paces` are the usual gaps between those streams' steps."""
    intervals, fixed = table.interval[numbers], table.stale_after[numbers]
    wait = np.minimum(_STALE_PACES * np.maximum(paces, intervals), 3660 * DAY).astype(np.int64)
    wait = np.maximum(wait, _NEVER_STALE_WITHIN)
    wait[(table.step[numbers] == 1) & (intervals == 0)] = MINUTE  # it has no pace yet
    return np.where(fixed < 0, wait, fixed)
