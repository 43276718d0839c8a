"""Decides which columns hold the time, the value and the rest, from their labels and cells."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tickwise_models.inputs.registry import MAX_USER_INPUTS

from ..core.ticks import are_symbols
from ..errors import FileError
from .dates import folded, read_clock
from .hints import Hints
from .names import role_of
from .numbers import bare, is_gap, is_number, read_number
from .stamps import counted_time, is_date
from .table import Chunk, Table, cell_text

_SAMPLE = 60  # cells of each column
_EPOCHS_FROM = 631_152_000 * 10**9  # an unlabelled count of before 1990 is not taken for a time


@dataclass
class Choice:
    time: list[int]  # joined in this order
    values: list[int]  # one, or a bid and an ask
    numeric: list[int]  # every column that may show the decimal mark
    optional: dict[str, int]  # by role
    clock_digits: bool = False  # the last time column is like 93000, for 09:30:00
    parts: tuple[str, ...] = ()  # the roles of the time's columns, if it is in parts
    inputs: dict[str, int] = field(default_factory=dict)  # the user's own, by name
    lacking: list[str] = field(default_factory=list)  # inputs that are set, and have no column


class _Column:
    def __init__(self, index: int, table: Table, chunk: Chunk) -> None:
        self.index, self.labels, self.name = index, table.labels[index], table.name(index)
        outer, _, inner = ".".join(self.labels).partition(".")
        self.input = inner if outer == "inputs" else ""  # a member of a tick's `inputs`
        self.roles = {"aside"} if self.input else {role_of(label) for label in self.labels}
        self.cells = cells = chunk.columns[index]
        present = cells.drop_null()
        if pa.types.is_string(cells.type):
            present = present.filter(pc.match_substring_regex(present, r"[\pL\d]"))
        rows = np.unique(np.linspace(0, len(present) - 1, _SAMPLE).astype(int))[: len(present)]
        present = present.take(rows) if len(present) else present
        if pa.types.is_timestamp(cells.type):
            present = pc.cast(present, pa.timestamp("s"), safe=False)
        texts = [bare(cell_text(cell)) for cell in present.to_pylist()]
        self.texts = [text for text in texts if not is_gap(text)]

    def mostly(self, fitting: list[bool]) -> bool:
        return sum(fitting) >= 0.5 * len(fitting) > 0

    @cached_property
    def has_dates(self) -> bool:
        return self.mostly([is_date(text) for text in self.texts])

    @cached_property
    def has_clocks(self) -> bool:
        return self.mostly([":" in text and read_clock(text) is not None for text in self.texts])

    @cached_property
    def has_numbers(self) -> bool:
        return not self.has_dates and self.mostly([is_number(text) for text in self.texts])

    @cached_property
    def has_counted_times(self) -> bool:
        times = [counted_time(text) for text in self.texts]
        if self.roles & {"time", "known"}:
            return self.mostly([time is not None for time in times]) and any(times)
        found = [time for time in times if time is not None]
        steps = np.sign(np.diff(found))
        in_order = abs(steps.sum()) >= 0.9 * np.abs(steps).sum()
        long = all(len(text.partition(".")[0]) >= 8 for text in self.texts)
        plausible = bool(found) and (len(self.texts[0]) <= 9 or min(found) > _EPOCHS_FROM)
        unclaimed = not self.roles - {None}
        return unclaimed and long and plausible and in_order and len(found) >= 0.9 * len(times)

    @cached_property
    def is_row_number(self) -> bool:
        if not (self.has_numbers and all(text.isdigit() for text in self.texts)):
            return False
        first = [bare(cell_text(cell)) for cell in self.cells[:_SAMPLE].to_pylist()]
        steps = set(np.diff([int(text) for text in first if text.isdigit()]).tolist())
        named = self.labels and folded(self.name) not in ("index", "#")
        return not named and self.index == 0 and all(step > 0 for step in steps)

    def is_called(self, name: str) -> bool:
        return folded(name).strip() in map(folded, (self.name, *self.labels))


def choose_columns(
    table: Table, first: Chunk, hints: Hints, symbol: str | None, inputs: Sequence[str] = ()
) -> Choice:
    columns = [_Column(index, table, first) for index in range(len(table.labels))]
    choice = _choose_time(columns, hints)
    rest = [column for column in columns if column.index not in choice.time]
    _choose_inputs(choice, rest, inputs)
    numeric = [column for column in rest if column.has_numbers]
    choice.numeric = [column.index for column in numeric]
    if hints.column is not None:
        choice.values = [_named(columns, hints.column, "--column").index]
    else:
        others = [column for column in numeric if column.index not in choice.inputs.values()]
        _choose_values(choice, others or numeric, rest, symbol)

    of_close = columns[choice.values[0]].roles & {"close", "price", "value"}
    for role in ("high", "low", "volume"):
        found = _with_role(numeric, role, symbol)
        if of_close and len(found) == 1:
            choice.optional[role] = found[0].index
    _choose_market(choice, columns, numeric, symbol)
    for column in reversed(rest):
        if "known" in column.roles and (column.has_dates or column.has_counted_times):
            choice.optional["known"] = column.index
        if column.index not in choice.values and _holds_symbols(column, columns[choice.time[0]]):
            choice.optional["symbol"] = column.index
    return choice


def _choose_inputs(choice: Choice, columns: list[_Column], names: Sequence[str]) -> None:
    """Those that are named, and the members of a JSON tick's `inputs`."""
    for name in names:
        found = [c for c in columns if c.input == name or c.is_called(name)]
        if found:
            choice.inputs[name] = found[0].index
        else:
            choice.lacking.append(name)
    for column in columns:
        if are_symbols([column.input]) and len(choice.inputs) < MAX_USER_INPUTS:
            choice.inputs.setdefault(column.input, column.index)


