"""Recognises a vendor's layout as a whole, from the descriptions in vendors.toml."""

import re
import tomllib
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial, reduce
from itertools import product
from pathlib import Path

import msgspec
import numpy as np
import pyarrow.compute as pc

from ..errors import FileError
from .dates import folded
from .numbers import bare, read_numbers
from .table import Chunk, Coding, Column, Table, Vendor, as_text

_FIRST_CELLS = 200
_LEAST_FIXED_POINT = 1e6  # above any price, and a tenth of a cent in billionths


class _Numbers(msgspec.Struct, forbid_unknown_fields=True):
    labels: str
    missing: tuple[float | str, ...] = ()
    fixed_point: float = 1.0
    signed: bool = False
    values: str | None = None


class _Layout(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    labels: list[str] = []
    widths: list[int] = []
    cells: dict[str, str] = {}
    title: str = ""
    roles: dict[str, str] = {}
    numbers: list[_Numbers] = []
    sides: dict[str, str] = {}
    zone: str | None = None
    orders: bool = False
    opens: bool = False
    tables: bool = False
    note: str = ""
    refusal: str = ""


@cache
def _layouts() -> list[_Layout]:
    vendors = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
    layouts = [
        {"name": f"{vendor} {name}", **shared, **own}
        for vendor, shared in vendors.items()
        for name, own in shared.pop("layouts").items()
    ]
    return msgspec.convert(layouts, list[_Layout])


def recognised(table: Table) -> Table:
    """With its `vendor`, if a layout fits it."""
    lowest, highest = (
        [_plain(own[row]) if own else str(n) for n, own in enumerate(table.labels, 1)]
        for row in (-1, 0)  # a field may be nested, or have its unit below it
    )
    is_second_header = highest != lowest and len(set(highest)) == len(highest)
    headers = [lowest, highest] if is_second_header else [lowest]
    first = cache(lambda: next(iter(table.chunks()), Chunk(1, [])).columns)
    for layout, labels in product(_layouts(), headers):
        if not (_fits_header(layout, table, labels) and first()):
            continue
        columns = dict(zip(labels, first(), strict=True))
        if not all(_fits(columns[label], cells) for label, cells in layout.cells.items()):
            continue
        if layout.refusal:
            raise FileError(f"it has the layout of {layout.name}: {layout.refusal}")
        table.notes += filter(None, [f"it has the layout of {layout.name}", layout.note])
        chunks = partial(_first_table, table) if layout.tables else table.chunks
        return replace(table, chunks=chunks, vendor=_vendor(layout, labels, first()))
    return table


def _plain(label: str) -> str:
    return label if len(label) <= 2 else re.sub(r"[\W_]", "", folded(label))


def _fits_header(layout: _Layout, table: Table, labels: list[str]) -> bool:
    if layout.widths and (any(table.labels) or len(labels) not in layout.widths):
        return False
    patterns = map(re.compile, [*layout.cells, *layout.labels])
    has_labels = all(any(map(pattern.fullmatch, labels)) for pattern in patterns)
    return has_labels and bool(re.search(layout.title, "\n".join(table.titles)))


def _fits(column: Column, pattern: str) -> bool:
    cells = [text for cell in as_text(column[:_FIRST_CELLS]).to_pylist() if (text := bare(cell))]
    return sum(bool(re.fullmatch(pattern, cell)) for cell in cells) >= 0.95 * len(cells) > 0


def _vendor(layout: _Layout, labels: list[str], columns: list[Column]) -> Vendor:
    roles, codings = dict[int, str](), dict[int, Coding]()
    for role, wanted in layout.roles.items():
        if label := next((each for each in wanted.split() if each in labels), None):
            roles[labels.index(label)] = role
    for rule in layout.numbers:
        own = [index for index, label in enumerate(labels) if re.fullmatch(rule.labels, label)]
        # Some tools divide the mark of a missing price along with the prices.
        divided = [x / rule.fixed_point for x in rule.missing if not isinstance(x, str)]
        coding = Coding((*rule.missing, *divided), 1.0, rule.signed, rule.values)
        if rule.fixed_point != 1 and _are_fixed_point([columns[index] for index in own], coding):
            coding = coding._replace(divisor=rule.fixed_point)
        codings |= dict.fromkeys(own, coding)
    return Vendor(roles, codings, layout.sides, layout.zone, layout.orders, layout.opens)


def _are_fixed_point(columns: list[Column], coding: Coding) -> bool:
    numbers = np.concatenate([[], *(coding.decode(read_numbers(each, ".")) for each in columns)])
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    return bool(len(sizes) and np.median(sizes) >= _LEAST_FIXED_POINT and not np.median(sizes % 1))


def _first_table(table: Table) -> Iterator[Chunk]:
    """It ends at a row of words that does not start with a date."""
    for first_row, columns in table.chunks():
        texts = list(map(as_text, columns))
        has_words = reduce(pc.or_, (pc.match_substring_regex(text, r"\pL") for text in texts))
        is_end = pc.and_not(has_words, pc.match_substring_regex(texts[0], r"^\W*\d"))
        if (end := pc.index(is_end, True).as_py()) < 0:
            yield Chunk(first_row, columns)
            continue
        if (note := f"left out row {first_row + end} on, after its first table") not in table.notes:
            table.notes.append(note)
        if end:
            yield Chunk(first_row, [column[:end] for column in columns])
        return
