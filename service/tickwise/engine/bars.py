"""Bars built on tick time. A bar holds the ticks from its start up to, but not at, its end."""

import math
from functools import reduce
from operator import sub
from typing import NamedTuple

from msgspec import Struct

from tickwise_models.inputs.market import (
    ASK,
    BID,
    MARKET_FIELDS,
    SIDE,
    VOLUME,
    is_crossed,
    is_mid,
    is_stub,
)
from tickwise_models.inputs.registry import MAX_USER_INPUTS

from ..core.calendar import Calendar
from ..core.times import EARLIEST, HOUR, SECOND
from .bar_ticks import BarTick, BarTicks

GRACE = 2 * SECOND  # for ticks that are still on their way when a bar ends
HISTORY_AGE, HISTORY_PAUSE = HOUR, 3 * SECOND


class Bar(NamedTuple):
    """Its quotes and inputs are the last that it had, and its side is that of its net volume."""

    end: int
    close: float
    span: float  # its high less its low
    market: list[float] | None
    inputs: dict[str, float] | None
    realised: float  # the root of its ticks' summed squared moves


def _is_false_mid(value: float, market: list[float] | None, is_log: bool) -> bool:
    if market is None:
        return False
    bid, ask = market[BID], market[ASK]
    return bool((is_crossed(bid, ask) or is_stub(bid, ask, is_log)) and is_mid(value, bid, ask))


class Bars(Struct, gc=False):
    """The open bar of a stream, or its forming candle. `end` is None between them."""

    interval: int
    end: int | None = None
    close: float = 0.0
    high: float = 0.0
    low: float = 0.0
    due: int = 0  # the log time from which a heartbeat closes the bar, lateness aside
    closed_to: int = EARLIEST  # a tick before this is late
    opens: int | None = None  # of a candle
    is_revised: bool = False  # the feed has been seen to revise its candles
    market: list[float] | None = None
    realised: float = 0.0
    sided: float = 0.0  # the volume of its ticks that had a side
    inputs: dict[str, float] | None = None
    holds_end: bool = False  # it ends at an exchange's close, and takes the closing print

    def add(self, tick: BarTick, calendar: Calendar, is_log: bool) -> None:
        """Put a tick in its bar. An earlier bar must have been taken first.

        The mid of a bad quote counts only in a bar that has nothing else, whose step holds it back.
        """
        starts = self.end is None
        if not starts and (self.market or tick.market):
            if _is_false_mid(self.close, self.market, is_log):
                starts = True
            elif _is_false_mid(tick.value, tick.market, is_log):
                tick = tick._replace(value=self.close, high=self.high, low=self.low, market=None)
        if not starts:
            self.realised = math.hypot(self.realised, tick.value - self.close)
        time, self.close, high, low, appended, _, _ = tick
        if self.end is None:
            self.end, self.opens = calendar.bar_end(time, self.interval), None
            self.holds_end = calendar.holds_end(self.end)
        if not starts:
            high, low = max(high, self.high), min(low, self.low)
        self.high, self.low = high, low
        self.gather(tick)
        self._set_due(time, appended)

    def has_sound_quote(self, is_log: bool) -> bool:
        """Whether it has none, or one whose mid would count."""
        bid, ask = self.market[BID : ASK + 1] if self.market else (math.nan, math.nan)
        return not (is_crossed(bid, ask) or is_stub(bid, ask, is_log))

    def extend(self, ticks: BarTicks, start: int, stop: int) -> None:
        """What `add` does, for ticks of the open bar. It and they must have sound quotes."""
        values = ticks.values[start:stop]
        moves = map(sub, values, [self.close, *values])
        self.realised, self.close = reduce(math.hypot, moves, self.realised), values[-1]
        self.high = max(self.high, *ticks.highs[start:stop])
        self.low = min(self.low, *ticks.lows[start:stop])
        for inputs in filter(None, ticks.inputs[start:stop]):
            self._gather_inputs(inputs)
        if ticks.market is not None and ticks.last_market[stop - 1] >= start:
            self._gather_quote(ticks.latest_quote(start, stop))
            if ticks.last_trade[stop - 1] >= start:
                for volume, side in ticks.market[start:stop, VOLUME:].tolist():
                    self._gather_trade(volume, side)
        self._set_due(ticks.times[stop - 1], ticks.appended[stop - 1])

    def _set_due(self, time: int, appended: int) -> None:
        assert self.end is not None
        # A delayed feed's clock runs behind the log's, so its bar gets the time that it has left.
        # History comes in bursts, so its last bar is over once the ticks pause.
        left = self.end - time if appended - time < HISTORY_AGE else HISTORY_PAUSE
        self.due = max(self.end, appended + left) + GRACE

    def gather(self, tick: BarTick) -> None:
        """Take in what a tick has beside its price."""
        if tick.inputs:
            self._gather_inputs(tick.inputs)
        if tick.market is not None and not all(map(math.isnan, tick.market)):
            self._gather_quote(tick.market)
            self._gather_trade(tick.market[VOLUME], tick.market[SIDE])

    def _gather_inputs(self, given: dict[str, float]) -> None:
        self.inputs = inputs = self.inputs or {}
        for name, value in given.items():
            if name in inputs or len(inputs) < MAX_USER_INPUTS:
                inputs[name] = value

    def _gather_quote(self, given: list[float]) -> None:
        self.market = market = self.market or [math.nan] * len(MARKET_FIELDS)
        for field in range(VOLUME):
            if not math.isnan(given[field]):
                market[field] = given[field]

    def _gather_trade(self, volume: float, side: float) -> None:
        market = self.market
        assert market is not None
        if volume > 0:
            market[VOLUME] = volume + (market[VOLUME] if market[VOLUME] > 0 else 0.0)
        if not math.isnan(side):
            weight, mean = volume if volume > 0 else 1.0, market[SIDE] if self.sided else 0.0
            self.sided += weight
            market[SIDE] = mean + weight / self.sided * (side - mean)

    def forget_gathered(self) -> None:
        self.market, self.sided, self.inputs, self.realised = None, 0.0, None, 0.0

    def take(self) -> Bar:
        """Close the open bar."""
        assert self.end is not None
        span = self.high - self.low
        bar = Bar(self.end, self.close, span, self.market, self.inputs, self.realised)
        self.closed_to = bar.end + self.holds_end if self.opens is None else self.opens + 1
        self.end, self.holds_end = None, False
        self.forget_gathered()
        return bar

    def rescale(self, factor: float) -> None:
        self.close, self.high, self.low = factor * self.close, factor * self.high, factor * self.low
        self.realised *= factor
        if self.market:
            self.market[BID], self.market[ASK] = (
                factor * self.market[BID],
                factor * self.market[ASK],
            )
