"""When an exchange trades, as the plain data that goes through the log."""

import zlib
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

import msgspec
import numpy as np

from tickwise_models.numeric.types import Flags, Ints

from ..errors import StateError
from .times import DAY, EARLIEST, LATEST, SECOND

MAX_PERIODS = 200_000  # two a day since 1970 is a fifth of it

_ROW_BYTES = 3 * 4


class _Packed(msgspec.Struct):
    name: str
    rows: bytes  # deflated: each period's days since the last, then its seconds from that day


@dataclass(frozen=True)
class Schedule:
    """Periods of trading, in order. A lunch break makes two, and one may open as another closes.

    It knows nothing of the times before its first open, or after its last close.
    """

    packed: bytes = field(repr=False)
    name: str
    periods: Ints = field(compare=False, repr=False)  # (n, 2): each [open, close), in UTC
    days: Ints = field(compare=False, repr=False)  # (n,): the date of each one's session

    @classmethod
    def of(cls, name: str, periods: Ints, days: Ints) -> "Schedule":
        """Forty years take a kilobyte or two, as most weeks are alike."""
        seconds = (periods - days[:, None] * DAY) // SECOND
        rows = np.column_stack([np.diff(days, prepend=0), seconds]).astype("<i4")
        packed = _Packed(name, zlib.compress(rows.tobytes(), 9))
        return open_schedule(msgspec.msgpack.encode(packed))

    @property
    def start(self) -> int:
        return int(self.periods[0, 0])

    @property
    def end(self) -> int:
        return int(self.periods[-1, 1])

    def covers(self, time: int) -> bool:
        return self.start <= time < self.end

    def supersedes(self, other: Self | None) -> bool:
        """One that ends sooner is from an older library, or a worker whose clock is behind."""
        if other is None:
            return True
        return self.end >= other.end and not np.array_equal(self.periods, other.periods)

    def _edges_passed(self, time: int) -> int:
        """Opens and closes alternate, so it is odd while the market is open."""
        return int(self.periods.ravel().searchsorted(time, "right"))

    def is_open(self, time: int) -> bool:
        return self._edges_passed(time) % 2 == 1

    def edges_around(self, time: int) -> tuple[int, int]:
        """The last open or close up to a time that it covers, and the first after it."""
        edges, passed = self.periods.ravel(), self._edges_passed(time)
        return edges.item(passed - 1), edges.item(passed)

    def next_close(self, time: int) -> int:
        return self.periods.item(self._edges_passed(time) // 2, 1)

    def stops_at(self, time: int) -> bool:
        """Whether it is a close, and no period opens with it."""
        passed = self._edges_passed(time)
        return passed > 0 and passed % 2 == 0 and self.periods.item(passed - 1) == time

    def last_close(self, time: int, days: int = 1, first_day: int = 0) -> int | None:
        """Of the group of so many dates that the present session, or else the next, is in."""
        day = self.days.item(self._edges_passed(time) // 2)
        following = int(self.days.searchsorted(day - (day - first_day) % days + days))
        is_cut_short = following == len(self.days) and days > 1
        return None if is_cut_short else self.periods.item(following - 1, 1)

    def admits(self, times: Ints, lengths: Ints | int) -> Flags:
        """Whether each span reaches a period. An instant may be at a close, or not be covered."""
        edges = self.periods.ravel()
        passed = edges.searchsorted(times, "right")
        reaches_next = times + lengths > edges[np.minimum(passed, len(edges) - 1)]
        at_close = (edges[passed - 1] == times) & (lengths == 0)
        is_unknown = (passed == 0) | (passed == len(edges))
        found: Flags = (passed % 2 == 1) | reaches_next | at_close | is_unknown
        return found

    def has_dates(self, days: Ints) -> Flags:
        found: Flags = self.days.searchsorted(days, "right") > self.days.searchsorted(days)
        return found


@lru_cache(maxsize=128)  # so that all the partitions of a process share the arrays
def open_schedule(packed: bytes) -> Schedule:
    try:
        saved, inflater = msgspec.msgpack.decode(packed, type=_Packed), zlib.decompressobj()
        data = inflater.decompress(saved.rows, MAX_PERIODS * _ROW_BYTES)
        rows = np.frombuffer(data, "<i4").reshape(-1, 3).astype(np.int64)
    except (ValueError, zlib.error) as error:
        raise StateError(f"a calendar's schedule is damaged: {error}") from None
    days = rows[:, 0].cumsum()
    seconds = days[:, None] * (DAY // SECOND) + rows[:, 1:]
    if not (inflater.eof and len(rows) and _is_in_order(days, seconds)):
        raise StateError(f"the schedule of {saved.name!r:.40} is not a list of periods in order")
    periods = np.ascontiguousarray(seconds * SECOND)
    periods.flags.writeable = days.flags.writeable = False
    return Schedule(packed, saved.name, periods, days)


def _is_in_order(days: Ints, seconds: Ints) -> bool:
    is_sorted = (np.diff(days) >= 0).all() and (np.diff(seconds.ravel()) >= 0).all()
    is_in_range = seconds[0, 0] >= EARLIEST // SECOND and seconds[-1, 1] <= LATEST // SECOND
    return bool(is_sorted and is_in_range and (seconds[:, 0] < seconds[:, 1]).all())
