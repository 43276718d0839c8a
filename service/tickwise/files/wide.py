"""Reads a wide table, which has a column or a few for each symbol, in one pass over its file."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from ..core.panel import Failure
from ..core.series import Series
from ..errors import FileError
from .assembly import InputsOf, as_series, as_symbol, parse
from .choice import Choice
from .columns import complete, samples_of
from .formats import SharedTimes, Times, decide_decimal, time_column
from .hints import Hints
from .layouts import Member, wide_members
from .names import VALUES, role_of
from .numbers import marks_shown
from .sample import Sample, named
from .spool import Shelf
from .table import Chunk, Column, Table, Vendor, as_text
from .time_choice import choose_time, own_dates
from .zones import ZONE_LABEL

_CHUNK_ROWS = 100_000
_ROW_NUMBERS = ("unnamed: 0", "index", "#")


class WideTable:
    """It has no `members` if the table is not wide."""

    def __init__(self, table: Table, first: Chunk, hints: Hints, inputs_of: InputsOf) -> None:
        self._table, self._hints, self._times = table, hints, SharedTimes()
        self._columns = columns = samples_of(table, first)
        self._time = choose_time(columns, hints.time_column)
        self._where = {
            named(columns, name, "--where").index: text for name, text in hints.conditions
        }
        self._inputs_of = (lambda _: hints.inputs.split(",")) if hints.inputs else inputs_of
        rest = [c for c in columns if c.index not in (*self._time.time, *self._where)]
        self._shared = [c.index for c in rest if _is_about_the_time(c)]
        rest = [c for c in rest if c.index not in self._shared and not _is_no_series(c)]
        times = time_column(first, self._time)
        members = wide_members(rest, times, hints.column)
        inputs = {name for each in members for name in self._inputs_of(as_symbol(each.symbol))}
        # An input with a column of its own is no series. One for each symbol is among its fields.
        alone = [c for c in rest if len(c.labels) == 1]
        self._inputs = {name: c.index for name in inputs for c in alone if c.is_called(name)}
        if self._inputs:
            rest = [c for c in rest if c.index not in self._inputs.values()]
            members = wide_members(rest, times, hints.column)
        self.members = members

    def read(self, shelf: Shelf) -> Iterator[tuple[str, Series | Failure]]:
        """Each series, with where it is in the table."""
        cells, hints = _Cells(self._table), self._hints
        marks = marks_shown([pa.array([text for c in self._columns for text in c.texts], "string")])
        if not hints.decimal and len(marks[0]) == 1:
            hints = replace(hints, decimal=next(iter(marks[0])))
        for member in self.members:
            place = f"column {min(member.fields) + 1}"
            try:
                yield place, self._read(member, cells, hints, len(marks[0]) > 1, shelf)
            except FileError as error:
                yield place, Failure(as_symbol(member.symbol), str(error))

    def _read(
        self, member: Member, cells: "_Cells", hints: Hints, mixes_marks: bool, shelf: Shelf
    ) -> Series:
        inputs = self._inputs_of(as_symbol(member.symbol))
        shared = [*self._shared, *self._where, *(i for n, i in self._inputs.items() if n in inputs)]
        times = self._time.time
        if not hints.time_column:
            times = own_dates(self._columns, self._time, min(member.fields))
        indices = [*times, *member.fields, *shared]
        table = cells.table_of(indices)
        choice = self._choose(member, table, indices, inputs)
        if mixes_marks and not hints.decimal:  # the other columns may settle it, or leave it open
            hints = replace(
                hints, decimal=self._decimal(cells, [indices[i] for i in choice.values])
            )
        parser, notes = parse(
            table, choice, hints, self._times if times is self._time.time else Times()
        )
        spool, about_order = parser.spool.in_order()
        notes += filter(None, [about_order])
        return as_series(member.symbol, spool, choice, notes, parser.timed.total(), shelf)

    def _choose(
        self, member: Member, table: Table, indices: list[int], inputs: Sequence[str]
    ) -> Choice:
        """Its columns are labelled by their fields alone, since a ticker may look like a field."""
        start, fields = len(self._time.time), list(member.fields.values())
        if len(fields) > 1 and len(set(fields)) < len(fields):
            raise FileError("several of its columns have the same label")
        if any(fields) and not (self._hints.column or set(map(role_of, fields)) & VALUES):
            raise FileError(f"it has no column of prices, only {', '.join(fields)}; see --column")
        labels = table.labels[:]
        labels[start : start + len(fields)] = [[label or "value"] for label in fields]
        chunks = list(table.chunks())
        own = slice(start, start + len(fields))
        filled = (chunk for chunk in chunks if any(map(_has_digits, chunk.columns[own])))
        first = next(filled, chunks[0]) if len(chunks) > 1 else chunks[0]
        hints = Hints(
            column=self._hints.column if any(fields) else "value", values=self._hints.values
        )
        columns = samples_of(replace(table, labels=labels), first)
        choice = replace(
            self._time,
            time=list(range(start)),
            optional={},
            inputs={},
            lacking=[],
            notes=[],
            vendor=table.vendor,
        )
        choice = complete(choice, columns, hints, None, inputs)
        if self._hints.inputs and choice.lacking:
            raise FileError(f"--inputs: no column is named {choice.lacking[0]!r}")
        choice.optional.pop("symbol", None)
        where = {indices.index(index): text for index, text in self._where.items()}
        return replace(choice, where=where, keys=[])

    def _decimal(self, cells: "_Cells", values: list[int]) -> str:
        numeric = [column.index for column in self._columns if column.has_numbers]
        choice = replace(self._time, values=values, numeric=numeric)
        return decide_decimal(cells.table_of(range(len(self._columns))), choice)[0]


class _Cells:
    """A table's cells in a temporary file, from which any of its columns can be read alone."""

    def __init__(self, table: Table) -> None:
        self._table, names = table, list(map(str, range(len(table.labels))))
        chunks = iter(table.chunks())
        self._first_row, columns = next(chunks)
        with tempfile.NamedTemporaryFile() as file:  # the mapping outlives its name
            batch = pa.record_batch(columns, names)
            with pa.ipc.new_file(file.name, batch.schema) as writer:
                writer.write_batch(batch)
                for chunk in chunks:
                    writer.write_batch(pa.record_batch(chunk.columns, names))
            with pa.memory_map(file.name) as mapped:
                self._cells = pa.ipc.open_file(mapped).read_all()

    def table_of(self, indices: Sequence[int]) -> Table:
        cells = self._cells.select(list(indices))

        def chunks() -> Iterator[Chunk]:
            for start in range(0, len(cells), _CHUNK_ROWS):
                columns = cells.slice(start, _CHUNK_ROWS).columns
                yield Chunk(self._first_row + start, [each.combine_chunks() for each in columns])

        labels, whole = [self._table.labels[index] for index in indices], self._table.vendor.codings
        codings = {new: whole[old] for new, old in enumerate(indices) if old in whole}
        return replace(self._table, labels=labels, chunks=chunks, vendor=Vendor(codings=codings))


def _is_about_the_time(column: Sample) -> bool:
    if "known" in column.roles:
        return column.has_dates or column.has_counted_times
    return bool(ZONE_LABEL.search(column.name)) and not column.has_numbers and bool(column.texts)


def _is_no_series(column: Sample) -> bool:
    """Such as a second column of dates, the rows' numbers, or what a last comma leaves."""
    is_count = column.index == 0 and column.name.lower() in _ROW_NUMBERS and column.counts_up
    is_blank = not (column.labels or column.texts)
    return column.has_dates or column.has_clocks or column.is_row_number or is_count or is_blank


def _has_digits(column: Column) -> bool:
    return bool(pc.any(pc.match_substring_regex(as_text(column), r"\d")).as_py())
