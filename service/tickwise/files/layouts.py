"""Tells a wide table from a long one or one series, and finds each symbol's columns in it."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import pyarrow.compute as pc

from ..core.panel import some_of
from ..errors import FileError
from .dates import folded
from .names import VALUES, role_of
from .sample import Sample
from .table import Column

_FIELDS = VALUES | {"open", "high", "low", "volume", "bid_size", "ask_size", "side"}
_TWO_WORDS = {"adjusted", "bid_size", "ask_size"}
_OF_A_PRICE = re.compile(
    r"(l\d+\W*)?(adj|adjusted|prev|previous|pre|best|bids?|asks?|mid|mark|index|avg)(?![a-z])"
)
_ALSO_DRIVERS = {"rate", "taxa", "level", "nav"}  # labels of a value, or of one series among many
_STORED_PAIR = re.compile(r"\('(.+)', '(.+)'\)")  # two header rows, as pandas puts them in Parquet
_MANY_REPEATS = 0.1  # of the times


class Member(NamedTuple):
    """One series of a wide table."""

    symbol: str
    fields: dict[int, str]  # by column: its label without the symbol, or "" if it is only that


def wide_members(columns: Sequence[Sample], times: Column, value: str | None) -> list[Member]:
    """Empty unless it is wide. `columns` are those beside the time, and `value` is --column."""
    if not any(column.labels for column in columns) or _is_long(columns, times):
        return []
    if members := _with_fields(columns):
        labels = {folded(label) for member in members for label in member.fields.values()}
        is_a_field = value is None or {folded(v).strip() for v in value.split(",")} <= labels
        return members if is_a_field else []
    if value is not None or len(columns) < 2 or _is_one_series(columns):
        return []
    return [Member(name, {c.index: ""}) for name, c in zip(_names(columns), columns, strict=True)]


def columns_of_symbol(columns: list[Sample], symbol: str, value: str | None) -> list[Sample]:
    """The symbol's own columns, in a table that has some for each; otherwise all."""
    if members := _with_fields(columns):
        found = [each for each in members if folded(each.symbol) == folded(symbol)]
        if found := [each for each in found if each.symbol == symbol] or found:
            own = [column for column in columns if column.index in found[0].fields]
            for column in own:
                column.roles = {role_of(found[0].fields[column.index])}
            return own
        if value is None:
            names = some_of([each.symbol for each in members], 12)
            raise FileError(f"--symbol: it has no {symbol!r}, only {names}; see --column")
    called = [c for c in columns if c.is_called(symbol) and (c.has_numbers or not c.texts)]
    called = [column for column in called if symbol in (column.name, *column.labels)] or [
        column for column in called if not any(each.roles & VALUES for each in columns)
    ]
    is_a_series = len(called) == 1 and not called[0].roles - {None, "aside", "return", "value"}
    return called if is_a_series and value is None else columns


def _may_be_ticker(label: str) -> bool:
    """C, V and LOW are shares, as well as the parts of a bar."""
    return len(label) == 1 or (label.isupper() and len(label) <= 4)


def _is_long(columns: Sequence[Sample], times: Column) -> bool:
    """A column is labelled as the symbols, or could be them while times repeat."""
    keys = [c for c in columns if c.texts and (c.has_whole_numbers or not c.has_numbers)]
    if any(
        c.roles & {"symbol", "series"} and not (c.has_numbers and _may_be_ticker(c.name))
        for c in keys
    ):
        return True
    return bool(keys) and pc.count_distinct(times).as_py() < (1 - _MANY_REPEATS) * len(times)


def _is_one_series(columns: Sequence[Sample]) -> bool:
    """Its labels are those of a price, a bar or a quote."""
    priced = [column for column in columns if column.roles & VALUES]
    labels = [label for column in priced for label in column.labels if role_of(label) in VALUES]
    if any(not (_may_be_ticker(each) or folded(each) in _ALSO_DRIVERS) for each in labels):
        return True
    if any(
        c.roles & {"bid", "ask"} and not role_of(c.name) and len(c.labels) == 1 for c in columns
    ):
        return True  # a book's levels
    roles = [column.roles - {None} for column in columns if column.has_numbers]
    every, known = set().union(*roles), sum(map(bool, roles))
    is_market = {"high", "low"} <= every or {"bid", "ask"} <= every
    return bool(labels) and (known == len(roles) or (is_market and known > len(roles) / 2))


def _names(columns: Sequence[Sample]) -> list[str]:
    """From the header row that tells the most of them apart, such as tickers above their names."""
    depth = max(len(column.labels) for column in columns)
    rows = [[(c.labels[row:] or [c.name])[0] for c in columns] for row in range(depth)]
    return max(rows, key=lambda names: len(set(names)))


def _with_fields(columns: Sequence[Sample]) -> list[Member]:
    """Where labels are a symbol and a field, in either order, and several symbols have a price."""
    ways = [{c.index: pair for c in columns if (pair := _split(c, first))} for first in (0, 1)]
    pairs = max(ways, key=lambda way: sum(_weight(label) for _, label in way.values()))
    priced = Counter(label for _, label in set(pairs.values()) if role_of(label) in VALUES)
    if max(priced.values(), default=0) < 2:
        return []
    symbols = sorted({symbol for symbol, _ in pairs.values()}, key=len, reverse=True)
    members: dict[str, dict[int, str]] = defaultdict(dict)
    others = []
    for column in columns:
        if pair := pairs.get(column.index) or _other_field(column.name, symbols):
            members[pair[0]][column.index] = pair[1]
        else:
            others.append(Member(column.name, {column.index: ""}))
    return [*map(Member._make, members.items()), *others]


def _weight(label: str) -> int:
    role = role_of(label)
    return 0 if role not in _FIELDS else 1 if _may_be_ticker(label) else 2


def _split(column: Sample, field_first: int) -> tuple[str, str] | None:
    """The symbol and the field, of two header rows or of a label like `AAPL.Close`."""
    stored = _STORED_PAIR.fullmatch(column.name)
    if len(parts := stored.groups() if stored else column.labels) == 2:
        return parts[field_first], parts[1 - field_first]
    name = column.name
    cuts = [(name[: m.start()], name[m.end() :]) for m in re.finditer(r"(?<=.)[._ :]+(?=.)", name)]
    pairs = [(cut[field_first], cut[1 - field_first]) for cut in cuts]
    pairs = [(s, label) for s, label in pairs if "." not in label and role_of(label) in _FIELDS]
    # Of `BTC_USD_Close`, the field is the last word; and of `AAPL_Adj_Close`, the last two.
    pairs.sort(key=lambda pair: (role_of(pair[1]) not in _TWO_WORDS, len(pair[1])))
    return next((pair for pair in pairs[:1] if _is_symbol(pair[0])), None)


def _is_symbol(text: str) -> bool:
    """Unlike the first word of `bid_price`, `Adj Close` or `bids[0].price`."""
    if _OF_A_PRICE.match(folded(text)):
        return False
    return role_of(text) is None or (_may_be_ticker(text) and text not in ("OPEN", "HIGH", "LAST"))


def _other_field(name: str, symbols: Sequence[str]) -> tuple[str, str] | None:
    """Such as `AAPL.Dividends`, which is no series of its own."""
    for symbol in symbols:
        if name.startswith(symbol) and name[len(symbol) : len(symbol) + 1] in tuple("._ :"):
            return symbol, name[len(symbol) + 1 :]
        if name.endswith(symbol) and name[-len(symbol) - 1 : -len(symbol)] in tuple("._ :"):
            return symbol, name[: -len(symbol) - 1]
    return None
