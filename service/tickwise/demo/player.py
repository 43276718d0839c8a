"""Plays the demo's ticks into a service, through its API."""

import math
import threading
import time
from itertools import groupby

from ..core.series import merge
from ..core.tick_fields import Tick
from ..core.times import MINUTE, parse_time
from ..sources.admin import Admin
from ..sources.feeding import reached, send_all
from . import book
from .data import demo_config, demo_series

_LIVE_FROM = parse_time("2016-01-01")
_BOOK_HISTORY = 20 * MINUTE
_BOOK_SECONDS = 0.2  # between its posts


class Player:
    def __init__(self, admin: Admin) -> None:
        self._admin = admin
        drivers, streams = demo_series()
        self._ticks = list(merge(drivers, streams, demo_config(), ids=True))
        self._symbols = [series.symbol for series in (*drivers, *streams)]

    def warm(self) -> int:
        """Send the history that the service lacks, and return how many real ticks that was."""
        for symbol in demo_config().streams:
            self._admin.begin_feed(symbol, demo_config().settings(symbol).drivers)
        latest = {symbol: reached(self._admin.stream_status(symbol)) for symbol in self._symbols}
        unsent = [tick for tick in self._ticks if (tick.time or 0) > latest[tick.symbol]]
        history = [tick for tick in unsent if (tick.time or 0) < _LIVE_FROM]
        self._ticks = unsent[len(history) :]
        send_all(self._admin, history, lambda _: None)
        self._start_book()
        send_all(self._admin, self._quotes_until_now(), lambda _: None)
        return len(history)

    def _start_book(self) -> None:
        """It runs by the wall clock, and goes on from where an earlier demo left it."""
        start, status = time.time_ns() - _BOOK_HISTORY, self._admin.stream_status(book.SYMBOL)
        if status and status.step:
            last = self._admin.forecast(book.SYMBOL).last
            self._book = book.simulate(max(start, reached(status) + 1), last, status.step)
        else:
            self._book = book.simulate(start)
        self._next_quote = next(self._book)

    def _quotes_until_now(self) -> list[Tick]:
        quotes, now = [], time.time_ns()
        while (self._next_quote.time or 0) <= now:
            self._next_quote.id = str(self._next_quote.time)  # so that a retry is not learned twice
            quotes.append(self._next_quote)
            self._next_quote = next(self._book)
        return quotes

    def days_left(self) -> int:
        return len({tick.time for tick in self._ticks})

    def replay(self, seconds_a_day: float, stop: threading.Event) -> None:
        for _, day in groupby(self._ticks, key=lambda tick: tick.time):
            posts = math.ceil(seconds_a_day / _BOOK_SECONDS) or 1
            for _ in range(posts):
                if stop.wait(seconds_a_day / posts):
                    return
                if quotes := self._quotes_until_now():
                    self._admin.send_ticks(quotes)
            self._admin.send_ticks(list(day))
