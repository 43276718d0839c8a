"""Decides how a table writes its numbers and dates, from the whole of their columns."""

import numpy as np
import pyarrow.compute as pc

from ..errors import FileError
from .choice import Choice
from .clocks import as_compact_clocks
from .numbers import marks_shown, read_number, read_numbers
from .stamps import NeedsOrder, Stamps, decide_order, joined, read_stamps
from .table import Chunk, Column, Table, as_text

_MARK_NAMES = {".": "dot", ",": "comma"}


def time_column(chunk: Chunk, choice: Choice) -> Column:
    columns = [chunk.columns[index] for index in choice.time]
    if choice.date_pattern:
        columns[0] = pc.replace_substring_regex(
            _text(columns[0]), choice.date_pattern, r"\1/\2/\3\4"
        )
    if len(columns) == 1:
        return joined(columns)
    texts = [_text(column) for column in columns]
    if choice.parts:
        texts = [pc.replace_substring_regex(text, r"[.,]0+$", "") for text in texts]
    if choice.clock_form:
        texts[-1] = as_compact_clocks(texts[-1], choice.clock_form)
    if "quarter" in choice.parts:
        texts[1] = pc.replace_substring_regex(texts[1], r"^\D*", "Q")
    if "hour" in choice.parts:
        first = choice.parts.index("hour")
        clock = [pc.utf8_lpad(text, 2, "0") for text in texts[first:]] + ["00"]
        texts[first:] = [pc.binary_join_element_wise(*clock[:3], ":")]
    elif not choice.parts:  # a spreadsheet gives a date its own midnight
        texts[0] = pc.replace_substring_regex(texts[0], r"[T ]00:00:00(\.0+)?$", "")
    return joined(texts)


class Times:
    """Reads a table's times."""

    def order(self, table: Table, choice: Choice) -> tuple[str, str | None]:
        return decide_order(time_column(chunk, choice) for chunk in table.chunks())

    def read(self, chunk: Chunk, times: Column, order: str | None, zone: str | None) -> Stamps:
        return read_stamps(times, order, zone)


class SharedTimes(Times):
    """Reads them once for all the series of a wide table."""

    def __init__(self) -> None:
        self._order: tuple[str, str | None] | None = None
        self._read: dict[tuple[int, str | None, str | None], Stamps] = {}

    def order(self, table: Table, choice: Choice) -> tuple[str, str | None]:
        self._order = self._order or super().order(table, choice)
        return self._order

    def read(self, chunk: Chunk, times: Column, order: str | None, zone: str | None) -> Stamps:
        if order is None and self._order:
            raise NeedsOrder  # as it did for the first series
        if (key := (chunk.first_row, order, zone)) not in self._read:
            self._read[key] = super().read(chunk, times, order, zone)
        return self._read[key]


def _text(column: Column) -> Column:
    return pc.utf8_trim_whitespace(as_text(column))


def decide_decimal(table: Table, choice: Choice) -> tuple[str, str | None]:
    """The decimal mark, and a note unless it is plainly a dot."""
    doubt, elsewhere = None, dict[str, str]()
    others = [index for index in choice.numeric if index not in choice.values]
    for chunk in table.chunks():
        # A row of totals, or a footnote, may be written in another way.
        timed = pc.match_substring_regex(_text(chunk.columns[choice.time[-1]]), r"\d")
        timed = pc.or_(timed, pc.match_substring_regex(_text(chunk.columns[choice.time[0]]), r"\d"))
        cells = [chunk.columns[index].filter(timed) for index in choice.values]
        own, unclear = marks_shown(cells)
        if len(own) > 1:
            raise _mixed_marks(own["."], own[","])
        for mark, proof in own.items():
            _refuse_lone_proof(as_text(cells[0]), mark, proof)
            return mark, None if mark == "." else f"the decimal mark is a comma, as in {proof!r}"
        doubt = doubt or unclear
        if len(elsewhere) < 2:
            elsewhere = marks_shown(chunk.columns[i].filter(timed) for i in others)[0] | elsewhere
    if len(elsewhere) == 1:
        ((mark, proof),) = elsewhere.items()
        plain = mark == "." and "," not in (doubt or "")
        return (
            mark,
            None if plain else f"the decimal mark is a {_MARK_NAMES[mark]}, as in {proof!r}",
        )
    if doubt is None or ("." in doubt and not elsewhere and not _may_group_by_dots(table, choice)):
        return ".", None
    raise FileError(
        f"the mark in values such as {doubt!r} could be for decimals or for thousands; "
        "pass --decimal '.' or --decimal ','"
    )


def _refuse_lone_proof(cells: Column, mark: str, proof: str) -> None:
    """One "148,31" does not turn the "148.305" of every other row into thousands."""
    if not 0 < 10 * pc.sum(pc.match_substring(cells, mark), min_count=0).as_py() < len(cells):
        return
    others = cells.filter(pc.match_substring(cells, "." if mark == "," else ","))
    numbers = np.abs(read_numbers(others, mark))
    if 2 * len(others) > len(cells) and not (numbers < 100 * abs(read_number(proof, mark))).any():
        raise _mixed_marks(others[0].as_py(), proof)


def _mixed_marks(one: str, other: str) -> FileError:
    return FileError(f"its values mix decimal marks, as in {one!r} and {other!r}; pass --decimal")


def _may_group_by_dots(table: Table, choice: Choice) -> bool:
    """Whether anything suggests that "1.234" is not just a number with three decimals."""
    labels = " ".join(label for labels in table.labels for label in labels).lower().split()
    if table.delimiter == ";" or {"data", "fecha", "datum"}.intersection(labels):
        return True
    for chunk in table.chunks():
        cells = chunk.columns[choice.values[0]]
        dotless = pc.match_substring_regex(cells, r"^\D*[1-9]\d\d\D*$|R\$|€")
        small = pc.match_substring_regex(cells, r"^\D*\d{1,2}\.\d{3}|R\$|€")
        if pc.any(dotless).as_py() and pc.any(small).as_py():  # as in 998, then 1.002
            return True
    return False
