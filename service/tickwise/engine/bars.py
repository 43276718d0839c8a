"""Bars built on tick time. A bar holds the ticks from its start up to, but not at, its end."""

from msgspec import Struct

from ..core.times import EARLIEST, HOUR, SECOND

_GRACE = 2 * SECOND  # for ticks that are still on their way when a bar ends
_HISTORY_PAUSE = 3 * SECOND


class Bars(Struct, gc=False):
    """The open bar of a stream. `end` is None between bars."""

    interval: int
    end: int | None = None
    close: float = 0.0
    high: float = 0.0
    low: float = 0.0
    due: int = 0  # the log time from which a heartbeat closes the bar
    closed_to: int = EARLIEST

    def add(self, time: int, value: float, high: float, low: float, appended: int) -> None:
        """Put a tick in its bar. An earlier bar must have been taken first."""
        if self.end is not None:
            high, low = max(high, self.high), min(low, self.low)
        self.close, self.high, self.low = value, high, low
        self.end = end = time - time % self.interval + self.interval
        # A delayed feed's clock runs behind the log's, so its bar gets the time that it has left.
        # History comes in bursts, so its last bar is over once the ticks pause.
        left = end - time if appended - time < HOUR else _HISTORY_PAUSE
        self.due = max(end, appended + left) + _GRACE

    def take(self) -> tuple[int, float, float]:
        """Close the open bar, and return its end, its last value, and its high less its low."""
        assert self.end is not None
        self.closed_to, self.end = self.end, None
        return self.closed_to, self.close, self.high - self.low
