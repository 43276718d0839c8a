"""Plays the demo's ticks into a service, through its API."""

import threading
from itertools import groupby

from ..core.series import merge
from ..core.times import parse_time
from ..sources.admin import Admin
from ..sources.feeding import reached, send_all
from .data import demo_config, demo_series

_LIVE_FROM = parse_time("2016-01-01")


class Player:
    def __init__(self, admin: Admin) -> None:
        self._admin = admin
        drivers, streams = demo_series()
        self._ticks = list(merge(drivers, streams, demo_config(), ids=True))
        self._symbols = [series.symbol for series in (*drivers, *streams)]

    def warm(self) -> int:
        """Send the history that the service lacks, and return how many ticks that was."""
        for symbol in demo_config().streams:
            self._admin.begin_feed(symbol, demo_config().settings(symbol).drivers)
        latest = {symbol: reached(self._admin.stream_status(symbol)) for symbol in self._symbols}
        unsent = [tick for tick in self._ticks if (tick.time or 0) > latest[tick.symbol]]
        history = [tick for tick in unsent if (tick.time or 0) < _LIVE_FROM]
        self._ticks = unsent[len(history) :]
        send_all(self._admin, history, lambda _: None)
        return len(history)

    def days_left(self) -> int:
        return len({tick.time for tick in self._ticks})

    def replay(self, seconds_a_day: float, stop: threading.Event) -> None:
        for _, day in groupby(self._ticks, key=lambda tick: tick.time):
            if stop.wait(seconds_a_day):
                return
            self._admin.send_ticks(list(day))
