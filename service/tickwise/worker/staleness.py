"""Whether a forecast is stale as it is published, and else when it will be."""

import numpy as np

from tickwise_models.numeric.types import Flags, Floats, Ints

from ..core.times import DAY, EARLIEST, MINUTE, SECOND
from ..engine.table import NEVER, StreamTable

_STALE_PACES = 4
_ON_TIME_PACES = 1.5  # a close may be dated at the start of its day, and come after its end
_NEVER_STALE_WITHIN = 10 * SECOND


def freshness(
    table: StreamTable, numbers: Ints, times: Ints, paces: Floats, now: Ints
) -> tuple[Flags, Ints]:
    """Whether those streams' steps, of those times, are old now; and when each next is overdue.

    `paces` are the present gaps between their steps, and `now` is when each was learned.
    """
    intervals, fixed, allowed = (
        table.interval[numbers],
        table.stale_after[numbers],
        table.max_delay[numbers],
    )
    paces = np.minimum(np.maximum(paces, intervals), 915 * DAY)
    usual = np.maximum((_STALE_PACES * paces).astype(np.int64), _NEVER_STALE_WITHIN)
    usual[(table.step[numbers] == 1) & (intervals == 0)] = MINUTE  # it has no pace yet
    on_time = np.maximum((_ON_TIME_PACES * paces).astype(np.int64), _NEVER_STALE_WITHIN)
    # The time that a step spends being held is not the feed's delay.
    ages = now - np.maximum(times, EARLIEST // 2) - table.lateness[numbers]
    ages[allowed == NEVER] = 0
    is_old = ages > np.where(allowed < 0, np.maximum(usual, fixed), allowed)
    # A step that comes later than it should has used up some of its time.
    used = np.maximum(ages - np.where(allowed < 0, on_time, allowed), 0)
    return is_old, now + np.where(fixed < 0, usual, fixed) - used
