"""How fast a series' steps are coming now, by which a forecast is judged overdue."""

from typing import NamedTuple

import numpy as np

from ..numeric.jit import kernel, layout, record
from ..numeric.types import Floats, Record
from ..numeric.vectors import fill

_GAPS = 16

_STATUS = layout(floats="current", ints="time gaps")


class Pace(NamedTuple):
    status: Record  # `current` is in nanoseconds, and 0 until there has been a gap
    gaps: Floats  # (_GAPS,), a ring. Steps that share a time make no gap.


def new_pace() -> Pace:
    return Pace(record(_STATUS, gaps=-1), np.zeros(_GAPS))


@kernel
def advance(pace: Pace, time: int, usual: float) -> float:
    """Return the gap before a step. `usual` stands for the gaps before the first, if not 0."""
    status = pace.status
    gap = float(time) - float(status.time) if status.gaps >= 0 else 0.0
    status.time, status.gaps = time, max(status.gaps, 0)
    if status.gaps == 0:
        fill(pace.gaps, usual if usual > 0.0 else gap)
    if gap > 0.0:
        pace.gaps[status.gaps % _GAPS] = gap
        status.gaps += 1
    return gap


@kernel
def settle(pace: Pace) -> None:
    """Set `current` to the mean gap. The longest is left out, as a night or an outage would be."""
    total = longest = 0.0
    for gap in pace.gaps:
        total, longest = total + gap, max(longest, gap)
    pace.status.current = (total - longest) / (_GAPS - 1)
