"""Sources whose cells have types: Parquet, Feather and pandas objects."""

import io
from collections.abc import Callable, Iterator
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from ..errors import FileError
from .limits import MAX_COLUMNS, MAX_WHOLE, MIB, check_ratio, check_shape, rows_at_once
from .table import Chunk, Column, Table, as_text, cell_text

_CHUNK_ROWS = 100_000
_TEXTS = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def _plain(column: Column) -> Column:
    if pa.types.is_dictionary(column.type):
        if column.type.value_type in _TEXTS:
            lengths = pc.binary_length(column.dictionary).take(column.indices)
            check_ratio(pc.sum(lengths).as_py() or 0, column.nbytes)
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
            parquet = ParquetFile(file, pre_buffer=False, read_dictionary=repetitive)
            for batch in parquet.iter_batches(rows_at_once(_CHUNK_ROWS, len(names))):
                yield Chunk(row, [_plain(column) for column in batch.columns])
                row += batch.num_rows

    with open_bytes() as file:
        try:  # the longest list in its metadata is, in practice, that of its columns
            parquet = ParquetFile(file, thrift_container_size_limit=5 * MAX_COLUMNS)
        except OSError as error:
            if "size limit" not in str(error):
                raise
            raise FileError(
                f"it has more columns than the limit of {MAX_COLUMNS:,}, "
                f"or more row groups than that of {5 * MAX_COLUMNS:,}"
            ) from None
        check_shape(0, parquet.metadata.num_columns)
        names, repetitive = parquet.schema_arrow.names, _repetitive_texts(parquet)
    return Table(_stored_labels(names), chunks)


def _repetitive_texts(parquet: Any) -> list[str]:
    """The columns that may repeat one long text. As dictionaries they can be measured first."""
    texts, found = {field.name for field in parquet.schema_arrow if field.type in _TEXTS}, set()
    for group in map(parquet.metadata.row_group, range(parquet.num_row_groups)):
        columns = list(map(group.column, range(group.num_columns)))
        check_ratio(group.total_byte_size, sum(each.total_compressed_size for each in columns))
        for column in columns:
            size, count = column.total_uncompressed_size, column.num_values
            # A dictionary of varied texts is slow to read as one, and cannot unpack to much more.
            is_packed = column.total_compressed_size < MIB + 2 * count
            if column.has_dictionary_page and is_packed and size * count > MAX_WHOLE:
                found.add(column.path_in_schema)
    return list(texts & found)


def read_feather(open_bytes: Callable[[], IO[bytes]]) -> Table:
    with open_bytes() as file:
        whole = _whole_feather(file)
    step = rows_at_once(_CHUNK_ROWS, whole.num_columns)

    def chunks() -> Iterator[Chunk]:
        for start in range(0, len(whole), step):
            columns = whole.slice(start, step).columns
            yield Chunk(start + 1, [_plain(column.combine_chunks()) for column in columns])

    return Table(_stored_labels(whole.column_names), chunks)


def _whole_feather(file: IO[bytes]) -> Any:
    from pyarrow.feather import read_table

    is_first_version, packed = file.read(4) == b"FEA1", file.seek(0, io.SEEK_END)
    if is_first_version:  # which has no compression
        whole = read_table(file)
        check_shape(0, whole.num_columns)
        return whole
    reader, batches, size = pa.ipc.open_file(file), [], 0
    check_shape(0, len(reader.schema))
    for batch in map(reader.get_batch, range(reader.num_record_batches)):
        batches.append(batch)
        # A dictionary is shared by all the batches.
        size += sum(getattr(column, "indices", column).nbytes for column in batch.columns)
        check_ratio(size, packed)
    return pa.Table.from_batches(batches, reader.schema)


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
