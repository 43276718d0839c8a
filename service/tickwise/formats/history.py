"""A stream's history, as blocks of consecutive rows.

A row is a multiple of four bytes, and begins with its time. So a block's length tells its kind:

| length modulo 4 | the block |
|---|---|
| 3 | its number of rows in one byte, the tag of their layout in two, then the rows |
| 1 | format 2: the size of a row in one byte, then rows of `_FIRST_LAYOUT` |
| 0 | format 1: those rows alone |

Each layout is stored once, under its tag, in its partition's `layouts` hash.
"""

import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from tickwise_models.detail.rows import RowLayout

from ..errors import StateError
from . import codecs
from .fields import KEPT_OF_FORECAST, KEPT_OF_STEP, PublishedField
from .published import Adjustment, Past
from .steps import Made, Shape, StepTable

BLOCK_ROWS = 128  # the most in a block, and so the most that are kept beyond `history`
TAG_PREFIX = "h"  # of a layout's field

_PRICES = ("last", "forecast", "lower", "upper")
_HEADER = struct.Struct("<BH")
_DAMAGED = "its history is damaged"
# A past rule is described from these.
_OF_STEP = KEPT_OF_STEP + tuple(
    PublishedField(name, "number", "", name, codec, None, None)
    for name, codec in (("rule_words", "u2"), ("rule_level", "f2"))
)
_CODECS = {field.name: field.codec for field in _OF_STEP + KEPT_OF_FORECAST}


class Layout(Struct, array_like=True, frozen=True):
    """Each of `columns` is a name, a codec, and whether it has a number for each level."""

    columns: tuple[tuple[str, codecs.Codec, bool], ...]
    horizons: tuple[str, ...] = ()
    levels: tuple[float, ...] = ()
    is_log: bool = True


_FIRST_LAYOUT = Layout(
    (("time", "i8", False), *((name, "f8", False) for name in _PRICES), ("regime", "u4", False))
)


@lru_cache(maxsize=256)
def _row_type(layout: Layout) -> np.dtype[Any]:
    fields = [
        (name, codecs.dtype_of(codec, (len(layout.levels),) * by_level))
        for name, codec, by_level in layout.columns
    ]
    spare = -np.dtype(fields).itemsize % 4
    return np.dtype(fields + [("spare", f"V{spare}")] * bool(spare))


def _mirror(columns: Mapping[str, NDArray[Any]], upper: str, is_log: bool) -> NDArray[np.int64]:
    horizon = upper.removeprefix("upper")
    return codecs.mirror(columns[f"forecast{horizon}"], columns[f"lower{horizon}"], is_log)


class Rows(NamedTuple):
    """Consecutive steps of one layout, as they are stored."""

    layout: Layout
    packed: NDArray[Any]

    def table(self) -> StepTable:
        layout = self.layout
        columns = {n: codecs.decode(codec, self.packed[n]) for n, codec, _ in layout.columns}
        for name in (name for name, codec, _ in layout.columns if codec == "m1"):
            columns[name] = (_mirror(columns, name, layout.is_log) + columns[name]).view(np.float64)
        return StepTable(columns, layout.horizons, layout.levels, layout.is_log)


def history_rows(made: Made, layout: RowLayout) -> Rows:
    """The part of a batch's steps that history keeps, in the narrowest layout that holds them."""
    table, columns = made.table(Shape.of(layout), _OF_STEP, KEPT_OF_FORECAST), list[Any]()
    for name, values in table.columns.items():
        if (codec := _CODECS[name.partition("@")[0]]) == "id":
            most = int(np.maximum.reduce(values, initial=0))
            codec = "u1" if most < 2**8 else "u2" if most < 2**16 else "u4"
        elif name.startswith("upper"):
            apart = values.view(np.int64) - _mirror(table.columns, name, table.is_log)
            if (apart.astype(np.int8) == apart).all():
                codec, table.columns[name] = "m1", apart
        columns.append((name, codec, values.ndim > 1))
    kept = Layout(tuple(columns), *Shape.of(layout))
    packed = np.zeros(table.length, _row_type(kept))
    for name, codec, _ in columns:
        codecs.encode(codec, table.columns[name], packed[name])
    return Rows(kept, packed)


