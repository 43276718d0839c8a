"""A symbol's history from a file or from memory, and the merging of several into one order."""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, repeat
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from tickwise_models.inputs.market import MARKET_FIELDS, SIDES

from ..errors import ConfigError
from .columns import TickColumns
from .config import MAX_DRIVERS, Config
from .tick_fields import Tick
from .ticks import FILE_ID
from .times import DAY, EARLIEST

if TYPE_CHECKING:
    import pandas as pd

_Item = TypeVar("_Item")

# A date does not say when in the day, or how long after the month, a value became known.
KNOWN_AFTER = {
    "daily": DAY,
    "weekly": 7 * DAY,
    "monthly": 45 * DAY,
    "quarterly": 135 * DAY,
    "yearly": 410 * DAY,
}


class Rows(NamedTuple):
    """Consecutive rows of a series, oldest first. The optional columns may hold NaN."""

    times: NDArray[np.int64]
    values: NDArray[np.float64]
    highs: NDArray[np.float64] | None = None
    lows: NDArray[np.float64] | None = None
    volumes: NDArray[np.float64] | None = None
    knowns: NDArray[np.int64] | None = None  # before 1700 where there is none
    symbols: NDArray[np.object_] | None = None  # only where a file of several is read whole
    bids: NDArray[np.float64] | None = None
    asks: NDArray[np.float64] | None = None
    bid_sizes: NDArray[np.float64] | None = None
    ask_sizes: NDArray[np.float64] | None = None
    sides: NDArray[np.float64] | None = None  # 1 for a buy, and -1 for a sell
    inputs: dict[str, NDArray[np.float64]] | None = None

    def between(self, start: int, stop: int) -> "Rows":
        return self.at(slice(start, stop))

    def at(self, rows: slice | NDArray[np.bool_]) -> "Rows":
        inputs = self.inputs and {name: each[rows] for name, each in self.inputs.items()}
        columns: list[Any] = [None if each is None else each[rows] for each in self[:-1]]
        return Rows._make([*columns, inputs])

    def market(self) -> NDArray[np.float64] | None:
        columns = [getattr(self, f"{name}s") for name in MARKET_FIELDS]
        if all(column is None for column in columns):
            return None
        absent = np.full(len(self.times), np.nan)
        return np.column_stack([absent if column is None else column for column in columns])

    def inputs_by_row(self) -> list[dict[str, float] | None] | None:
        if not self.inputs:
            return None
        rows = zip(*(column.tolist() for column in self.inputs.values()), strict=True)
        named = (zip(self.inputs, row, strict=True) for row in rows)
        return [{name: x for name, x in pairs if not math.isnan(x)} or None for pairs in named]


@dataclass
class Series:
    """It can be read again and again, a bounded number of rows at a time."""

    symbol: str
    count: int
    rows: Callable[[], Iterable[Rows]]
    period: str | None = None  # a key of KNOWN_AFTER, if its times are only dates
    notes: list[str] = field(default_factory=list)  # how it was understood
    doubts: list[str] = field(default_factory=list)  # signs that it is not one series in order

    def ticks(self, *, dated: bool = True) -> Iterator[Tick]:
        """Without `dated`, a tick gets no `known_at` from the period of its rows."""
        wait = KNOWN_AFTER[self.period] if self.period and dated else None
        return chain.from_iterable(self._ticks(rows, wait) for rows in self.rows())

    def to_pandas(self) -> "pd.Series":
        """The values, by time in UTC."""
        import pandas as pd

        times, values = (np.concatenate([rows[i] for rows in self.rows()]) for i in (0, 1))
        return pd.Series(values, pd.to_datetime(times, unit="ns", utc=True), name=self.symbol)

    def _ticks(self, rows: Rows, wait: int | None) -> Iterator[Tick]:
        known: Iterable[Any] = repeat(None) if wait is None else (rows.times + wait).tolist()
        if rows.knowns is not None:
            known = [time if time >= EARLIEST else None for time in rows.knowns.tolist()]
        symbols = repeat(self.symbol) if rows.symbols is None else rows.symbols.tolist()
        optional = map(_optional, (rows.highs, rows.lows, rows.volumes))
        times, values = rows.times.tolist(), rows.values.tolist()
        quotes = map(_optional, (rows.bids, rows.asks))
        sizes = map(_optional, (rows.bid_sizes, rows.ask_sizes))
        sides = map({sign: side for side, sign in SIDES.items()}.get, _optional(rows.sides))
        added = repeat(None), repeat(()), *sizes, sides, rows.inputs_by_row() or repeat(None)
        return map(Tick, symbols, times, values, known, *optional, repeat(None), *quotes, *added)


