"""CSV and its kin."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TextIO

import pyarrow as pa
from pyarrow import csv as arrow_csv

from ..errors import FileError
from .dates import readings
from .header import LOOKED_AT, filled_width, find_layout, is_data
from .limits import MAX_COLUMNS, MAX_LINE, check_shape, some_lines
from .stamps import is_date
from .table import Chunk, Column, Table, columns_of

_BLOCK = 2**21  # characters
_SPACES = " "
_DELIMITERS = ("\t", ";", "|", ",", _SPACES)  # a comma or a space may be inside a cell, so go last


def read_delimited(open_text: Callable[[], TextIO]) -> Table:
    with open_text() as file:
        head = list(some_lines(file, LOOKED_AT))
    if any("\0" in line for line in head):
        raise FileError("it is not text, or any other kind of file that can be read")
    for line in head:
        _check_width(line)
    delimiter = _find_delimiter(head)
    rows, lines = [], [0]
    reader = _reader(head, delimiter)
    for row in reader:
        rows.append(row)
        lines.append(reader.line_num)
    layout = find_layout(rows)
    width, skipped = len(layout.labels), lines[layout.start]
    table = Table(layout.labels, lambda: chunks(), delimiter)
    table.titles = [" ".join(row) for row in rows[: layout.start]]
    if layout.titles:
        table.notes.append(f"left out {layout.titles} line{'s' * (layout.titles > 1)} of titles")
    first = rows[layout.start]
    if any(layout.labels) and not layout.labels[-1] and filled_width(first) == width:
        _place_short_header(table, first)

    parse = lru_cache(maxsize=1)(_parse)  # the first block is looked at several times

    def chunks() -> Iterator[Chunk]:
        with open_text() as file:
            for _ in range(skipped):
                file.readline()
            row = skipped + 1
            while block := _read_block(file):
                if not block.endswith("\n"):
                    block = _without_cut_line(block, delimiter, len(first), table)
                lines = range(row, row + block.count("\n") + (not block.endswith("\n")))
                if block:
                    yield Chunk(row, list(parse(block, delimiter, len(first), width, lines)))
                row = lines.stop

    return table


def _reader(lines: list[str] | TextIO, delimiter: str) -> "csv._reader":  # type: ignore[name-defined]
    if delimiter == _SPACES:
        return csv.reader((re.sub(r"\s+", " ", line.strip()) for line in lines), delimiter=" ")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _check_width(line: str) -> None:
    """Before the cells are looked at one by one, and before the delimiter is known."""
    delimiter = next((each for each in _DELIMITERS if line.count(each) >= MAX_COLUMNS), None)
    others = _DELIMITERS[: _DELIMITERS.index(delimiter)] if delimiter else ()
    if delimiter and not any(100 * line.count(each) >= MAX_COLUMNS for each in others):
        check_shape(0, len(next(_reader([line], delimiter))))


def _find_delimiter(head: list[str]) -> str:
    def data_rows(delimiter: str) -> int:
        try:
            return sum(map(is_data, _reader(head[-60:], delimiter)))
        except csv.Error:
            return 0

    counts = {delimiter: data_rows(delimiter) for delimiter in _DELIMITERS}
    best = max(counts.values())
    if not best:
        return max(_DELIMITERS[:-1], key="".join(head).count)
    return next(delimiter for delimiter, count in counts.items() if count >= 0.5 * best)


def _place_short_header(table: Table, first: list[str]) -> None:
    """The rows have a cell that the header lacks. It is an index, as R writes, or an error."""
    named = [index for index, labels in enumerate(table.labels) if labels]
    if len(named) == len(table.labels) - 1:
        is_time = any(re.search("dat|time", label, re.I) for label in table.labels[0])
        is_dated = is_date(first[0]) or (len(first[0]) >= 6 and "" in readings(first[0]))
        if (is_dated and not is_time) or (first[0].isdigit() and is_date(first[1])):
            table.labels.insert(0, table.labels.pop())
            return
    raise _too_many_cells(None, table.delimiter)


def _too_many_cells(row: int | None, delimiter: str | None) -> FileError:
    cause = "; quote numbers that hold commas" if delimiter == "," else ""
    return FileError(
        f"{f'line {row} has' if row else 'its rows have'} more cells than the header{cause}"
    )


def _read_block(file: TextIO) -> str:
    """Whole lines, and no half of a quoted cell."""
    block = file.read(_BLOCK) + file.readline()
    for _ in range(100):
        if '"' not in block or block.count('"') % 2 == 0:  # looking is far quicker than counting
            break
        if len(block) > MAX_LINE:
            break
        block += file.readline()
    return block


def _without_cut_line(block: str, delimiter: str, cells: int, table: Table) -> str:
    """A file that stops in mid-row may have stopped in mid-number."""
    whole, newline, last = block.rpartition("\n")
    row: list[str] = next(_reader([last], delimiter), [])
    if is_data(row) and (len(row) < cells or last.count('"') % 2):
        if (note := "left out the last line, which is cut short") not in table.notes:
            table.notes.append(note)
        return whole + newline
    return block


def _parse(block: str, delimiter: str, cells: int, width: int, lines: range) -> list[Column]:
    if delimiter != _SPACES and cells == width and f'{delimiter} "' not in block:
        names = [str(index) for index in range(width)]
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(block.encode()),
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**28),
                arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            pass  # some row has another number of cells, which the slower reader allows
        else:
            columns = [column.combine_chunks() for column in table.columns]
            if len(columns[0]) == len(lines):
                return columns
    rows: list[list[str]] = []
    reader = _reader(io.StringIO(block), delimiter)
    try:
        for row in reader:
            line = lines.start + len(rows)
            if len(row) > width and filled_width(row) > width and is_data(row):
                raise _too_many_cells(line, delimiter)
            if reader.line_num > len(rows) + 1 and _swallows_rows(row, delimiter):
                raise csv.Error
            rows += [row, *[[]] * (reader.line_num - len(rows) - 1)]
    except csv.Error:
        raise FileError(
            f"line {lines.start + len(rows)} opens a quote that it does not close"
        ) from None
    return columns_of(rows, width)


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    inner = [line for cell in row for line in cell.splitlines()[1:]]
    return any(is_data(line.split(delimiter)) for line in inner)