def count_rows(parts: Iterable[Rows]) -> int:
    return sum(len(part.packed) for part in parts)


def cut(parts: Sequence[Rows], start: int, stop: int | None = None) -> list[Rows]:
    """As a slice would, but a place before the first row is the first."""
    stop, kept = count_rows(parts) if stop is None else stop, []
    for layout, packed in parts:
        if len(some := packed[max(start, 0) : max(stop, 0)]):
            kept.append(Rows(layout, some))
        start, stop = start - len(packed), stop - len(packed)
    return kept


def adjusted(table: StepTable, first_step: int, adjustments: Iterable[Adjustment]) -> StepTable:
    """Rows are stored as they were published. This puts them in today's unit, in place."""
    scaled = _PRICES + ("volatility",) * (not table.is_log)
    for step, factor in adjustments:
        before = slice(max(step - first_step + 1, 0))
        for name, column in table.columns.items():
            if name.partition("@")[0] in scaled:
                column[before] *= factor
            elif name == "rule_level" and not table.is_log:
                column[before] += np.log(factor)
    return table


class Tags:
    """The layouts that a partition has stored. A tag comes from a digest, so that it is lasting."""

    def __init__(self, stored: Mapping[str, bytes]) -> None:
        self._stored, self._sent = dict(stored), dict[Layout, int]()

    def of(self, layout: Layout) -> tuple[int, dict[str, bytes]]:
        """Its tag, and the first time, the field to store."""
        if layout in self._sent:
            return self._sent[layout], {}
        data = msgspec.msgpack.encode(layout)
        tag = xxh3_64_intdigest(data) % 2**16
        while self._stored.setdefault(f"{TAG_PREFIX}{tag}", data) != data:
            tag = (tag + 1) % 2**16
        self._sent[layout] = tag
        return tag, {f"{TAG_PREFIX}{tag}": data}


def pack_blocks(packed: NDArray[Any], tag: int, starts: NDArray[Any]) -> tuple[bytes, list[int]]:
    """Blocks that begin at those rows, one after another, and their lengths, or one for all."""
    size = packed.itemsize
    if len(starts) == len(packed):
        joined = _HEADER.pack(1, tag).join([b"", *packed.view(f"V{size}").tolist()])
        return joined, [size + _HEADER.size]
    counts = np.append(starts[1:], len(packed)) - starts
    data, parts = packed.view(np.uint8).data, list[bytes | memoryview]()
    for start, count in zip((starts * size).tolist(), counts.tolist(), strict=True):
        parts += _HEADER.pack(count, tag), data[start : start + count * size]
    return b"".join(parts), (counts * size + _HEADER.size).tolist()


@lru_cache(maxsize=256)
def _open_layout(data: bytes) -> Layout:
    try:
        layout = msgspec.msgpack.decode(data, type=Layout)
        _row_type(layout)
    except (ValueError, TypeError) as error:
        raise StateError(f"{_DAMAGED}, or comes from a newer release: {error}") from None
    if not {"time", *_PRICES} <= {name for name, *_ in layout.columns}:
        raise StateError(_DAMAGED)
    return layout


def _open_rows(layout: Layout, data: bytes) -> Rows:
    if len(data) % _row_type(layout).itemsize:
        raise StateError(_DAMAGED)
    return Rows(layout, np.frombuffer(data, _row_type(layout)))


def read_blocks(blocks: Iterable[bytes], layouts: Mapping[int, bytes | None]) -> list[Rows]:
    """The rows of blocks of any format. `layouts` has what is stored under their tags."""
    parts = []
    for tag, alike in groupby(blocks, lambda b: b[1] | b[2] << 8 if len(b) % 4 == 3 else None):
        layout = _FIRST_LAYOUT if tag is None else _open_layout(layouts.get(tag) or b"")
        parts.append(_open_rows(layout, b"".join(block[len(block) % 4 :] for block in alike)))
    return parts


def pack_past(parts: Iterable[Rows]) -> tuple[tuple[bytes, bytes], ...]:
    return tuple((msgspec.msgpack.encode(layout), rows.tobytes()) for layout, rows in parts)


def read_past(past: Past) -> Iterator[Rows]:
    if past.history:
        yield from read_blocks([past.history], {})
    for layout, rows in past.parts:
        yield _open_rows(_open_layout(layout), rows)
