"""A driver's recent values, and when each became known."""

from collections.abc import Callable

import numpy as np
from msgspec import Raw, Struct, field, msgpack

from tickwise_models.inputs.drivers import SMALLEST
from tickwise_models.numeric.as_of import new_series
from tickwise_models.numeric.types import Records

from ..core.calendar import Calendar, is_another_day
from ..core.config import DRIVER_CAPACITY as CAPACITY
from ..core.config import StreamSettings
from ..core.times import DAY, NO_TIME, parse_duration
from ..errors import StateError
from ..formats.envelope import seal, unseal
from .order import OrderFilter

_SAVED_VALUE = np.dtype([("known", "<i8"), ("time", "<i8"), ("value", "<f8")])
FIRST_SERIES = new_series(CAPACITY)  # offsets count from it, and it stays empty


class DriverHistory(Struct, dict=True):
    """One driver, shared by all the streams of a partition. Its values are saved apart."""

    symbol: str
    log: bool = True
    delay: int | None = None
    max_age: int | None = None
    order: OrderFilter = field(default_factory=OrderFilter)
    copied_to: dict[int, int] = field(default_factory=dict)  # source partition: its last offset
    candle: int = 0  # the length of one, if its ticks are candles

    def __post_init__(self) -> None:
        self.calendar = Calendar()  # it is not saved: its partition gives it
        self._series = new_series(CAPACITY)
        self._series.status["max_age"] = -1 if self.max_age is None else self.max_age
        self.offset: int = self._series.values.ctypes.data - FIRST_SERIES.values.ctypes.data

    @property
    def rows(self) -> Records:
        """A view of its values, in which `known` strictly increases."""
        return self._series.values[: self._series.status["count"]]

    @property
    def values(self) -> list[float]:
        values: list[float] = self.rows["value"].tolist()
        return values

    def keep(self, rows: Records) -> None:
        """Have those values, and no others."""
        self._series.status["count"] = len(rows)
        for name in _SAVED_VALUE.names or ():
            self.rows[name] = rows[name]

    def configure(self, settings: StreamSettings, calendar: Calendar) -> None:
        """Like a stream, it keeps its transform for as long as it has values."""
        if not len(self.rows):
            self.log = settings.transform == "log"
        self.delay = None if settings.delay is None else parse_duration(settings.delay)
        self.max_age = None if settings.max_age is None else parse_duration(settings.max_age)
        self._series.status["max_age"] = -1 if self.max_age is None else self.max_age
        self.calendar = calendar
        self.candle = parse_duration(settings.interval or "0s") if settings.candles else 0

    def clear(self) -> None:
        self.order, self._series.status["count"] = OrderFilter(), 0

    def admit(self, time: int, price: float, known_at: int, tick_id: str | None) -> int | None:
        """When a tick's value counts as known, or None if it is one that a stream would refuse."""
        calendar = self.calendar
        if (self.log and not price >= SMALLEST) or (calendar.refuses and not self._is_open(time)):
            return None
        if self.order.admit(time, None if self.candle else tick_id):
            return None
        known = time if known_at == NO_TIME else known_at
        if self.candle:
            known = max(known, calendar.candle_end(time, self.candle))
        return known if self.delay is None else max(known, time + self.delay)

    def _is_open(self, time: int) -> bool:
        times = np.array([time])
        if self.calendar.in_session(times, self.candle)[0]:
            return True
        may_be_date = not 0 < self.candle < DAY and is_another_day(time, self.order.time)
        return may_be_date and bool(self.calendar.are_trading_dates(times)[0])

    def absorb(self, other: "DriverHistory") -> None:
        """Take those of another history's values that come before all of these, or after."""
        ours, theirs = self.rows, other.rows
        later = theirs[theirs["time"] > self.order.time]
        if len(ours):
            is_earlier = (theirs["known"] < ours["known"][0]) & (theirs["time"] <= ours["time"][0])
            ours = np.concatenate([theirs[is_earlier], ours])
        if len(later):
            self.order, ours = other.order, ours[ours["known"] < later["known"][0]]
        self.keep(np.concatenate([ours, later])[-CAPACITY:])

    def make_room(self, now: int) -> None:
        """Drop the oldest values that newer ones have replaced, or else thin the waiting ones."""
        known = self.rows["known"]
        replaced = int(known.searchsorted(now, "right")) - 1
        if replaced >= CAPACITY // 4:
            kept = np.arange(CAPACITY // 4, len(known))
        else:  # one value for each slice of the wait, so that values keep becoming known
            first = max(replaced, 0)
            bits = ((known.item(-1) - known.item(first + 1)) // (CAPACITY // 2)).bit_length()
            ends = np.diff(known[first + 1 :] >> bits).nonzero()[0] + first + 1
            kept = np.concatenate([[first], ends, [len(known) - 1]])
        self.keep(self.rows[kept])

    def capture(self) -> Callable[[], bytes]:
        """Its saved form as of now, which can be worked out after it has changed."""
        rows, rest = np.empty(len(self.rows), _SAVED_VALUE), msgpack.encode(self)
        for name in _SAVED_VALUE.names or ():
            rows[name] = self.rows[name]
        return lambda: seal({"rows": rows.tobytes(), "history": Raw(rest)})

    def save(self) -> bytes:
        return self.capture()()


class _Saved(Struct):
    rows: bytes  # first, and oldest first: a new value moves none of the others
    history: DriverHistory


def load_driver(data: bytes) -> DriverHistory:
    saved = unseal(data, "driver", _Saved)
    count, rest = divmod(len(saved.rows), _SAVED_VALUE.itemsize)
    if rest or count > CAPACITY:
        raise StateError("its values are damaged")
    saved.history.keep(np.frombuffer(saved.rows, _SAVED_VALUE))
    return saved.history
