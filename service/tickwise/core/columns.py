"""Ticks as columns, which is how the engine takes them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import msgspec
import numpy as np

from tickwise_models.numeric.types import Flags, Floats, Ints

from ..errors import BadTick
from .ticks import FIRST_TIMESTAMP, MAX_ID, MAX_VALUE, Message, Tick, are_symbols, other_value
from .times import LATEST, NO_TIME, epoch_unit, parse_time


@dataclass(slots=True)
class TickColumns:
    """What a tick lacks is NaN, NO_TIME or None."""

    symbols: list[str]
    times: Ints
    values: Floats
    known_at: Ints
    highs: Floats
    lows: Floats
    ids: list[str | None]
    bids: Floats
    asks: Floats
    closed: Floats  # 1 or 0

    @classmethod
    def bare(cls, symbols: list[str], times: Ints, values: Floats) -> Self:
        """Ticks that have nothing else."""
        count = len(symbols)
        highs, lows, *others = np.full((5, count), np.nan)
        known_at = np.full(count, NO_TIME)
        return cls(symbols, times, values, known_at, highs, lows, [None] * count, *others)

    @classmethod
    def of(cls, ticks: Sequence[Tick]) -> Self:
        return cls(
            [tick.symbol for tick in ticks],
            _optional_times([tick.time for tick in ticks]),
            np.fromiter([tick.value for tick in ticks], float, len(ticks)),
            _optional_times([tick.known_at for tick in ticks]),
            _optional([tick.high for tick in ticks]),
            _optional([tick.low for tick in ticks]),
            [tick.id for tick in ticks],
            _optional([tick.bid for tick in ticks]),
            _optional([tick.ask for tick in ticks]),
            _optional([tick.closed for tick in ticks]),
        )

    def __len__(self) -> int:
        return len(self.symbols)

    def __getitem__(self, rows: slice) -> Self:
        return type(self)(*(getattr(self, name)[rows] for name in self.__slots__))

    def put(self, row: int, tick: Tick) -> None:
        self.symbols[row], self.values[row], self.ids[row] = tick.symbol, tick.value, tick.id
        self.times[row] = NO_TIME if tick.time is None else tick.time
        self.known_at[row] = NO_TIME if tick.known_at is None else tick.known_at
        self.highs[row], self.lows[row] = tick.high, tick.low  # None becomes NaN
        self.bids[row], self.asks[row], self.closed[row] = tick.bid, tick.ask, tick.closed

    def least_prices(self) -> Floats:
        """Each value, or the lower side of the quote whose mid it is."""
        is_mid = self.values == (self.bids + self.asks) / 2
        return np.where(is_mid, np.minimum(self.bids, self.asks), self.values)


class _Record(Message, gc=False):
    tickwise: Any = None  # marks Tickwise's own records


class _Plain(msgspec.Struct, gc=False, forbid_unknown_fields=True):
    """The usual tick. A batch of these alone is spared a pass for each field that they lack."""

    symbol: str
    time: int | float | str | None = None
    value: float | None = None
    price: float | None = None
    id: str | int | None = None


_decode = msgspec.json.Decoder(_Record, strict=False).decode
_decode_plain = msgspec.json.Decoder(_Plain, strict=False).decode
_UTC_TIMES = re.compile(r"(?:(?:19|20)\d\d-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,9})?Z )*+", re.ASCII)
_BAD_TIME = NO_TIME + 1


def parse_columns(records: Sequence[bytes]) -> tuple[TickColumns, list[int]]:
    """A row for each record, and the rows that could not be read in bulk, which hold anything.

    Every other row is what `parse_tick` would give.
    """
    try:
        ticks, unread = _plain_columns(list(map(_decode_plain, records)))
    except (ValueError, RecursionError):
        ticks, unread = _full_columns(list(map(_decode_or_empty, records)))
    unread |= ~(np.abs(ticks.values) <= MAX_VALUE) | (ticks.times == _BAD_TIME)
    if not are_symbols(ticks.symbols):
        invalid = {symbol for symbol in set(ticks.symbols) if not are_symbols([symbol])}
        unread |= [symbol in invalid for symbol in ticks.symbols]
    if any(ticks.ids):
        unread |= [len(tick_id or "") > MAX_ID for tick_id in ticks.ids]
    return ticks, unread.nonzero()[0].tolist()


def _plain_columns(messages: Sequence[_Plain | _Record]) -> tuple[TickColumns, Flags]:
    values = np.array([m.price if m.value is None else m.value for m in messages], float)
    times = _times([message.time for message in messages])
    ticks = TickColumns.bare([message.symbol or "" for message in messages], times, values)
    ticks.ids = [None if message.id is None else str(message.id) for message in messages]
    return ticks, np.zeros(len(messages), bool)


def _full_columns(messages: Sequence[_Record]) -> tuple[TickColumns, Flags]:
    renamed = [row for row, message in enumerate(messages) if message.time is None]
    renamed = [row for row in renamed if _take_timestamp(messages[row])]
    ticks, unread = _plain_columns(messages)
    for row in np.isnan(ticks.values).nonzero()[0].tolist():
        ticks.values[row] = _value(messages[row])
    unread[:] = [m.known_at is not None or m.tickwise is not None for m in messages]
    unread[renamed] |= ticks.times[renamed] < FIRST_TIMESTAMP
    closed = [message.closed for message in messages]
    if closed.count(None) < len(closed):
        unread |= [flag is not None and type(flag) is not bool for flag in closed]
        ticks.closed = _optional([flag if type(flag) is bool else None for flag in closed])
    ticks.bids = _optional([message.bid for message in messages])
    ticks.asks = _optional([message.ask for message in messages])
    ticks.highs = _optional([message.high for message in messages])
    ticks.lows = _optional([message.low for message in messages])
    return ticks, unread


def _take_timestamp(message: Message) -> bool:
    """Give a message the time that it has under another name, and return whether it has one."""
    given = message.ts if message.timestamp is None else message.timestamp
    if type(given) in (int, float, str):
        message.time = given
    return given is not None


def _decode_or_empty(record: bytes) -> _Record:
    try:
        return _decode(record)
    except (ValueError, RecursionError):
        return _Record()


def _value(message: Message) -> float | None:
    try:
        return other_value(message)[1]
    except BadTick:
        return None


def _optional(numbers: list[float | None]) -> Floats:
    if numbers.count(None) == len(numbers):
        return np.full(len(numbers), np.nan)
    column = np.array(numbers, float)
    return np.where(np.abs(column) <= MAX_VALUE, column, np.nan)


def _optional_times(times: list[int | None]) -> Ints:
    if times[:1] == [None] and times.count(None) == len(times):
        return np.full(len(times), NO_TIME)
    return np.fromiter([NO_TIME if time is None else time for time in times], np.int64, len(times))


def _times(given: list[Any]) -> Ints:
    """NumPy is many times faster at the two usual forms: whole epochs, and RFC 3339 in UTC."""
    if set(map(type, given)) == {int} and (first := min(given)) >= 0:
        unit = epoch_unit(last := max(given))
        if unit == epoch_unit(first) and last * unit <= LATEST:
            return np.array(given, np.int64) * unit
    with suppress(TypeError, ValueError):
        text = " ".join(given) + " "
        if _UTC_TIMES.fullmatch(text) and len(each := text.split("Z ")[:-1]) == len(given):
            return np.array(each, "datetime64[ns]").view(np.int64)
    return np.array(list(map(_time, given)), np.int64)


def _time(given: str | float | None) -> int:
    try:
        return NO_TIME if given is None else parse_time(given)
    except ValueError:
        return _BAD_TIME
