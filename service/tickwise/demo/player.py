"""Plays the demo's ticks into a service, through its API."""

import threading
from itertools import groupby

from ..admin import Admin
from ..feeding import send_all
from ..series import merge
from ..times import parse_time
from .data import demo_config, demo_series

_LIVE_FROM = parse_time("2016-01-01")


class Player:
    def __init__(self, admin: Admin) -> None:
        self._admin = admin
        drivers, self._streams = demo_series()
        self._ticks = list(merge(drivers, self._streams, demo_config(), ids=True))
        self._reached = {series.symbol: -1 for series in (*drivers, *self._streams)}

    def warm(self) -> int:
        """Send the history that the service lacks, and return how many ticks that was."""
        config = self._admin.config()
        for series in self._streams:
            if not config.settings(series.symbol).drivers:
                self._admin.begin_feed(series.symbol, demo_config().settings(series.symbol).drivers)
        for symbol in self._reached:
            status = self._admin.stream_status(symbol)
            if status and status.last_tick:
                self._reached[symbol] = parse_time(status.last_tick.isoformat())
        unsent = [tick for tick in self._ticks if (tick.time or 0) > self._reached[tick.symbol]]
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
