"""Steps as JSON's objects, and as a table for files."""

import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import repeat
from typing import TYPE_CHECKING, Any, TypeAlias

import msgspec
import numpy as np

from tickwise_models.detail.quantiles import quantile_name

from ..core.times import format_time, format_times
from ..formats.fields import KEPT_OF_FORECAST, KEPT_OF_STEP, PublishedField
from ..formats.steps import Column, StepTable

if TYPE_CHECKING:
    import pyarrow as pa

_MANY = 64  # times, from which NumPy writes them faster than Python


_Columns: TypeAlias = Mapping[str, Iterable[Any]]
_Objects: TypeAlias = Callable[[_Columns], list[Any]]


def json_rows(columns: _Columns) -> list[dict[str, Any]]:
    return list(map(dict, map(zip, repeat(list(columns)), zip(*columns.values(), strict=True))))


def json_structs(columns: _Columns) -> list[Any]:
    """The same JSON at a fraction of the cost, for rows that are only to be encoded.

    A name may hold no quote or backslash, so none may be a user's text.
    """
    return list(map(_struct(tuple(columns)), *columns.values()))


@lru_cache(maxsize=256)
def _struct(names: tuple[str, ...]) -> type[msgspec.Struct]:
    renamed = {f"field{number}": name for number, name in enumerate(names)}
    return msgspec.defstruct("Row", list(renamed), rename=renamed, gc=False)


def json_times(times: Column) -> Iterable[str]:
    return format_times(times) if len(times) > _MANY else map(format_time, times.tolist())


def json_columns(
    table: StepTable,
    fields: Iterable[PublishedField],
    horizon: str | None = None,
    objects: _Objects = json_rows,
) -> dict[str, Iterable[Any]]:
    """A number that is not known is left as NaN, which msgspec writes as null."""
    return {f.name: _as_json(table, f, table.served(f, horizon), objects) for f in fields}


def _as_json(
    table: StepTable, field: PublishedField, column: Column | None, objects: _Objects
) -> Iterable[Any]:
    if column is None:
        return repeat(None, table.length)
    if field.kind == "time":
        return json_times(column)
    if field.kind == "id":
        return [each or None for each in column.tolist()]
    if field.kind == "levels":
        levels = dict(zip(map(quantile_name, table.levels), column.T.tolist(), strict=False))
        return objects(levels) if levels else repeat({}, table.length)
    values: list[Any] = column.tolist()
    return values


def _own_horizon(field: PublishedField, horizon: str | None) -> str | None:
    return horizon if field in KEPT_OF_FORECAST or field.name == "ready" else None


def describe_history(
    tables: Iterable[tuple[int, StepTable]], horizon: str | None = None
) -> list[dict[str, Any]]:
    """Each table comes with its first step."""
    rows = []
    for first, table in tables:
        columns: dict[str, Iterable[Any]] = {"step": range(first, first + table.length)}
        for field in KEPT_OF_STEP + KEPT_OF_FORECAST:
            columns |= json_columns(table, [field], _own_horizon(field, horizon))
        rows += json_rows(columns)
    return rows


def describe_steps(table: StepTable) -> list[dict[str, Any]]:
    """All that history keeps of them, with their horizons."""
    columns = json_columns(table, KEPT_OF_STEP + KEPT_OF_FORECAST)
    return json_rows(columns | {"horizons": json_horizons(table, KEPT_OF_FORECAST)})


def json_horizons(
    table: StepTable, fields: Sequence[PublishedField], objects: _Objects = json_rows
) -> Iterable[Any]:
    own = {name: objects(json_columns(table, fields, name, objects)) for name in table.horizons}
    return objects(own) if own else repeat({}, table.length)


def history_table(tables: Sequence[tuple[int, StepTable]], horizon: str | None) -> "pa.Table":
    """It has a column for every quantile that any step had, and nulls for what is not known."""
    import pyarrow as pa

    types = {"id": pa.int64(), "time": pa.timestamp("ns", "UTC"), "flag": pa.bool_()}
    types |= {"text": pa.string(), "number": pa.float64(), "levels": pa.float64()}
    steps = [np.arange(first, first + table.length) for first, table in tables]
    columns = {"step": pa.chunked_array(steps, pa.int64())}
    for field in KEPT_OF_STEP + KEPT_OF_FORECAST:
        kind, parts = (
            types[field.kind],
            [t.flat(field, _own_horizon(field, horizon)) for _, t in tables],
        )
        levels = sorted({name for part in parts for name in part})
        for name in levels if field.kind == "levels" else [field.name]:
            chunks = [
                pa.nulls(len(own), kind)
                if (values := part.get(name)) is None
                else pa.array(values, kind, _unknown(field, values))
                for own, part in zip(steps, parts, strict=True)
            ]
            columns[name] = pa.chunked_array(chunks, kind)
    return pa.table(columns)


def _unknown(field: PublishedField, values: Column) -> Any:
    return values == 0 if field.kind == "id" else values != values


def as_csv(table: "pa.Table") -> bytes:
    import pyarrow as pa
    from pyarrow import csv

    times = format_times(table["time"].cast(pa.int64()).to_numpy())
    table = table.set_column(table.column_names.index("time"), "time", pa.array(times, pa.string()))
    body = io.BytesIO()
    body.write(",".join(table.column_names).encode() + b"\n")
    csv.write_csv(table, body, csv.WriteOptions(include_header=False))
    return body.getvalue()


def as_parquet(table: "pa.Table") -> bytes:
    from pyarrow import parquet

    parquet.write_table(table, body := io.BytesIO())
    return body.getvalue()
