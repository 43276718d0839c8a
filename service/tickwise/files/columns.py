"""Decides what each column holds, from its labels and cells."""

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from tickwise_models.inputs.registry import MAX_USER_INPUTS

from ..core.panel import some_of
from ..core.ticks import are_symbols
from ..errors import FileError
from .choice import Choice
from .dates import folded
from .evidence import weigh_short_labels
from .hints import Hints
from .layouts import members_with_fields
from .names import VALUES, role_of, top_level_of
from .numbers import is_number
from .orders import find_order_log
from .sample import Sample, named, with_role
from .sides import SIDE_ROLES, is_half_understood
from .table import Chunk, Coding, Table
from .time_choice import choose_time
from .value_choice import choose_values, named_values

_MOST_KEYS = 8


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
        own = _of_symbol(rest, symbol, hints.column)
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
    _choose_kind(choice, value)
    if choice.kind in (None, "prices") and not _took_mid_of_orders(choice, columns, own, hints):
        _choose_market(choice, value, own)
    for column in reversed(rest):
        if "known" in column.roles and (column.has_dates or column.has_counted_times):
            choice.optional["known"] = column.index
    _choose_keys(choice, rest)
    return choice


def _of_symbol(columns: list[Sample], symbol: str, value: str | None) -> list[Sample]:
    """The symbol's own columns, in a table that has some for each; otherwise all."""
    if members := members_with_fields(columns):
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


def _choose_kind(choice: Choice, value: Sample) -> None:
    choice.is_labelled_return = "return" in value.roles
    choice.kind = choice.kind or choice.vendor.codings.get(value.index, Coding()).kind
    is_percent = value.mostly([text.endswith("%") for text in value.texts])
    if is_percent and choice.kind in ("returns", "log-returns"):
        raise FileError(f"--values: {value.with_example()} is in per cent; pass --values percent")


def _took_mid_of_orders(
    choice: Choice, columns: list[Sample], own: list[Sample], hints: Hints
) -> bool:
    """A log of orders is read by its quotes. With none, it is refused."""
    price = columns[choice.values[0]]
    is_price = "price" in price.roles or (hints.column and not price.roles - {None})
    if not is_price or hints.values or len(choice.values) > 1 or len(own) < 2:
        return False
    rows = np.ones(len(price.numbers), bool)
    for index, text in choice.where.items():
        rows &= columns[index].cell_texts == text
    if (log := find_order_log(price, own, rows, choice.vendor.has_orders)) is None:
        return False
    quotes = [column.index for role in ("bid", "ask") for column in with_role(own, role)]
    if len(quotes) != 2 or hints.column:
        raise FileError(log.refusal(len(quotes) == 2))
    choice.values = quotes
    choice.notes.append(f"{price.name!r} is that of each order, so the mid was taken")
    _choose_market(choice, columns[quotes[0]], [c for c in own if "side" not in c.roles])
    return True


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
        and not (
            column.has_numbers
            and column.roles - {None, "id", "series", "symbol", "venue", "action"}
        )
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


def _choose_market(choice: Choice, value: Sample, columns: list[Sample]) -> None:
    """A bar's range and volume; and the quotes, their sizes and the trades' sides."""
    numeric, is_mid = [column for column in columns if column.has_numbers], len(choice.values) > 1

    def take(*roles: str) -> None:
        found = [with_role(numeric, role) for role in roles]
        if all(len(each) == 1 for each in found):
            choice.optional |= {role: one.index for role, (one,) in zip(roles, found, strict=True)}

    if value.roles & {"close", "price", "value"}:
        for role in ("high", "low", "volume"):
            take(role)
    elif not (is_mid or "mid" in value.roles):
        return
    if not is_mid:
        take("bid", "ask")
    # Beside no quote, a bid's volume is what was traded there.
    is_traded = any("vol" in folded(column.name) for column in with_role(numeric, "bid_size"))
    if is_mid or "mid" in value.roles or "bid" in choice.optional or not is_traded:
        take("bid_size", "ask_size")
    if is_mid:
        choice.venue = next((column.index for column in with_role(columns, "venue")), None)
    for role in SIDE_ROLES:
        if len(sides := with_role(columns, role)) == 1:
            if is_half_understood(sides[0].cells, role, choice.vendor.sides):
                choice.notes.append(f"left out {sides[0].name!r}: its word for one side is unknown")
            else:
                choice.optional[role] = sides[0].index
            break
