"""`lateness`: holds ticks for a while by the log's clock, and lets them go in time order.

A tick is due once the log reaches its own time there plus the lateness. It then takes with it every
held tick of its symbol that is no later. Each record moves the clock, so batching changes nothing.
"""

import heapq
from bisect import bisect_left, bisect_right, insort
from collections.abc import Callable, Iterable, Sequence
from operator import attrgetter
from typing import NamedTuple

from ..formats.batches import Message

MOST_OF_A_SYMBOL, MOST_IN_ALL = 10_000, 100_000  # beyond these, the earliest go at once

_time, _appended = attrgetter("time"), attrgetter("appended")


class Held(NamedTuple):
    time: int
    offset: int
    appended: int
    due: int
    record: bytes


class HeldTicks:
    """`by_symbol` is what is saved: each symbol's ticks, in the order in which they will go."""

    def __init__(
        self,
        by_symbol: dict[str, list[Held]],
        lateness_of: Callable[[str], int],
        drivers_of: Callable[[str], Sequence[str]],
    ) -> None:
        self._by_symbol, self._lateness_of, self._drivers_of = by_symbol, lateness_of, drivers_of
        self._count = sum(map(len, by_symbol.values()))
        self._dues: list[tuple[int, Held, str]] = []  # a heap, which keeps some that have gone
        # No held tick was logged after this.
        self._latest = max((held.appended for own in by_symbol.values() for held in own), default=0)
        self._index()

    def __len__(self) -> int:
        return self._count

    def _index(self) -> None:
        self._dues = [(held.due, held, s) for s, own in self._by_symbol.items() for held in own]
        heapq.heapify(self._dues)

    def next_due(self) -> int | None:
        while self._dues:
            due, held, symbol = self._dues[0]
            own = self._by_symbol.get(symbol, ())
            if (at := bisect_left(own, held)) < len(own) and own[at] == held:
                return due
            heapq.heappop(self._dues)
        return None

    def hold(self, symbol: str, time: int, message: Message) -> list[Message]:
        """Returns those that had to go to make room."""
        offset, appended, record = message
        held = Held(time, offset, appended, appended + self._lateness_of(symbol), record)
        insort(own := self._by_symbol.setdefault(symbol, []), held)
        heapq.heappush(self._dues, (held.due, held, symbol))
        self._count, self._latest = self._count + 1, max(self._latest, appended)
        if len(self._dues) > 2 * self._count + 1000:
            self._index()
        if len(own) > MOST_OF_A_SYMBOL:
            return _messages(self._take(symbol, 1))
        if self._count > MOST_IN_ALL and self.next_due() is not None:
            return self._release_next()
        return []

    def release(self, now: int) -> list[Message]:
        """Those that are due at that log time."""
        released = []
        while self._dues and self._dues[0][0] <= now:
            if (due := self.next_due()) is not None and due <= now:
                released += self._release_next()
        return released

    def logged_after(self, time: int) -> list[str]:
        """The symbols that have a tick from beyond that log time, as after a clock is set back."""
        if self._latest <= time:
            return []
        latest = {symbol: max(map(_appended, own)) for symbol, own in self._by_symbol.items()}
        self._latest = max(latest.values(), default=0)
        return sorted(symbol for symbol in latest if latest[symbol] > time)

    def release_logged_after(self, symbol: str, time: int) -> list[Message]:
        """All of a symbol's ticks, if the last in line is from beyond that log time."""
        own = self._by_symbol.get(symbol)
        return self.release_all([symbol]) if own and own[-1].appended > time else []

    def release_all(self, symbols: Iterable[str]) -> list[Message]:
        taken = [held for s in list(symbols) for held in self._take(s, MOST_OF_A_SYMBOL)]
        return _messages(sorted(taken))

    def _release_next(self) -> list[Message]:
        """Its drivers' ticks go first, if they are about as recent and may be no later."""
        _, held, symbol = heapq.heappop(self._dues)
        taken, lateness = [], held.due - held.appended
        for driver in self._drivers_of(symbol):
            own = self._by_symbol.get(driver, ())
            count = bisect_right(own, held.time, key=_time)
            is_recent = count and own[count - 1].time >= held.time - lateness
            if is_recent and self._lateness_of(driver) <= lateness:
                taken += self._take(driver, count)
        return _messages(taken + self._take(symbol, bisect_right(self._by_symbol[symbol], held)))

    def _take(self, symbol: str, count: int) -> list[Held]:
        own = self._by_symbol.get(symbol, [])
        taken = own[:count]
        del own[:count]
        if not own:
            self._by_symbol.pop(symbol, None)
        self._count -= len(taken)
        return taken


def _messages(taken: Iterable[Held]) -> list[Message]:
    return [(held.offset, held.appended, held.record) for held in taken]