def _optional(column: NDArray[np.float64] | None) -> Iterable[Any]:
    if column is None:
        return repeat(None)
    numbers: list[float] = column.tolist()
    return [None if math.isnan(x) else x for x in numbers] if np.isnan(column).any() else numbers


def with_ids(ticks: Iterable[Tick]) -> Iterator[Tick]:
    """Give one symbol's ticks ids that any export holding the same rows would give them too."""
    time = None
    seen: Counter[str] = Counter()
    for tick in ticks:
        if tick.time != time:
            time, seen = tick.time, Counter()
        content = f"{tick.value!r}:{tick.volume or 0:g}"
        seen[content] += 1
        tick.id = f"{FILE_ID}{content}:{seen[content]}"
        yield tick


def merge(
    drivers: Sequence[Series], streams: Sequence[Series], config: Config, *, ids: bool = False
) -> Iterator[Tick]:
    """All the ticks by time, drivers first on ties. A driver's `delay` replaces its period's."""
    sources = [
        series.ticks(dated=config.settings(series.symbol).delay is None)
        for series in (*drivers, *streams)
    ]
    if ids:
        sources = [with_ids(source) for source in sources]
    return sources[0] if len(sources) == 1 else heapq.merge(*sources, key=attrgetter("time"))


def merged_columns(
    drivers: Sequence[Series], series: Series, config: Config, size: int, *, ids: bool = False
) -> Iterator[TickColumns]:
    """The ticks of `merge`, at most `size` at a time."""
    if drivers or ids or series.symbol in config.all_drivers():
        yield from map(TickColumns.of, batched(merge(drivers, [series], config, ids=ids), size))
        return
    for rows in series.rows():  # with nothing to merge, they are columns already
        symbols = [series.symbol] * len(rows.times) if rows.symbols is None else rows.symbols
        ticks = TickColumns.bare(list(symbols), rows.times, rows.values)
        ticks.market, ticks.inputs = rows.market(), rows.inputs_by_row()
        for name in ("highs", "lows"):
            if (column := getattr(rows, name)) is not None:
                setattr(ticks, name, column)
        yield from (ticks[start : start + size] for start in range(0, len(ticks), size))


def batched(items: Iterable[_Item], size: int) -> Iterator[list[_Item]]:
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch


def driver_names(series: Series, drivers: Sequence[Series]) -> tuple[str, ...]:
    names = tuple(driver.symbol for driver in drivers)
    if len({series.symbol, *names}) <= len(names):
        raise ConfigError("the stream and each of its drivers need different names")
    if len(names) > MAX_DRIVERS:
        raise ConfigError(f"a stream can have {MAX_DRIVERS} drivers at most")
    return names


def driver_notices(drivers: Sequence[Series], config: Config) -> list[str]:
    """What a user should know about when the drivers' values count as known."""
    notices = []
    for series in drivers:
        if series.period and config.settings(series.symbol).delay is None:
            days = KNOWN_AFTER[series.period] // DAY
            notices.append(
                f"{series.symbol} has {series.period} rows, so each counts as known "
                f"{days} day{'s' * (days > 1)} after its date (known_at); "
                "set its `delay` to change that"
            )
    return notices
