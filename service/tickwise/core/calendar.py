"""A market's clock: its zone, its session, and where its bars end."""

import re
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from tickwise_models.numeric.types import Flags, Ints

from .times import DAY, HOUR, MINUTE, SECOND

_WEEK = 7 * DAY
_FIRST_MONDAY = 4 * DAY  # of 1970
_QUARTER = 15 * MINUTE  # clocks change only at such times
_SESSION = re.compile(
    r"([01]?[0-9]|2[0-3]):([0-5][0-9]) ?- ?([01]?[0-9]|2[0-3]|24(?=:00)):([0-5][0-9])"
)


def check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f'{name!r} is not a time zone: write one like "America/New_York"'
        ) from None
    return name


def parse_session(text: str) -> tuple[int, int]:
    """When it opens, from midnight, and how long it lasts. It may run past midnight.

    >>> [part / HOUR for part in parse_session("18:00-17:00")]
    [18.0, 23.0]
    """
    if not (match := _SESSION.fullmatch(text.strip())):
        raise ValueError(f'{text!r} is not a session: write one like "09:30-16:00"')
    opens, closes = (int(match[i]) * HOUR + int(match[i + 1]) * MINUTE for i in (1, 3))
    return opens, (closes - opens) % DAY or DAY


@lru_cache(maxsize=4096)
def _offset(zone: str, quarter: int) -> int:
    offset = datetime.fromtimestamp(quarter * _QUARTER // SECOND, ZoneInfo(zone)).utcoffset()
    return int(offset.total_seconds()) * SECOND if offset else 0


@dataclass(frozen=True)
class Calendar:
    """A session holds the times from its open up to, but not at, its close, on every day."""

    zone: str = "UTC"
    session: tuple[int, int] | None = None

    def offset(self, time: int) -> int:
        """Local time less UTC."""
        return 0 if self.zone == "UTC" else _offset(self.zone, time // _QUARTER)

    def offsets(self, times: Ints) -> Ints:
        quarters, places = np.unique(times // _QUARTER, return_inverse=True)
        return np.array([self.offset(q * _QUARTER) for q in quarters.tolist()], np.int64)[places]

    def in_session(self, times: Ints, lengths: Ints | int = 0) -> Flags:
        """Whether each time is in the session, or else a span of that length from it reaches it."""
        if self.session is None:
            return np.ones(len(times), bool)
        opens, lasts = self.session
        since_open = (times + self.offsets(times) - opens) % DAY
        inside: Flags = (since_open < lasts) | (since_open + lengths > DAY)
        return inside

    def bar_end(self, time: int, interval: int) -> int:
        """Bars count from a local midnight, weeks from a Monday's, and a session's close ends one.

        In bars of whole days, a session belongs to the day on which it closes.
        """
        local, origin = time + self.offset(time), _FIRST_MONDAY * (interval % _WEEK == 0)
        if self.session is not None and interval % DAY == 0:
            origin -= -sum(self.session) % DAY
        end = local - (local - origin) % interval + interval
        if interval < DAY:
            end = self._cut_at_close(local, end)
        return self._in_utc(end, time, interval)

    def candle_end(self, opens: int, interval: int) -> int:
        if interval % DAY == 0 and opens % DAY == 0:  # a bare date, in no zone
            return opens + interval
        local = opens + self.offset(opens)
        end = self._cut_at_close(local, local + interval) if interval <= DAY else local + interval
        return self._in_utc(end, opens, interval)

    def _cut_at_close(self, local: int, end: int) -> int:
        if self.session is None:
            return end
        return min(end, local + ((sum(self.session) - local) % DAY or DAY))

    def _in_utc(self, local_end: int, time: int, interval: int) -> int:
        """A bar of over an hour keeps its local end if the clocks change during it."""
        end = local_end - self.offset(time)
        if interval > HOUR and (moved := local_end - self.offset(end)) > time:
            return moved if self.offset(moved) == self.offset(end) else end
        return end
