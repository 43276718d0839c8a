"""Ticks as columns, which is how the engine takes them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import repeat
from operator import attrgetter
from typing import Any, Self

import numpy as np
from msgspec import Struct

from tickwise_models.inputs.market import ASK, BID, MARKET_FIELDS, SIDES
from tickwise_models.numeric.types import Floats, Ints

from .tick_fields import FIELDS, FLAG, MAX_VALUE, NUMBER, SIDE, SIZE, TIME, Kind, Tick
from .times import NO_TIME

# Where each field is, unless it is among the MARKET_FIELDS.
_COLUMNS = {"symbol": "symbols", "time": "times", "value": "values", "known_at": "known_at"}
_COLUMNS |= {"high": "highs", "low": "lows", "id": "ids", "closed": "closed", "inputs": "inputs"}
_WORDS: dict[Kind, dict[float, Any]] = {
    FLAG: {0.0: False, 1.0: True},
    SIDE: {sign: side for side, sign in SIDES.items()},
}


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
        return cls.of_columns(len(symbols), {"symbol": symbols, "time": times, "value": values})

    @classmethod
    def of_columns(cls, count: int, columns: Mapping[str, Any]) -> Self:
        """By the names of the fields that any tick has, each as `as_column` gives it."""
        numbers, times = np.empty((4, count)), np.empty((2, count), np.int64)
        numbers.fill(np.nan)
        times.fill(NO_TIME)
        values, highs, lows, closed = numbers[0], numbers[1], numbers[2], numbers[3]
        ticks = cls([""] * count, times[0], values, times[1], highs, lows, [None] * count, closed)
        for name, column in columns.items():
            if name in _COLUMNS:
                setattr(ticks, _COLUMNS[name], column)
                continue
            if ticks.market is None:
                ticks.market = np.full((count, len(MARKET_FIELDS)), np.nan)
            ticks.market[:, MARKET_FIELDS.index(name)] = column
        return ticks

    @classmethod
    def of(cls, ticks: Sequence[Tick]) -> Self:
        given = by_field(ticks).items()
        columns = {name: as_column(FIELDS[name].kind, own) for name, own in given if name in FIELDS}
        return cls.of_columns(len(ticks), columns)

    def __len__(self) -> int:
        return len(self.symbols)

    def __getitem__(self, rows: slice | Ints) -> Self:
        def some(column: Any) -> Any:
            if isinstance(column, list) and not isinstance(rows, slice):
                return list(map(column.__getitem__, rows.tolist()))
            return None if column is None else column[rows]

        return type(self)(*(some(getattr(self, name)) for name in self.__slots__))

    def put(self, rows: Sequence[int], other: "TickColumns") -> None:
        """Give those rows the other's ticks."""
        if self.market is None and other.market is not None:
            self.market = np.full((len(self), len(MARKET_FIELDS)), np.nan)
        if self.inputs is None and other.inputs is not None:
            self.inputs = [None] * len(self)
        for name in self.__slots__:
            column, given = getattr(self, name), getattr(other, name)
            if isinstance(column, list):
                for row, each in zip(rows, given or repeat(None), strict=False):
                    column[row] = each
            elif column is not None:
                column[rows] = np.nan if given is None else given

    def columns(self) -> dict[str, Any]:
        """By the names of the fields, in their order."""
        market = {} if self.market is None else dict(zip(MARKET_FIELDS, self.market.T, strict=True))
        found = {n: getattr(self, _COLUMNS[n]) if n in _COLUMNS else market.get(n) for n in FIELDS}
        return {name: column for name, column in found.items() if column is not None}

    def ticks(self) -> list[Tick]:
        given = {name: as_values(FIELDS[name].kind, own) for name, own in self.columns().items()}
        given["ignored"] = repeat(())
        return list(map(Tick, *(given.get(name, repeat(None)) for name in Tick.__struct_fields__)))

    def least_prices(self) -> Floats:
        """Each value, or the lower side of the quote whose mid it is."""
        if self.market is None:
            return self.values
        bids, asks = self.market[:, BID], self.market[:, ASK]
        return np.where(self.values == (bids + asks) / 2, np.minimum(bids, asks), self.values)


def by_field(rows: Sequence[Struct]) -> dict[str, list[Any]]:
    """The values of each field that some row has. The last row must have room for them all."""
    names, absent = rows[-1].__struct_fields__ if rows else (), [None] * len(rows)
    return {name: own for name in names if (own := [*map(attrgetter(name), rows)]) != absent}


def as_column(kind: Kind, given: list[Any]) -> Any:
    """From one field of some ticks."""
    if kind is TIME:
        return np.array([NO_TIME if time is None else time for time in given], np.int64)
    if kind is SIDE:
        return np.array(list(map(SIDES.get, given)), float)
    if kind in (NUMBER, SIZE, FLAG):
        numbers = np.array(given, float)
        numbers[np.abs(numbers) > MAX_VALUE] = np.nan
        return numbers
    return given


def as_values(kind: Kind, column: Any) -> Iterable[Any]:
    """The reverse of `as_column`."""
    if isinstance(column, list):
        return column
    if (is_absent := column == NO_TIME if kind is TIME else np.isnan(column)).all():
        return repeat(None, len(column))
    if kind in _WORDS:
        return map(_WORDS[kind].get, column.tolist())
    if is_absent.any():
        (column := column.astype(object))[is_absent] = None
    values: list[Any] = column.tolist()
    return values
