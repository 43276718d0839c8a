"""A driver's recent values, and which of them was known at a given time."""

import math
from bisect import bisect_right
from collections.abc import Callable

import numpy as np
from msgspec import Raw, Struct, field, msgpack, structs

from tickwise_models.inputs.drivers import SMALLEST

from ..core.calendar import Calendar, is_another_day
from ..core.config import DRIVER_CAPACITY as CAPACITY
from ..core.config import StreamSettings
from ..core.times import DAY, parse_duration
from ..errors import StateError
from ..formats.envelope import seal, unseal
from ..formats.published import DriverReading
from .order import OrderFilter

_ROW = np.dtype([("known", "<i8"), ("times", "<i8"), ("values", "<f8")])


class DriverHistory(Struct, dict=True):
    """One driver, shared by all the streams of a partition. `known` is strictly increasing."""

    symbol: str
    log: bool = True
    delay: int | None = None
    max_age: int | None = None
    order: OrderFilter = field(default_factory=OrderFilter)
    known: list[int] = field(default_factory=list)
    times: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    copied_to: dict[int, int] = field(default_factory=dict)  # source partition: its last offset
    candle: int = 0  # the length of one, if its ticks are candles

    def __post_init__(self) -> None:
        self.calendar = Calendar()  # it is not saved: its partition gives it

    def configure(self, settings: StreamSettings, calendar: Calendar) -> None:
        """Like a stream, it keeps its transform for as long as it has values."""
        if not self.values:
            self.log = settings.transform == "log"
        self.delay = None if settings.delay is None else parse_duration(settings.delay)
        self.max_age = None if settings.max_age is None else parse_duration(settings.max_age)
        self.calendar = calendar
        self.candle = parse_duration(settings.interval or "0s") if settings.candles else 0

    def clear(self) -> None:
        self.order, self.known, self.times, self.values = OrderFilter(), [], [], []

    def takes(self, price: float) -> bool:
        return price >= SMALLEST or not self.log

    def add(self, time: int, value: float, known_at: int | None, tick_id: str | None) -> bool:
        """Take a value, unless it is late, repeated or out of session."""
        calendar = self.calendar
        if calendar.refuses and not self._is_in_session(time):
            return False
        if self.order.admit(time, None if self.candle else tick_id):
            return False
        known = time if known_at is None else known_at
        if self.candle:
            known = max(known, calendar.candle_end(time, self.candle))
        if self.delay is not None:
            known = max(known, time + self.delay)
        # A value known no earlier than this newer one would never be the latest known.
        while self.known and self.known[-1] >= known:
            del self.known[-1], self.times[-1], self.values[-1]
        self.known.append(known)
        self.times.append(time)
        self.values.append(value)
        if len(self.known) > CAPACITY:
            self._make_room(time)
        return True

    def _is_in_session(self, time: int) -> bool:
        times = np.array([time])
        if self.calendar.in_session(times, self.candle)[0]:
            return True
        may_be_date = not 0 < self.candle < DAY and is_another_day(time, self.order.time)
        return may_be_date and bool(self.calendar.are_trading_dates(times)[0])

    def absorb(self, other: "DriverHistory") -> None:
        """Take those of another history's values that come before all of these, or after."""
        theirs = list(zip(other.known, other.times, other.values, strict=True))
        ours = list(zip(self.known, self.times, self.values, strict=True))
        earlier = [e for e in theirs if ours and e[0] < ours[0][0] and e[1] <= ours[0][1]]
        later = [e for e in theirs if e[1] > self.order.time]
        if later:
            self.order = other.order
        merged = ([e for e in earlier + ours if not later or e[0] < later[0][0]] + later)[
            -CAPACITY:
        ]
        self.known, self.times, self.values = ([e[i] for e in merged] for i in range(3))  # type: ignore[assignment]

    def value_at(self, time: int) -> float:
        """The latest value known by `time`: NaN if there is none, or if it is too old."""
        index = bisect_right(self.known, time) - 1
        if index < 0 or (self.max_age is not None and time - self.known[index] > self.max_age):
            return math.nan
        return self.values[index]

    def reading_at(self, time: int) -> DriverReading:
        index = bisect_right(self.known, time) - 1
        if index < 0:
            return DriverReading(self.symbol, "missing", None, None)
        status = "stale" if math.isnan(self.value_at(time)) else "ok"
        return DriverReading(self.symbol, status, self.values[index], self.times[index])

    def _make_room(self, now: int) -> None:
        """Drop the oldest values that newer ones have replaced, or else thin the waiting ones."""
        replaced = bisect_right(self.known, now) - 1
        if replaced >= CAPACITY // 4:
            keep = list(range(CAPACITY // 4, len(self.known)))
        else:  # one value for each slice of the wait, so that values keep becoming known
            first = max(replaced, 0)
            bits = ((self.known[-1] - self.known[first + 1]) // (CAPACITY // 2)).bit_length()
            slices = {self.known[i] >> bits: i for i in range(first + 1, len(self.known))}
            keep = [first, *slices.values()]
        self.known = [self.known[i] for i in keep]
        self.times = [self.times[i] for i in keep]
        self.values = [self.values[i] for i in keep]

    def capture(self) -> Callable[[], bytes]:
        """Its saved form as of now, which can be worked out after it has changed."""
        columns = {"known": self.known[:], "times": self.times[:], "values": self.values[:]}
        count = len(self.known)
        rest = msgpack.encode(structs.replace(self, known=[], times=[], values=[]))

        def save() -> bytes:
            rows = np.empty(count, _ROW)
            for name, column in columns.items():
                rows[name] = column
            return seal({"rows": rows.tobytes(), "history": Raw(rest)})

        return save

    def save(self) -> bytes:
        return self.capture()()


class _Saved(Struct):
    rows: bytes  # first, and oldest first: a new value moves none of the others
    history: DriverHistory


def load_driver(data: bytes) -> DriverHistory:
    saved = unseal(data, "driver", _Saved)
    if len(saved.rows) % _ROW.itemsize:
        raise StateError("its values are damaged")
    rows, history = np.frombuffer(saved.rows, _ROW), saved.history
    history.known, history.times = rows["known"].tolist(), rows["times"].tolist()
    history.values = rows["values"].tolist()
    return history
