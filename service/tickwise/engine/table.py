"""What a batch reads or changes of every stream, as columns indexed by the stream's number."""

from collections.abc import Iterator

import numpy as np

from tickwise_models.inputs.registry import MARKET_INPUTS
from tickwise_models.numeric.types import Flags, Floats, Ints

from ..core.calendar import Calendar
from ..formats.published import DriverReading
from .recent_ids import RecentIds

NEVER = 2**63 - 1
SOURCE_BITS = {source: 1 << index for index, source in enumerate(MARKET_INPUTS)}

_DTYPES = {Ints: np.int64, Floats: np.float64, Flags: np.bool_}


class StreamTable:
    """A number is used again once its stream is gone. Columns move when the table grows."""

    # Its progress, which is saved with it.
    generation: Ints
    step: Ints
    accepted: Ints
    regime_changes: Ints
    latest: Ints  # the time of its last tick
    stamped: Ints  # the latest time that a tick took from the log
    ahead: Ints  # how far its last tick's time was put ahead of the log's, to stay in order
    heard: Ints  # the log's time at its last tick, learned or not; 0 if a release did not keep it
    seen_count: Ints  # of its readings of drivers

    # Derived from the stream and its settings.
    reached: Ints  # a tick before this is late: `latest`, or the end of a bar that has closed
    bar_due: Ints  # the log time from which a heartbeat closes its open bar, or NEVER
    has_ids: Flags  # its order filter remembers ids, and so must see every tick
    pool: Ints  # an index into the partition's pools, or -1 while its models are to be made
    sources: Ints  # the SOURCE_BITS of those that it has
    offset: Ints  # of its state, in that pool
    lowest: Floats  # the least value that it takes
    interval: Ints  # of its bars, or 0
    stale_after: Ints  # or -1, to go by its pace
    max_delay: Ints  # or -1, to go by its pace; or NEVER
    expire_after: Ints  # or 0
    lateness: Ints
    calendar: Ints  # an index into `calendars`
    has_candles: Flags
    counts_steps: Flags  # it has no bars, calendar, session, clock horizons or drivers
    history: Ints
    driver_count: Ints  # of its places
    has_former_drivers: Flags
    level: Floats
    is_slow: Flags

    # What is still to be done for it.
    touched: Flags  # since the last flush
    unsaved: Flags
    is_listed: Flags  # the directory has been told of it
    status_unsent: Flags  # readers have not been given its refusals and settings as they are
    may_be_refusing: Flags  # it is in a run of refusals, or readers may have been told so

    def __init__(self) -> None:
        for name, kind in _COLUMNS.items():
            setattr(self, name, np.zeros(0, _DTYPES[kind]))
        self.symbols = np.zeros(0, object)
        self.drivers = np.zeros((0, 0), np.int64)  # (streams, places): the offset of each
        self.seen = np.zeros((0, 0), object)  # likewise: what its latest step read there
        self.recent_ids = RecentIds()
        self.calendars = [Calendar()]
        self._free: list[int] = []
        self._last_asked, self._last_symbols = b"", list[str]()

    def add(self, symbol: str) -> int:
        if not self._free:
            size, more = len(self.symbols), max(len(self.symbols), 16)
            for name in (*_COLUMNS, "symbols"):
                setattr(self, name, np.pad(getattr(self, name), (0, more)))
            self._grow_places(more, 0)
            self.bar_due[size:] = NEVER
            self._free = list(reversed(range(size, size + more)))
        number = self._free.pop()
        self.symbols[number], self._last_asked, self._last_symbols = symbol, b"", []
        return number

    def remove(self, number: int) -> None:
        for name in _COLUMNS:
            getattr(self, name)[number] = NEVER if name == "bar_due" else 0
        self.recent_ids.forget(number)
        self._free.append(number)

    def symbols_of(self, numbers: Ints) -> list[str]:
        """The same list as the last call gave, if it was for the same streams. Do not change it."""
        if (asked := numbers.tobytes()) != self._last_asked:
            self._last_asked, self._last_symbols = asked, self.symbols[numbers].tolist()
        return self._last_symbols

    def set_drivers(self, number: int, offsets: list[int]) -> None:
        self._grow_places(0, len(offsets) - self.drivers.shape[1])
        self.drivers[number, : len(offsets)], self.driver_count[number] = offsets, len(offsets)

    def set_seen(self, number: int, readings: list[DriverReading]) -> None:
        self._grow_places(0, len(readings) - self.seen.shape[1])
        self.seen[number, : len(readings)] = np.fromiter(readings, object, len(readings))
        self.seen_count[number] = len(readings)

    def _grow_places(self, streams: int, places: int) -> None:
        if streams or places > 0:
            more = (0, streams), (0, places)
            self.drivers, self.seen = np.pad(self.drivers, more), np.pad(self.seen, more)

    def set_calendar(self, number: int, calendar: Calendar) -> None:
        if calendar not in self.calendars:
            self.calendars.append(calendar)
        self.calendar[number] = self.calendars.index(calendar)

    def forget_calendars(self) -> None:
        """Each stream must then be given its own again."""
        self.calendars, self.calendar[:] = [Calendar()], 0

    def by_calendar(self, numbers: Ints) -> Iterator[tuple[Calendar, Ints]]:
        """Each calendar but the default, with the places in `numbers` of its streams."""
        if len(self.calendars) > 1:
            indices = self.calendar[numbers]
            for index in set(indices.tolist()) - {0}:
                yield self.calendars[index], (indices == index).nonzero()[0]


_COLUMNS = StreamTable.__annotations__
