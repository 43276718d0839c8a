"""What every kind of file is turned into: labelled columns, read a chunk at a time."""

import datetime
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import Any, NamedTuple, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from .limits import check_shape

Column: TypeAlias = Any  # a pyarrow array: of text, or of numbers or times where the file has types

# Ends the text of a number that was stored as one. Being an exponent, it leaves the value alone,
# and it says that the dot before it cannot be a thousands mark.
TYPED = "e0"


class Chunk(NamedTuple):
    first_row: int  # as the user would count it, from 1
    columns: list[Column]


@dataclass
class Table:
    labels: list[list[str]]  # for each column, its cells in the header rows
    chunks: Callable[[], Iterable[Chunk]]
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # outside the rows, and about their zone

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
    return pc.fill_null(pc.cast(column, pa.string()), "")


def columns_of(rows: Sequence[Sequence[str]], width: int) -> list[Column]:
    """Short rows are padded, and long ones cut."""
    check_shape(len(rows), width)
    columns = list(islice(zip_longest(*rows, fillvalue=""), width))
    columns += [("",) * len(rows)] * (width - len(columns))
    return [pa.array(column, pa.string()) for column in columns]
