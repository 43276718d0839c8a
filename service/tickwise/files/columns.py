"""Decides what each column holds, from its labels and cells."""

from collections.abc import Sequence

import pyarrow.compute as pc

from tickwise_models.inputs.registry import MAX_USER_INPUTS

from ..core.ticks import are_symbols
from .choice import Choice
from .hints import Hints
from .names import top_level_of
from .numbers import is_number
from .sample import Sample, named, with_role
from .table import Chunk, Table
from .time_choice import choose_time
from .value_choice import choose_values, named_values

_MOST_KEYS = 8


def choose_columns(
    table: Table, first: Chunk, hints: Hints, symbol: str | None, inputs: Sequence[str] = ()
) -> Choice:
    columns = samples_of(table, first)
    return complete(choose_time(columns, hints.time_column), columns, hints, symbol, inputs)


def samples_of(table: Table, first: Chunk) -> list[Sample]:
    top_level = top_level_of(table.labels)
    return [Sample(index, table, first, top_level) for index in range(len(table.labels))]


def complete(
    choice: Choice, columns: list[Sample], hints: Hints, symbol: str | None, inputs: Sequence[str]
) -> Choice:
    """Add the other columns to a choice of the time's."""
    rest = [column for column in columns if column.index not in choice.time]
    _choose_inputs(choice, rest, inputs)
    numeric = [column for column in rest if column.has_numbers]
    choice.numeric = [column.index for column in numeric]
    if hints.column is not None:
        choice.values = named_values(columns, hints.column)
    else:
        others = [column for column in numeric if column.index not in choice.inputs.values()]
        choose_values(choice, others or numeric, rest, columns[choice.time[0]], symbol)

    of_close = columns[choice.values[0]].roles & {"close", "price", "value"}
    for role in ("high", "low", "volume"):
        found = with_role(numeric, role, symbol)
        if of_close and len(found) == 1:
            choice.optional[role] = found[0].index
    _choose_market(choice, columns, numeric, symbol)
    for column in reversed(rest):
        if "known" in column.roles and (column.has_dates or column.has_counted_times):
            choice.optional["known"] = column.index
    choice.where = {named(columns, name, "--where").index: text for name, text in hints.conditions}
    _choose_keys(choice, rest)
    return choice


def _choose_keys(choice: Choice, columns: list[Sample]) -> None:
    """The symbols' column, if one is labelled so, and the others that may tell series apart."""
    taken = {*choice.values, *choice.optional.values(), *choice.inputs.values()}
    free = [c for c in columns if c.texts and c.index not in taken and not c.has_clocks]
    for role in ("series", "symbol"):
        for column in reversed(with_role([c for c in free if not c.has_dates], role, None)):
            choice.optional["symbol"], choice.names_streams = column.index, role == "symbol"
    keys = [
        column
        for column in free
        if column.index != choice.optional.get("symbol")
        and (column.has_whole_numbers or not all(map(is_number, column.texts)) or _is_term(column))
        and not (column.has_numbers and column.roles - {None, "id", "series", "symbol"})
        and pc.count_distinct(column.cells).as_py() <= max(len(column.cells) / 2, 2)
    ]
    keys.sort(key=lambda column: column.has_numbers)
    choice.keys = [column.index for column in keys[:_MOST_KEYS]]


def _is_term(column: Sample) -> bool:
    """Whether its numbers are few enough to be maturities or strikes."""
    return bool(column.labels) and pc.count_distinct(column.cells).as_py() <= len(column.cells) / 20


def _choose_inputs(choice: Choice, columns: list[Sample], names: Sequence[str]) -> None:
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
    choice: Choice, columns: list[Sample], numeric: list[Sample], symbol: str | None
) -> None:
    """The quotes, their sizes and the trades' sides, where the value is a price or a mid."""
    is_mid = len(choice.values) > 1
    if not (is_mid or columns[choice.values[0]].roles & {"close", "price", "value", "mid"}):
        return
    for pair in [("bid_size", "ask_size")] + [("bid", "ask")] * (not is_mid):
        found = [with_role(numeric, role, symbol) for role in pair]
        if len(found[0]) == len(found[1]) == 1:
            choice.optional |= {role: one.index for role, (one,) in zip(pair, found, strict=True)}
    for role in ("side", "buyer_maker"):
        if len(sides := with_role(columns, role, symbol)) == 1:
            choice.optional[role] = sides[0].index
            break
