"""A market's clock: its zone, its sessions, and where its bars end."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from tickwise_models.numeric.types import Flags, Ints

from .schedule import Schedule
from .sessions import Session, enclosing
from .times import DAY, HOUR, MINUTE, SECOND

_WEEK = 7 * DAY
_FIRST_MONDAY = 4 * DAY  # of 1970
_QUARTER = 15 * MINUTE  # clocks change only at such times
_SHORTEST_DAY = 23 * HOUR
_MOST_EDGES = 2000  # that are searched for a close, or for an open

_NO_PERIODS = np.zeros((0, 2), np.int64)
_NO_PERIODS.flags.writeable = False


def check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f'{name!r} is not a time zone: write one like "America/New_York"'
        ) from None
    return name


@lru_cache(maxsize=4096)
def _offset(zone: str, quarter: int) -> int:
    offset = datetime.fromtimestamp(quarter * _QUARTER // SECOND, ZoneInfo(zone)).utcoffset()
    return int(offset.total_seconds()) * SECOND if offset else 0


def is_another_day(time: int, last: int) -> bool:
    """Whether a midnight that follows a tick at `last` can stand for a date.

    In a feed of minutes it is an instant like any other. An old one is left to be found late.
    """
    return not 0 < time - last < _SHORTEST_DAY


@dataclass(frozen=True)
class Calendar:
    """`sessions` hold the times from an open up to, but not at, a close, on every day.

    The `exchange` also knows weekends, holidays and half days. At a time that it does not cover,
    the calendar is as it would be without it.
    """

    zone: str = "UTC"
    sessions: tuple[Session, ...] = ()
    exchange: Schedule | None = None
    keeps_to_exchange: bool = False  # session = "calendar"
    from_open: bool = False  # align = "open"

    @property
    def schedule(self) -> Ints:
        """(n, 2), read-only: the [open, close) of each of the exchange's periods, in UTC.

        Where a market never stops, a period opens as the last closes. Before the first open and
        after the last close nothing is known: the market must not be taken for closed there.
        """
        return _NO_PERIODS if self.exchange is None else self.exchange.periods

    @cached_property
    def session(self) -> Session | None:
        """The span that encloses a day's sessions."""
        return enclosing(self.sessions) if self.sessions else None

    @cached_property
    def refuses(self) -> bool:
        """Whether any time is out of session."""
        return bool(self.sessions or (self.keeps_to_exchange and self.exchange))

    def offset(self, time: int) -> int:
        """Local time less UTC."""
        return 0 if self.zone == "UTC" else _offset(self.zone, time // _QUARTER)

    def offsets(self, times: Ints) -> Ints:
        quarters, places = np.unique(times // _QUARTER, return_inverse=True)
        return np.array([self.offset(q * _QUARTER) for q in quarters.tolist()], np.int64)[places]

    def in_session(self, times: Ints, lengths: Ints | int = 0) -> Flags:
        """Whether each time is in a session, or else a span of that length from it reaches one."""
        if self.keeps_to_exchange and self.exchange:
            return self.exchange.admits(times, lengths)
        if not self.sessions:
            return np.ones(len(times), bool)
        local, inside = times + self.offsets(times), np.zeros(len(times), bool)
        for opens, lasts in self.sessions:
            since_open = (local - opens) % DAY
            inside |= (since_open < lasts) | (since_open + lengths > DAY)
        return inside

    def are_trading_dates(self, times: Ints) -> Flags:
        """Whether each is the midnight, in UTC or here, that starts a date of the exchange's."""
        if not (self.keeps_to_exchange and self.exchange):
            return np.zeros(len(times), bool)
        days, rest = np.divmod(np.where(times % DAY, times + self.offsets(times), times), DAY)
        found: Flags = (rest == 0) & self.exchange.has_dates(days)
        return found

    def is_open(self, time: int) -> bool | None:
        """By the exchange and the sessions both, or None if neither can tell."""
        if (exchange := self._exchange_at(time)) and not exchange.is_open(time):
            return False
        if self.sessions:
            return self._sessions_hold(time + self.offset(time))
        return True if exchange else None

    def reopening(self, start: int, stop: int) -> int | None:
        """When the market opens after it is first closed between those times, if it is."""
        time, has_closed = start, False
        for _ in range(_MOST_EDGES):
            if (is_open := self.is_open(time)) is not False and has_closed:
                return time
            if is_open is None or (time > stop and not has_closed):
                break
            has_closed = not is_open
            exchange, local = self._exchange_at(time), time + self.offset(time)
            edges = [exchange.edges_around(time)[1]] if exchange else []
            if self.sessions:
                edges.append(self._in_utc(self._session_edges(local)[1], time, DAY))
            time = min(edges)
        return None

    def holds_end(self, end: int) -> bool:
        """Whether a bar that ends then takes a tick at that instant, as the closing print is."""
        return self.exchange is not None and self.exchange.stops_at(end)

    def bar_end(self, time: int, interval: int) -> int:
        """Bars count from a local midnight or an open, weeks from a Monday, and a close ends one.

        In bars of whole days, a session belongs to the day on which it closes.
        """
        local, origin = time + self.offset(time), _FIRST_MONDAY * (interval % _WEEK == 0)
        if interval < DAY:
            return time if self.holds_end(time) else self._intraday_end(time, local, interval)
        if interval % DAY == 0:
            within = time - self.holds_end(time)
            if (exchange := self._exchange_at(within)) and (
                close := exchange.last_close(within, interval // DAY, origin // DAY)
            ):
                return close
            if self.session is not None:
                origin -= -sum(self.session) % DAY
        return self._in_utc(local - (local - origin) % interval + interval, time, interval)

    def _intraday_end(self, time: int, local: int, interval: int) -> int:
        """Bars that count from the open count from the close too, and an open ends one."""
        exchange, origin, cut = self._exchange_at(time), None, self._session_close(local)
        if self.from_open and self.sessions:
            origin, cut = self._session_edges(local)
        end = local - (local - (origin or 0)) % interval + interval
        end = self._in_utc(min(end, cut), time, interval)
        if exchange is None:
            return end
        if not self.from_open:
            return min(end, exchange.next_close(time))
        before, after = exchange.edges_around(time)
        if origin is None or time - before < local - origin:
            end = min(time - (time - before) % interval + interval, self._in_utc(cut, time, DAY))
        return min(end, after)

    def candle_end(self, opens: int, interval: int) -> int:
        """The day's last close ends it, and so does a break that it does not outlast."""
        if interval % DAY == 0 and opens % DAY == 0:  # a bare date, in no zone
            return opens + interval
        local = opens + self.offset(opens)
        if interval > DAY:
            return self._in_utc(local + interval, opens, interval)
        end = local + interval
        if self.session is not None:
            end = min(end, local + ((sum(self.session) - local) % DAY or DAY))
            if (
                not self._sessions_hold(end - 1)
                and (close := self._session_edges(end - 1)[0]) > local
            ):
                end = close
        end = self._in_utc(end, opens, interval)
        if exchange := self._exchange_at(opens):
            end = min(end, exchange.last_close(opens) or end)
            if (
                not exchange.is_open(end - 1)
                and (close := exchange.edges_around(end - 1)[0]) > opens
            ):
                end = close
        return end

    def _exchange_at(self, time: int) -> Schedule | None:
        return self.exchange if self.exchange and self.exchange.covers(time) else None

    def _sessions_hold(self, local: int) -> bool:
        return any((local - opens) % DAY < lasts for opens, lasts in self.sessions)

    def _session_close(self, local: int) -> int:
        """The next after a local time, or a week on if there are no sessions."""
        waits = ((sum(session) - local) % DAY or DAY for session in self.sessions)
        return local + min(waits, default=_WEEK)

    def _session_edges(self, local: int) -> tuple[int, int]:
        """The last open or close up to a local time, and the first after it."""
        since = [(local - edge) % DAY for each in self.sessions for edge in (each[0], sum(each))]
        return local - min(since), local + DAY - max(since)

    def _in_utc(self, local_end: int, time: int, interval: int) -> int:
        """A bar of over an hour keeps its local end if the clocks change during it."""
        end = local_end - self.offset(time)
        if interval > HOUR and (moved := local_end - self.offset(end)) > time:
            return moved if self.offset(moved) == self.offset(end) else end
        return end
