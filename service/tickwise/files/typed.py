"""Sources whose cells have types: spreadsheets, Parquet, and pandas objects."""

from collections.abc import Callable, Iterator
from typing import IO, Any

import pyarrow as pa

from ..errors import FileError
from .documents import from_grid
from .header import LOOKED_AT, is_data
from .table import Chunk, Column, Table, as_text, cell_text

_CHUNK_ROWS = 100_000


def read_workbook(file: IO[bytes], sheet: str | None) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(file)
        if sheet is not None and sheet not in book.sheet_names:
            raise FileError(f"it has no sheet {sheet!r}, only {', '.join(book.sheet_names)}")
        grids = {
            name: [
                list(map(cell_text, row)) for row in book.get_sheet_by_name(name).to_python(False)
            ]
            for name in ([sheet] if sheet else book.sheet_names)
        }
    except CalamineError as error:
        raise FileError(f"it is not a spreadsheet that can be read: {error}") from None
    sizes = {name: sum(map(is_data, grid[:LOOKED_AT])) for name, grid in grids.items()}
    full = [name for name, size in sizes.items() if size >= min(3, max(sizes.values()))]
    if len(full) > 1 and any(sizes.values()):
        raise FileError(f"several sheets hold data ({', '.join(full)}); pass --sheet NAME")
    table = from_grid(grids[full[0]])
    if len(book.sheet_names) > 1:
        table.notes.insert(0, f"read the sheet {full[0]!r}")
    return table


def _plain(column: Column) -> Column:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind) or pa.types.is_floating(kind):
        return column
    if pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        return column
    try:
        return as_text(column)
    except pa.ArrowException:
        return pa.repeat("", len(column))


def read_parquet(open_bytes: Callable[[], IO[bytes]]) -> Table:
    from pyarrow.parquet import ParquetFile

    def chunks() -> Iterator[Chunk]:
        with open_bytes() as file:
            row = 1
            for batch in ParquetFile(file, pre_buffer=False).iter_batches(_CHUNK_ROWS):
                yield Chunk(row, [_plain(column) for column in batch.columns])
                row += batch.num_rows

    with open_bytes() as file:
        names = ParquetFile(file).schema_arrow.names
    return Table(_stored_labels(names), chunks)


def read_feather(open_bytes: Callable[[], IO[bytes]]) -> Table:
    from pyarrow.feather import read_table

    with open_bytes() as file:
        whole = read_table(file)

    def chunks() -> Iterator[Chunk]:
        for start in range(0, len(whole), _CHUNK_ROWS):
            columns = whole.slice(start, _CHUNK_ROWS).columns
            yield Chunk(start + 1, [_plain(column.combine_chunks()) for column in columns])

    return Table(_stored_labels(whole.column_names), chunks)


def _stored_labels(names: list[str]) -> list[list[str]]:
    return [[] if name.startswith("__index") else [name] for name in names]


def read_pandas(given: Any) -> Table:
    import pandas as pd

    frame = given.to_frame(given.name or "value") if isinstance(given, pd.Series) else given
    levels = range(0 if isinstance(frame.index, pd.RangeIndex) else frame.index.nlevels)
    parts = [frame.index.get_level_values(level) for level in levels]
    names = [part.name for part in parts] + list(frame.columns)
    columns = []
    for part in parts + [frame.iloc[:, index] for index in range(frame.shape[1])]:
        if part.dtype == object or isinstance(part.dtype, pd.PeriodDtype):
            columns.append(pa.array([cell_text(cell) for cell in part], pa.string()))
        else:
            columns.append(_plain(pa.chunked_array([pa.array(part)]).combine_chunks()))
    labels = [name if isinstance(name, tuple) else (name,) for name in names]
    chunks = [Chunk(1, columns)] if len(frame) else []
    return Table([[str(part) for part in name if part] for name in labels], lambda: chunks)
