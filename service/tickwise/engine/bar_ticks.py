"""A batch's ticks for bars and candles, stream by stream."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tickwise_models.inputs.market import ASK, BID, VOLUME, is_crossed, is_stub
from tickwise_models.numeric.types import Ints

from ..core.columns import TickColumns
from .groups import group_starts
from .table import StreamTable


class BarTick(NamedTuple):
    time: int
    value: float
    high: float
    low: float
    appended: int
    market: list[float] | None = None
    inputs: dict[str, float] | None = None


class BarTicks:
    """Those rows, each stream's together. A `last_` column has the latest place so far, or -1."""

    def __init__(
        self,
        table: StreamTable,
        ticks: TickColumns,
        numbers: Ints,
        times: Ints,
        appended: Ints,
        rows: Ints,
    ) -> None:
        rows = rows[np.argsort(numbers[rows], kind="stable")]
        self._numbers, values = numbers[rows], ticks.values[rows]
        self.rows: list[int] = rows.tolist()
        self.times: list[int] = times[rows].tolist()
        self.appended: list[int] = appended[rows].tolist()
        self.values: list[float] = values.tolist()
        ends = ticks.highs[rows], ticks.lows[rows]
        self.highs, self.lows = (np.where(np.isnan(end), values, end).tolist() for end in ends)
        self.inputs = [ticks.inputs[row] for row in self.rows] if ticks.inputs else []
        self.market = None if ticks.market is None else ticks.market[rows]
        if self.market is not None:
            is_given, places = ~np.isnan(self.market), np.arange(len(rows))[:, None]
            lasts = np.maximum.accumulate(np.where(is_given, places, -1))
            self.last_market, self.last_trade = lasts.max(1), lasts[:, VOLUME:].max(1)
            self._last_quotes = lasts[:, :VOLUME]
            bids, asks = self.market[:, BID], self.market[:, ASK]
            is_odd = is_crossed(bids, asks) | is_stub(bids, asks, table.lowest[self._numbers] > 0)
            is_odd |= is_given[:, BID] != is_given[:, ASK]
            self._last_odd = np.maximum.accumulate(np.where(is_odd, places[:, 0], -1))

    def by_stream(self) -> Iterator[tuple[int, int, int]]:
        """Each one's number, and where its ticks start and stop."""
        for start, stop in pairwise(group_starts(self._numbers).tolist()):
            yield self._numbers.item(start), start, stop

    def __getitem__(self, at: int) -> BarTick:
        market = None if self.market is None else self.market[at].tolist()
        prices = self.values[at], self.highs[at], self.lows[at]
        inputs = self.inputs[at] if self.inputs else None
        return BarTick(self.times[at], *prices, self.appended[at], market, inputs)

    def have_sound_quotes(self, start: int, stop: int) -> bool:
        """Whether no quote among them is bad, or could make a bad one with half of another."""
        return self.market is None or self._last_odd[stop - 1] < start

    def latest_quote(self, start: int, stop: int) -> list[float]:
        """The last that those ticks had of each of a quote's prices and sizes."""
        assert self.market is not None
        lasts = enumerate(self._last_quotes[stop - 1].tolist())
        return [self.market.item(at, field) if at >= start else math.nan for field, at in lasts]
