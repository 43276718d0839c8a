"""What the first cells of a column, and its labels, say of it."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..errors import FileError
from .counts import counted_times, date_pattern, is_in_the_future, why_not_times
from .dates import folded, read_clock, readings
from .names import is_short, role_of, roles_of
from .numbers import bare, is_gap, is_number, read_number, read_numbers
from .stamps import counted_time, is_date
from .table import TYPED, Chunk, Table, as_text, cell_text, int_column

_SAMPLE = 60  # cells of each column
_LONG_SAMPLE = 20_000
_KEPT_BESIDE_A_VENDOR = {"known", "symbol", "series", "id", "trade"}
_EPOCHS_FROM = 631_152_000 * 10**9  # an unlabelled count of before 1990 is not taken for a time
_TIME_WORDS = re.compile(r"time|date|(?<![a-z])ts(?![a-z])")


class Sample:
    def __init__(self, index: int, table: Table, chunk: Chunk, top_level: int) -> None:
        self.index, self.labels, self.name = index, table.labels[index], table.name(index)
        outer, _, inner = ".".join(self.labels).partition(".")
        self.input = inner if outer == "inputs" else ""  # a member of a tick's `inputs`
        self.roles: set[str | None] = {"aside"} if self.input else roles_of(self.labels, top_level)
        if pinned := table.vendor.roles:
            kept = _KEPT_BESIDE_A_VENDOR | ({"time"} - set(pinned.values()))
            self.roles = {pinned[index]} if index in pinned else self.roles & kept or {None}
        self.cells = cells = chunk.columns[index]
        present = cells.drop_null()
        if pa.types.is_string(cells.type):
            present = present.filter(pc.match_substring_regex(present, r"[\pL\d]"))
        rows = np.unique(np.linspace(0, len(present) - 1, _SAMPLE).astype(int))[: len(present)]
        present = present.take(int_column(rows)) if len(present) else present
        if pa.types.is_timestamp(cells.type):
            present = pc.cast(present, pa.timestamp("s"), safe=False)
        texts = [bare(cell_text(cell)) for cell in present.to_pylist()]
        self.texts = [text for text in texts if not is_gap(text)]

    @property
    def short_label(self) -> str:
        """The word that gives it its role, if that could be a ticker too."""
        telling = [label for label in self.labels if role_of(label) in self.roles - {None}]
        is_doubtful = bool(telling) and all(map(is_short, telling))
        return telling[0].rpartition(".")[2] if is_doubtful else ""

    @cached_property
    def numbers(self) -> NDArray[np.float64]:
        """Of many consecutive cells."""
        mark = "," if any(re.search(r",(\d{1,2}|\d{4,})\D*$", t) for t in self.texts) else "."
        return read_numbers(self.cells[:_LONG_SAMPLE], mark)

    @cached_property
    def cell_texts(self) -> NDArray[np.object_]:
        """Of the same cells."""
        texts = pc.utf8_trim_whitespace(as_text(self.cells[:_LONG_SAMPLE]))
        return np.array(texts.to_pylist(), object)

    def mostly(self, fitting: list[bool]) -> bool:
        return sum(fitting) >= 0.5 * len(fitting) > 0

    @cached_property
    def has_dates(self) -> bool:
        return self.mostly([is_date(text) for text in self.texts])

    @cached_property
    def has_clocks(self) -> bool:
        return self.mostly([":" in text and read_clock(text) is not None for text in self.texts])

    @cached_property
    def has_numbers(self) -> bool:
        return not self.has_dates and self.mostly([is_number(text) for text in self.texts])

    @cached_property
    def first(self) -> list[str]:
        """Its first cells, which unlike `texts` are consecutive."""
        return [bare(cell_text(cell)) for cell in self.cells[:_SAMPLE].to_pylist()]

    @cached_property
    def first_numbers(self) -> NDArray[np.float64]:
        both = [np.array([read_number(text, mark) for text in self.first]) for mark in ".,"]
        return max(both, key=lambda numbers: np.isfinite(numbers).sum())

    @property
    def mentions_time(self) -> bool:
        return bool(self.roles & {"time", "known"} or _TIME_WORDS.search(folded(self.name)))

    @cached_property
    def date_pattern(self) -> str | None:
        """Six digits are too often something else, unless the label says that they are a date."""
        is_short = not self.texts or len(self.texts[0].split()[0]) <= 6
        return None if is_short and not self.mentions_time else date_pattern(self.texts)

    @cached_property
    def why_not_times(self) -> str | None:
        """Of a column of numbers."""
        return None if self.date_pattern else why_not_times(self.texts, self.first)

    @cached_property
    def has_counted_times(self) -> bool:
        is_labelled = bool(self.roles & {"time", "known"})
        if not self.texts or (self.roles - {None} and not is_labelled) or self.why_not_times:
            return False
        if is_labelled or self.date_pattern:
            return True
        found = counted_times(self.texts)
        steps = np.sign(np.diff(found))
        in_order = abs(steps.sum()) >= 0.9 * np.abs(steps).sum()
        long = all(len(text.partition(".")[0]) >= 8 for text in self.texts)
        long |= not self.index and all(len(text) == 6 and readings(text) for text in self.texts)
        is_recent = len(self.texts[0]) <= 9 or min(found) > _EPOCHS_FROM
        is_whole = len(found) >= 0.9 * len(self.texts)
        return long and is_recent and in_order and is_whole and not is_in_the_future(found)

    @cached_property
    def direction(self) -> int:
        """Of times: 1 if they are oldest first, -1 if newest first, and 0 if that is unclear."""
        times = [counted_time(text) or readings(text[:10]).get("") for text in self.first]
        return int(np.sign(np.sign(np.diff([t for t in times if t is not None])).sum()))

    @cached_property
    def has_whole_numbers(self) -> bool:
        return self.has_numbers and all(text.isdigit() for text in self.texts)

    @cached_property
    def counts_up(self) -> bool:
        return self.has_whole_numbers and bool((np.diff(self.first_numbers) > 0).all())

    @property
    def is_row_number(self) -> bool:
        named = self.labels and folded(self.name) not in ("index", "#")
        return not named and self.index == 0 and self.counts_up

    def is_called(self, name: str) -> bool:
        return folded(name).strip() in map(folded, (self.name, *self.labels))

    def with_example(self) -> str:
        return (
            f"{self.name} ({self.texts[0].removesuffix(TYPED)[:20]})" if self.texts else self.name
        )


def named(columns: list[Sample], name: str, flag: str) -> Sample:
    found = [column for column in columns if column.is_called(name)]
    found = [c for c in found if name.strip() in (c.name, *c.labels)] or found  # b is not B
    if not found and name.strip().isdigit() and 1 <= int(name) <= len(columns):
        found = [columns[int(name) - 1]]
    if len(found) != 1:
        problem = "several columns are" if found else "no column is"
        raise FileError(f"{flag}: {problem} named {name!r}; it has {listed(found or columns)}")
    return found[0]


def listed(columns: Sequence[Sample]) -> str:
    return ", ".join(c.with_example() for c in columns[:40]) + ", ..." * (len(columns) > 40)


def with_role(columns: list[Sample], role: str) -> list[Sample]:
    return [column for column in columns if role in column.roles]
