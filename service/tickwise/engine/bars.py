"""Bars built on tick time. A bar holds the ticks from its start up to, but not at, its end."""

from typing import NamedTuple

from msgspec import Struct

from ..core.calendar import Calendar
from ..core.times import EARLIEST, HOUR, SECOND

GRACE = 2 * SECOND  # for ticks that are still on their way when a bar ends
HISTORY_AGE, HISTORY_PAUSE = HOUR, 3 * SECOND


class BarTick(NamedTuple):
    time: int
    value: float
    high: float
    low: float
    appended: int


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

    def add(self, tick: BarTick, calendar: Calendar) -> None:
        """Put a tick in its bar. An earlier bar must have been taken first."""
        time, self.close, high, low, appended = tick
        if self.end is None:
            self.end, self.opens = calendar.bar_end(time, self.interval), None
        else:
            high, low = max(high, self.high), min(low, self.low)
        self.high, self.low = high, low
        # A delayed feed's clock runs behind the log's, so its bar gets the time that it has left.
        # History comes in bursts, so its last bar is over once the ticks pause.
        left = self.end - time if appended - time < HISTORY_AGE else HISTORY_PAUSE
        self.due = max(self.end, appended + left) + GRACE

    def take(self) -> tuple[int, float, float]:
        """Close the open bar, and return its end, its last value, and its high less its low."""
        assert self.end is not None
        end, self.end = self.end, None
        self.closed_to = end if self.opens is None else self.opens + 1
        return end, self.close, self.high - self.low

    def rescale(self, factor: float) -> None:
        self.close, self.high, self.low = factor * self.close, factor * self.high, factor * self.low
