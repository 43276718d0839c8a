"""Ticks as columns, which is how the engine takes them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Literal, Self

import msgspec
import numpy as np

from tickwise_models.inputs.market import ASK, BID, MARKET_FIELDS, SIDE, SIDES
from tickwise_models.numeric.types import Flags, Floats, Ints

from ..errors import BadTick
from .ticks import (
    FIRST_TIMESTAMP,
    MAX_ID,
    MAX_VALUE,
    InputValue,
    Message,
    Size,
    Tick,
    are_inputs,
    are_symbols,
    other_value,
)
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
    closed: Floats  # 1 or 0
    market: Floats | None = None  # (ticks, MARKET_FIELDS), unless no tick has any
    inputs: list[dict[str, float] | None] | None = None  # likewise

    @classmethod
    def bare(cls, symbols: list[str], times: Ints, values: Floats) -> Self:
        """Ticks that have nothing else."""
        count = len(symbols)
        highs, lows, closed = np.full((3, count), np.nan)
        known_at = np.full(count, NO_TIME)
        return cls(symbols, times, values, known_at, highs, lows, [None] * count, closed)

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
            _optional([tick.closed for tick in ticks]),
            _market(ticks),
            _inputs(ticks),
        )

    def __len__(self) -> int:
        return len(self.symbols)

    def __getitem__(self, rows: slice) -> Self:
        columns = (getattr(self, name) for name in self.__slots__)
        return type(self)(*(None if column is None else column[rows] for column in columns))  # type: ignore[arg-type]

    def put(self, row: int, tick: Tick) -> None:
        self.symbols[row], self.values[row], self.ids[row] = tick.symbol, tick.value, tick.id
        self.times[row] = NO_TIME if tick.time is None else tick.time
        self.known_at[row] = NO_TIME if tick.known_at is None else tick.known_at
        self.highs[row], self.lows[row] = tick.high, tick.low  # None becomes NaN
        self.closed[row] = tick.closed
        market = [*_market_numbers(tick), SIDES.get(tick.side or "")]
        if self.market is None and market.count(None) < len(market):
            self.market = np.full((len(self), len(MARKET_FIELDS)), np.nan)
        if self.market is not None:
            self.market[row] = market
        if self.inputs is None and tick.inputs:
            self.inputs = [None] * len(self)
        if self.inputs is not None:
            self.inputs[row] = tick.inputs

    def least_prices(self) -> Floats:
        """Each value, or the lower side of the quote whose mid it is."""
        if self.market is None:
            return self.values
        bids, asks = self.market[:, BID], self.market[:, ASK]
        return np.where(self.values == (bids + asks) / 2, np.minimum(bids, asks), self.values)


class _Record(Message, gc=False):
    """A record whose optional fields have any other form is read on its own."""

    bid_size: Size | None = None
    ask_size: Size | None = None
    side: Literal["buy", "sell"] | None = None
    inputs: dict[str, InputValue] | None = None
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
_market_numbers = attrgetter(*MARKET_FIELDS[:SIDE])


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
    ticks.market, ticks.inputs = _market(messages), _inputs(messages)
    if ticks.market is not None:
        bids, asks = ticks.market[:, BID], ticks.market[:, ASK]
        is_quote = np.isnan(ticks.values) & (bids > 0) & (asks > 0)
        is_quote &= [m.value is None and m.price is None for m in messages]
        ticks.values[is_quote] = (bids + asks)[is_quote] / 2
    for row in np.isnan(ticks.values).nonzero()[0].tolist():
        ticks.values[row] = _value(messages[row])
    unread[:] = [m.known_at is not None or m.tickwise is not None for m in messages]
    unread[renamed] |= ticks.times[renamed] < FIRST_TIMESTAMP
    closed = [message.closed for message in messages]
    if closed.count(None) < len(closed):
        unread |= [flag is not None and type(flag) is not bool for flag in closed]
        ticks.closed = _optional([flag if type(flag) is bool else None for flag in closed])
    if ticks.inputs is not None:
        fit = {names: are_inputs(names) for names in {tuple(i or ()) for i in ticks.inputs}}
        unread |= [not fit[tuple(inputs or ())] for inputs in ticks.inputs]
    ticks.highs = _optional([message.high for message in messages])
    ticks.lows = _optional([message.low for message in messages])
    return ticks, unread


def _market(ticks: Sequence[Tick | _Record]) -> Floats | None:
    columns = [list(map(attrgetter(name), ticks)) for name in MARKET_FIELDS]
    if all(column.count(None) == len(column) for column in columns):
        return None
    columns[SIDE] = list(map(SIDES.get, columns[SIDE]))
    return np.column_stack([_optional(column) for column in columns])


def _inputs(ticks: Sequence[Tick | _Record]) -> list[dict[str, float] | None] | None:
    inputs = [tick.inputs or None for tick in ticks]
    return inputs if any(inputs) else None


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
