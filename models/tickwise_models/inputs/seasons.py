"""What the clock says about the next change: its usual size and direction at this time.

Intraday bars are keyed by the quarter of an hour, except that the last bar before a break has a
slot of its own, since the change after it spans the night. Daily series are keyed by weekday.
Faster and slower series have no seasons.
"""

from typing import NamedTuple

import numpy as np

from ..numeric.jit import kernel, layout, record
from ..numeric.types import Floats, Record

_SECOND = 1_000_000_000
_MINUTE = 60 * _SECOND
_HOUR = 60 * _MINUTE
_DAY = 24 * _HOUR

_FIRST_WEEKDAY = 96
_CLOSE = _FIRST_WEEKDAY + 7
_NO_SEASON = _CLOSE + 1

_CLOCK = layout(floats="pace rate pull", ints="time gaps slot closes_at")


class Seasons(NamedTuple):
    clock: Record  # `pace` is the usual gap between steps, in nanoseconds
    variance: Floats  # (slots,): a factor on the variance of the change that follows
    drift: Floats  # (slots,): the mean scaled change that follows
    visits: Floats  # (slots,)


def new_seasons() -> Seasons:
    slots = _NO_SEASON + 1
    clock = record(_CLOCK, rate=0.02, pull=0.002, gaps=-1, slot=_NO_SEASON, closes_at=-1)
    return Seasons(clock, np.ones(slots), np.zeros(slots), np.zeros(slots))


@kernel
def learn(seasons: Seasons, scaled_change: float) -> None:
    """Credit the change that has just been seen to the slot of the step before it."""
    clock = seasons.clock
    slot = clock.slot
    if slot == _NO_SEASON:
        return
    seasons.visits[slot] += 1.0
    rate = max(clock.rate, 1.0 / (seasons.visits[slot] + 15.0))
    variance = seasons.variance[slot]
    variance += rate * variance * (scaled_change * scaled_change - 1.0)
    # The pull to 1 stops all the factors drifting one way while the volatility drifts the other.
    seasons.variance[slot] = min(variance + clock.pull * (1.0 - variance), 1e3)
    seasons.drift[slot] += clock.rate * (scaled_change - seasons.drift[slot])


@kernel
def advance(seasons: Seasons, time: int) -> None:
    """Move the clock to a new step, and choose its slot."""
    clock = seasons.clock
    clock.gaps += 1
    if clock.gaps > 0:
        gap = float(time) - float(clock.time)
        if clock.gaps > 1:
            if gap > max(3.0 * clock.pace, _HOUR):
                clock.closes_at = clock.time % _DAY
            gap = min(gap, 4.0 * clock.pace + _SECOND)  # a night or a weekend is not the pace
        clock.pace += max(0.02, 1.0 / clock.gaps) * (gap - clock.pace)
    clock.time = time

    if 50 * _SECOND <= clock.pace < 16 * _HOUR:
        time_of_day = time % _DAY
        clock.slot = _CLOSE if time_of_day == clock.closes_at else time_of_day // (15 * _MINUTE)
    elif 16 * _HOUR <= clock.pace < 3 * _DAY:
        # The day turns at 22:00 UTC, so that midnight keeps its weekday across daylight saving.
        clock.slot = _FIRST_WEEKDAY + (time + 2 * _HOUR) // _DAY % 7
    else:
        clock.slot = _NO_SEASON
