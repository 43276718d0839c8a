"""Finds the quotes, highs and lows that were read, and cannot be a market's. The tick is kept."""

from dataclasses import replace

import numpy as np

from tickwise_models.inputs.market import ASK, BID, FAR_APART, is_crossed, is_stub
from tickwise_models.numeric.types import Flags, Ints

from ..core.columns import TickColumns
from ..core.tick_fields import MAX_VALUE
from .partition_state import PartitionState

WILD_RANGE = "range"  # the models find these, since it takes the stream's history
# What each count is of.
LEFT_OUT = {
    "crossed_quote": "crossed quotes, whose bid is above their ask",
    "stub_quote": f"stub quotes, whose ask is over {FAR_APART:g} times their bid",
    "high": "highs that cannot be right, with their lows",
    "low": "lows that cannot be right, with their highs",
    WILD_RANGE: "ranges from low to high that are far beyond the usual",
}


class Screening:
    """Of a batch. `ticks` are the batch's, but for their false highs and lows.

    Bad quotes stay in their rows, where bars and models know them by the same tests.
    """

    def __init__(self, state: PartitionState, ticks: TickColumns, numbers: Ints) -> None:
        self._state, self._numbers, self.ticks = state, numbers, ticks
        self._faults: dict[str, Flags] = {}
        has_ends = not np.isnan(np.fmax(ticks.highs, ticks.lows)).all()
        if ticks.market is None and not has_ends:
            return
        is_log = state.table.lowest[numbers] > 0
        if ticks.market is not None:
            bids, asks = ticks.market[:, BID], ticks.market[:, ASK]
            self._faults["crossed_quote"] = is_crossed(bids, asks)
            self._faults["stub_quote"] = is_stub(bids, asks, is_log)
        if has_ends:
            high, low = self._faults["high"], self._faults["low"] = _false_ends(ticks, is_log)
            highs, lows = (np.where(high | low, np.nan, end) for end in (ticks.highs, ticks.lows))
            self.ticks = replace(ticks, highs=highs, lows=lows)

    def count(self, accepted: Flags) -> None:
        """A tick that was refused is counted as that alone."""
        if not self._faults:
            return
        names, found = list(self._faults), np.column_stack(list(self._faults.values()))
        for row, kind in np.argwhere(found & accepted[:, None]).tolist():
            self._state.count_ignored(names[kind], self._state.numbered[self._numbers.item(row)])


def _false_ends(ticks: TickColumns, is_log: Flags) -> tuple[Flags, Flags]:
    """The two are judged by each other, since a value may be adjusted where they are not.

    The one that lies further from the value takes the blame.
    """
    highs, lows = ticks.highs, ticks.lows
    values = ticks.values.clip(-MAX_VALUE, MAX_VALUE)  # a row that was not read holds anything
    tops, bottoms = (np.where(np.isnan(end), values, end) for end in (highs, lows))
    is_false = (highs < lows) | (is_log & ((tops > FAR_APART * bottoms) | (tops <= 0)))
    blames_high = np.abs(tops - values) > np.abs(bottoms - values)
    return is_false & blames_high, is_false & ~blames_high
