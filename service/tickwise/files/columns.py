"""Decides what each column holds, from its labels and cells."""

import re
from collections.abc import Sequence

import pyarrow.compute as pc

from tickwise_models.inputs.registry import MAX_USER_INPUTS

from ..core.ticks import are_symbols
from ..errors import FileError
from .choice import Choice
from .dates import folded
from .evidence import weigh_short_labels
from .hints import Hints
from .layouts import columns_of_symbol
from .market_choice import choose_market, took_mid_of_orders
from .names import top_level_of
from .numbers import is_number
from .sample import Sample, named, with_role
from .table import Chunk, Table
from .time_choice import choose_time, own_dates
from .value_choice import choose_values, named_values

_MOST_KEYS = 8
_MAY_BE_KEYS = {None, "id", "series", "symbol", "venue", "action"}
_RETURNS = re.compile(r"(?<![a-z])(returns?|(log)?ret|retorno|rendite)(?![a-z])")


def choose_columns(
    table: Table, first: Chunk, hints: Hints, symbol: str | None, inputs: Sequence[str] = ()
) -> Choice:
    columns = samples_of(table, first)
    times = with_role(columns, "time") if "time" in table.vendor.roles.values() else []
    choice = choose_time(columns if hints.time_column else times or columns, hints.time_column)
    choice.vendor = table.vendor
    return complete(choice, columns, hints, symbol, inputs)


def samples_of(table: Table, first: Chunk) -> list[Sample]:
    top_level = top_level_of(table.labels)
    columns = [Sample(index, table, first, top_level) for index in range(len(table.labels))]
    if not table.vendor.roles:
        weigh_short_labels(columns)
    return columns


def complete(
    choice: Choice, columns: list[Sample], hints: Hints, symbol: str | None, inputs: Sequence[str]
) -> Choice:
    """Add the other columns to a choice of the time's."""
    rest = [column for column in columns if column.index not in choice.time]
    _choose_inputs(choice, rest, inputs)
    choice.numeric = [column.index for column in rest if column.has_numbers]
    choice.where = {named(columns, name, "--where").index: text for name, text in hints.conditions}
    choice.kind, own = hints.values, rest
    if symbol and not choice.vendor.roles:
        own = columns_of_symbol(rest, symbol, hints.column)
    numeric = [column for column in own if column.has_numbers]
    if hints.column is not None:
        is_own = all(any(c.is_called(name) for c in own) for name in hints.column.split(","))
        choice.values = named_values(own if is_own else columns, hints.column)
    elif len(own) == 1 < len(rest):
        choice.values = [own[0].index]
    else:
        others = [column for column in numeric if column.index not in choice.inputs.values()]
        choose_values(choice, others or numeric, own, columns[choice.time[0]])

    value = columns[choice.values[0]]
    if not (hints.time_column or choice.vendor.roles):
        shared, choice.time = choice.time, own_dates(columns, choice, value.index)
        own = [column for column in own if choice.time == shared or column.index > choice.time[0]]
    choice.labels = [column.name for column in columns]
    _choose_kind(choice, value)
    if choice.kind in (None, "prices") and not took_mid_of_orders(choice, columns, own, hints):
        choose_market(choice, value, own)
    for column in reversed(rest):
        if "known" in column.roles and (column.has_dates or column.has_counted_times):
            choice.optional["known"] = column.index
        elif re.search("(?i)release|publi|realtime.start", column.name) and column.has_dates:
            choice.notes.append(f"if {column.name!r} is when a row was known, call it known_at")
    _choose_keys(choice, rest)
    return choice


def _choose_kind(choice: Choice, value: Sample) -> None:
    says_so = _RETURNS.search(folded(value.name))
    choice.label_says = "returns" if says_so else "changes" if "return" in value.roles else None
    choice.kind = choice.kind or choice.vendor.coding(value.index).kind
    is_percent = value.mostly([text.endswith("%") for text in value.texts])
    if is_percent and choice.kind in ("returns", "log-returns"):
        raise FileError(f"--values: {value.with_example()} is in per cent; pass --values percent")


def _choose_keys(choice: Choice, columns: list[Sample]) -> None:
    """The symbols' column, if one is labelled so, and the others that may tell series apart."""
    taken = {*choice.values, *choice.optional.values(), *choice.inputs.values()}
    free = [c for c in columns if c.texts and c.index not in taken and not c.has_clocks]
    for role in ("series", "symbol"):
        for column in reversed(with_role([c for c in free if not c.has_dates], role)):
            choice.optional["symbol"], choice.names_streams = column.index, role == "symbol"
    keys = [
        column
        for column in free
        if column.index != choice.optional.get("symbol")
        and (column.has_whole_numbers or not all(map(is_number, column.texts)) or _is_term(column))
        and not (column.has_numbers and column.roles - _MAY_BE_KEYS)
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
