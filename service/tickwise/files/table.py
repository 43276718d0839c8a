"""What every kind of file is turned into: labelled columns, read a chunk at a time."""

import datetime
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .limits import check_shape

Column: TypeAlias = Any  # a pyarrow array: of text, or of numbers or times where the file has types

# Ends the text of a number that was stored as one. Being an exponent, it leaves the value alone,
# and it says that the dot before it cannot be a thousands mark.
TYPED = "e0"


class Chunk(NamedTuple):
    first_row: int  # as the user would count it, from 1
    columns: list[Column]


class Coding(NamedTuple):
    """How a vendor writes a column's numbers."""

    missing: tuple[float | str, ...] = ()
    divisor: float = 1.0
    is_signed: bool = False  # a minus sign is a flag
    kind: str | None = None  # as --values

    def decode(self, numbers: NDArray[np.float64]) -> NDArray[np.float64]:
        for mark in self.missing:
            if not isinstance(mark, str):  # a long one may have been rounded
                numbers = np.where(np.abs(numbers - mark) <= 1e-12 * abs(mark), np.nan, numbers)
        numbers = np.abs(numbers) if self.is_signed else numbers
        return numbers if self.divisor == 1 else numbers / self.divisor


@dataclass(frozen=True)
class Vendor:
    """What a recognised layout says of a table. vendors.toml describes each field."""

    roles: dict[int, str] = field(default_factory=dict)  # by column
    codings: dict[int, Coding] = field(default_factory=dict)
    sides: dict[str, str] = field(default_factory=dict)
    zone: str | None = None
    has_orders: bool = False
    opens: bool = False

    def coding(self, column: int) -> Coding:
        return self.codings.get(column, Coding())


@dataclass
class Table:
    labels: list[list[str]]  # for each column, its cells in the header rows
    chunks: Callable[[], Iterable[Chunk]]
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)  # the lines above the rows
    zones: list[str] = field(default_factory=list)  # what a document's fields say of its zone
    vendor: Vendor = Vendor()

    def name(self, index: int) -> str:
        return " ".join(self.labels[index]) or f"column {index + 1}"


def cell_text(cell: Any) -> str:
    """A cell of a spreadsheet or of JSON, as text that reads back to the same thing."""
    if isinstance(cell, str):
        return cell if cell.isascii() else cell.encode(errors="replace").decode()
    if isinstance(cell, float):
        if cell.is_integer():
            return str(int(cell))
        text = repr(cell)
        return text + TYPED if math.isfinite(cell) and "e" not in text else text
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return "" if cell is None else str(cell)


def as_text(column: Column) -> Column:
    """Whatever its type, with a missing cell as an empty one."""
    text = pc.cast(column, pa.string())
    return pc.fill_null(text, "") if text.null_count else text


def as_array(column: Column, missing: float) -> NDArray[Any]:
    """A read-only view of numbers, or a copy with `missing` for the missing.

    Arrow imports pandas for `to_numpy`, and to convert any Python value. That is slow, and a
    file of plain times and numbers is read with neither.
    """
    if column.null_count:
        column = pc.fill_null(column, missing)
    return np.from_dlpack(column)


def text_column(texts: Sequence[str]) -> Column:
    """As `pa.array` would make it, with no pandas."""
    cells = [text.encode() for text in texts]
    ends = np.cumsum([0, *map(len, cells)], dtype=np.int32)
    return pa.StringArray.from_buffers(len(cells), *map(pa.py_buffer, (ends, b"".join(cells))))


def int_column(numbers: NDArray[np.int64]) -> Column:
    """Likewise."""
    return pa.Array.from_buffers(pa.int64(), len(numbers), [None, pa.py_buffer(numbers)])


def columns_of(rows: Sequence[Sequence[str]], width: int) -> list[Column]:
    """Short rows are padded, and long ones cut."""
    check_shape(len(rows), width)
    columns = list(islice(zip_longest(*rows, fillvalue=""), width))
    columns += [("",) * len(rows)] * (width - len(columns))
    return [pa.array(column, pa.string()) for column in columns]