def _choose_market(
    choice: Choice, columns: list[_Column], numeric: list[_Column], symbol: str | None
) -> None:
    """The quotes, their sizes and the trades' sides, where the value is a price or a mid."""
    is_mid = len(choice.values) > 1
    if not (is_mid or columns[choice.values[0]].roles & {"close", "price", "value", "mid"}):
        return
    for pair in [("bid_size", "ask_size")] + [("bid", "ask")] * (not is_mid):
        found = [_with_role(numeric, role, symbol) for role in pair]
        if len(found[0]) == len(found[1]) == 1:
            choice.optional |= {role: one.index for role, (one,) in zip(pair, found, strict=True)}
    for role in ("side", "buyer_maker"):
        if len(sides := _with_role(columns, role, symbol)) == 1:
            choice.optional[role] = sides[0].index
            break


def _named(columns: list[_Column], name: str, flag: str) -> _Column:
    found = [column for column in columns if column.is_called(name)]
    if not found and name.strip().isdigit() and 1 <= int(name) <= len(columns):
        found = [columns[int(name) - 1]]
    if len(found) != 1:
        problem = "several columns are" if found else "no column is"
        raise FileError(f"{flag}: {problem} named {name!r}; it has {_listed(found or columns)}")
    return found[0]


def _listed(columns: list[_Column]) -> str:
    return ", ".join(column.name for column in columns[:40]) + ", ..." * (len(columns) > 40)


def _choose_time(columns: list[_Column], hints: Hints) -> Choice:
    if hints.time_column is not None:
        names = hints.time_column.split(",")
        return Choice([_named(columns, name, "--time-column").index for name in names], [], [], {})
    dated = [c for c in columns if (c.has_dates or c.has_counted_times) and "known" not in c.roles]
    dated = [c for c in dated if c.has_dates or c.roles & {"time"} or c.index <= 1 or not c.labels]
    if dated:
        # A column of one repeated date, such as the day of the download, is the last resort.
        best = max(
            dated,
            key=lambda c: (
                len(set(c.texts)) > 1,
                "time" in c.roles,
                c.has_dates and ":" in c.texts[0],
            ),
        )
        choice = Choice([best.index], [], [], {})
        if not any(":" in text and "00:00:00" not in text for text in best.texts):
            _add_clock(choice, columns, best)
        return choice

    order = ("year", "quarter", "month", "day", "hour", "minute", "second")
    parts = {role: c.index for role in order for c in reversed(columns) if role in c.roles}
    if "year" in parts:
        if "month" in parts:
            parts.pop("quarter", None)
        choice = Choice(list(parts.values()), [], [], {}, parts=tuple(parts))
        if "day" in parts and "hour" not in parts:
            _add_clock(choice, columns, columns[parts["day"]])
        return choice
    raise FileError(f"no column holds times, among {_listed(columns)}; pass --time-column")


