"""Finds where the data starts in a grid of cells, and the header rows above it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..errors import FileError
from .limits import check_shape
from .numbers import bare, is_number, read_number
from .stamps import is_date

LOOKED_AT = 300  # rows
_MOST_HEADER_ROWS = 3

Row = Sequence[str]


class Layout(NamedTuple):
    start: int  # the index of the first row of data
    labels: list[list[str]]
    titles: int  # rows with text that are above the header


def filled_width(row: Row) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)


def is_data(row: Row) -> bool:
    """It has a number, and beside it a date or another number."""
    if row and row[0].lstrip().startswith("#") and not row[0].strip().endswith(("!", "?", "N/A")):
        return False
    dates = numbers = 0
    for cell in filter(None, row):
        if is_date(cell):
            dates += 1
        elif is_number(cell):
            numbers += 1
        if numbers >= (1 if dates else 2):
            return True
    return False


def find_layout(rows: Sequence[Row]) -> Layout:
    check_shape(0, max(map(len, rows), default=0))
    start = _first_data_row(rows)
    above = [row for row in rows[:start] if filled_width(row)]
    width = max(filled_width(row) for row in rows[start:] if is_data(row) or row is rows[start])
    header: list[Row] = []
    for row in reversed(above[-_MOST_HEADER_ROWS:]):
        cells = [cell for cell in row if cell.strip()]
        if len(cells) >= max(width - 1, 2) or (not header and (len(cells) > 1 or len(above) > 1)):
            header.insert(0, row)
        elif not header and width == 2 and not row[0].strip():
            header.insert(0, row)  # as pandas writes a series whose index has no name
        else:
            break
    header = _without_stray_title(header, width)
    width = max([width, *map(filled_width, header)])
    labels = [
        [label for row in header if index < len(row) and (label := bare(row[index]).lstrip("# "))]
        for index in range(width)
    ]
    return Layout(start, labels, len(above) - len(header))


def _without_stray_title(header: list[Row], width: int) -> list[Row]:
    """One cell alone is a header only as the last of several rows, as in yfinance's."""
    lone = len(header) == 1 and filled_width(header[0]) == 1
    return [] if lone else header


def _first_data_row(rows: Sequence[Row]) -> int:
    data = [index for index, row in enumerate(rows) if is_data(row)]
    if not data:
        gaps = [i for i, row in enumerate(rows) if any(map(is_date, row)) and filled_width(row) > 1]
        if len(gaps) < 3:
            raise FileError("no row has a time and a number")
        return gaps[0]
    # A title may hold a date or numbers too, but not in the same columns as the data has them.
    dated = {index for index, cell in enumerate(rows[data[len(data) // 2]]) if is_date(cell)}

    def fits(row: Row) -> bool:
        return all(index < len(row) and is_date(row[index]) for index in dated)

    start = next(index for index in data if fits(rows[index]))
    while start and dated and fits(rows[start - 1]) and _is_like(rows[start - 1], rows[start]):
        start -= 1
    return start - (start > 1 and _has_like_numbers(rows[start - 1], rows[start]))


def _has_like_numbers(row: Row, data: Row) -> bool:
    """A first row with a bad date is data all the same."""
    pairs = [[read_number(cell, ".") for cell in pair] for pair in zip(row, data, strict=False)]
    near = [abs(one - other) < 0.1 * abs(other) for one, other in pairs if not math.isnan(other)]
    return _is_like(row, data) and sum(near) > max(len(near) / 2, 1)


def _is_like(row: Row, data: Row) -> bool:
    """A dated row of the data's length is data with a bad value, not a header."""
    return len(row) == len(data) and not row[0].lstrip().startswith("#")
