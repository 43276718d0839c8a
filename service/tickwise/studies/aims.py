"""Which step each forecast of a history aimed at, and which forecasts share their luck."""

from typing import NamedTuple

import numpy as np

from tickwise_models.detail.structs import IN_FILLER
from tickwise_models.numeric.batch import CORRECTS
from tickwise_models.numeric.types import Floats, Ints, Records
from tickwise_models.options.horizons import Horizon

from ..core.calendar import Calendar
from ..core.times import DAY

_BLOCK = 2  # horizons


class Aims(NamedTuple):
    """The forecasts whose outcome is known, as rows of the history."""

    made: Ints
    met: Ints
    blocks: Ints  # forecasts whose blocks are not neighbours have no move in common

    def by_block(self, numbers: Floats) -> Floats:
        """The sums of a number for each forecast. Time in which none was made is left out."""
        return np.bincount(np.unique(self.blocks, return_inverse=True)[1], numbers, 0).astype(float)


def next_step_aims(steps: Records) -> Aims:
    """A forecast is scored if it was ready, and its step was not then corrected."""
    (made,) = (~np.isnan(steps["lower"][:-1]) & (steps["marks"][1:] & CORRECTS == 0)).nonzero()
    return Aims(made, made + 1, made // _BLOCK)


def horizon_aims(steps: Records, ahead: Records, horizon: Horizon, calendar: Calendar) -> Aims:
    """As the engine pairs them. `ahead` are the horizon's forecasts."""
    (prints,) = (steps["caution"] != IN_FILLER).nonzero()
    is_first = steps["marks"][prints] & CORRECTS == 0
    rows, corrected = prints[is_first], prints[np.roll(is_first, -1)]
    clock = steps["time"][rows] if horizon.is_clock else np.arange(len(rows))
    ends = clock + horizon.length
    closing = clock.searchsorted(ends, "right" if horizon.is_clock else "left")
    (made,) = ((closing < len(rows)) & ~np.isnan(ahead["lower"][corrected])).nonzero()
    met = closing[made] - horizon.is_clock
    if horizon.is_clock:
        is_open = ahead["after_break"][rows[closing[made]]] == 0
        if calendar.session is not None:
            opens, lasts = calendar.session
            is_open &= (ends[made] + calendar.offsets(clock[made]) - opens) % DAY <= lasts
        is_open |= clock[met] == ends[made]
        made, met = made[is_open], met[is_open]
    outcomes = corrected if horizon.is_clock else rows
    return Aims(corrected[made], outcomes[met], clock[made] // (_BLOCK * horizon.length))
