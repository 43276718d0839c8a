"""Turns the workbook on standard input into pickled records on standard output.

It is a process of its own with a limit on memory, because calamine makes room for every cell
up to the farthest, copies a shared string into each cell, and aborts if it runs out.
Usage: workbook_loader.py MOST_BYTES [SHEET]
"""

import io
import pickle
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

_CELLS_AT_ONCE = 100_000


def records(content: bytes, wanted: list[str]) -> Iterator[tuple[str, Any]]:
    """The sheets' names; then for each sheet its name and extent, and its rows in parts."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        yield "names", book.sheet_names
        for name in wanted or book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            height, width = (last + 1 for last in sheet.end or (-1, -1))
            yield "sheet", (name, height, width)
            rows = (_from_column_a(row, width) for row in (sheet.iter_rows() if width else ()))
            while some := list(islice(rows, 1 + _CELLS_AT_ONCE // max(width, 1))):
                yield "rows", some
    except CalamineError as error:
        yield "error", str(error)


def _from_column_a(row: list[Any], width: int) -> list[Any]:
    """Calamine's rows start at the first column that is used. An empty one needs no cells."""
    return [""] * (width - len(row)) + row if row.count("") < len(row) else []


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(ValueError, OSError):  # a lower limit is set already, or the system has none
        resource.setrlimit(resource.RLIMIT_AS, (int(sys.argv[1]),) * 2)
    for record in records(sys.stdin.buffer.read(), sys.argv[2:]):
        pickle.dump(record, sys.stdout.buffer)
        sys.stdout.buffer.flush()