def _add_clock(choice: Choice, columns: list[_Column], date: _Column) -> None:
    for column in columns:
        digits = "time" in column.roles and all(t.isdigit() and len(t) <= 6 for t in column.texts)
        if column is not date and (column.has_clocks or (digits and column.texts)):
            choice.time.append(column.index)
            choice.clock_digits = not column.has_clocks
            return


def _with_role(columns: list[_Column], role: str, symbol: str | None) -> list[_Column]:
    found = [column for column in columns if role in column.roles]
    return [column for column in found if symbol and column.is_called(symbol)] or found


def _choose_values(
    choice: Choice, numeric: list[_Column], rest: list[_Column], symbol: str | None
) -> None:
    live = [c for c in numeric if any(read_number(text, ".") != 0 for text in c.texts)] or numeric
    candidates: list[_Column] = []
    for role in ("close", "adjusted", "price", "mid", "bid", "value"):
        if candidates := _with_role(live, role, symbol):
            asks = _with_role(live, "ask", symbol)
            if role == "bid" and len(candidates) == len(asks) == 1:
                choice.values = [candidates[0].index, asks[0].index]
                return
            break
    else:
        if unread := [c for c in rest if c.roles & {"close", "price", "value"} and c not in live]:
            choice.values = [unread[0].index]  # reading it will say what is wrong with its cells
            return
        live = [column for column in live if not column.is_row_number]
        candidates = [column for column in live if len(live) == 1 or not column.roles - {None}]
        candidates = [c for c in candidates if symbol and c.is_called(symbol)] or candidates
        if not any(column.labels for column in candidates) and _is_bar(candidates):
            choice.values = [candidates[3].index]
            choice.optional = {"high": candidates[1].index, "low": candidates[2].index}
            return
    if len(candidates) != 1:
        options = candidates or numeric
        if not options:
            raise FileError("no column holds numbers")
        example = options[0].name if options[0].labels else options[0].index + 1
        raise FileError(
            f"it is not clear which column to forecast, of {_listed(options)}; "
            f"pass --column, as in --column {example!r}"
        )
    choice.values = [candidates[0].index]


def _is_bar(columns: list[_Column]) -> bool:
    """Whether the first four are an open, a high, a low and a close."""
    if len(columns) < 4:
        return False
    for decimal in ".,":
        cells = [column.cells[:_SAMPLE].to_pylist() for column in columns[:4]]
        bars = np.array([[read_number(cell_text(c), decimal) for c in column] for column in cells])
        first, high, low, last = bars[:, np.isfinite(bars).all(axis=0)]
        inside = (low <= np.minimum(first, last)) & (np.maximum(first, last) <= high)
        if len(inside) and inside.mean() > 0.9:
            return True
    return False


def _holds_symbols(column: _Column, time: _Column) -> bool:
    """It is labelled so, or it is the text that tells apart the rows of one date."""
    if column.has_dates or column.has_clocks or not column.texts:
        return False
    if "symbol" in column.roles:
        return True
    if column.has_numbers or not time.has_dates or any(":" in text for text in time.texts):
        return False
    pairs = list(zip(time.cells[:5000].to_pylist(), column.cells[:5000].to_pylist(), strict=True))
    dates, names = (len(set(side)) for side in zip(*pairs, strict=True))
    return len(set(pairs)) == len(pairs) > 1.5 * dates and names < len(pairs) / 1.5
