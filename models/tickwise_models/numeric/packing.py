"""Copies chosen numbers out of many blocks, as rows of bytes."""

import numpy as np
from numpy.typing import NDArray

from .blocks import Block, prefetch, shifted
from .jit import direct_entry, kernel, layout
from .types import Ints, Record, Records

# A number's first `source` word, the words from one item's to the next's, and the bytes kept.
NUMBER = layout(ints="source stride kind width")
LOW_BYTES, HIGH_BYTES, SINGLE = range(3)  # kinds: an integer, a rounded double, a float32

# The word that holds how many items there are, and where their last packed words are kept.
ITEMS = layout(ints="count packed")

_AHEAD, _USUAL_ITEMS, _LINE = 2, 3, 8  # what to prefetch: blocks, items, and words a cache line

SPARE_BYTES = 8  # needed after the last row, since every number is first written whole


@direct_entry
def pack_rows(first: Block, offsets: Ints, numbers: Records, out: NDArray[np.uint8]) -> None:
    """One row for each block, one after another."""
    end = 0
    for i in range(len(offsets)):
        if i + _AHEAD < len(offsets):
            _prefetch_sources(shifted(first, offsets[i + _AHEAD]), numbers)
        end = _pack(shifted(first, offsets[i]), numbers, 0, out, end)


@direct_entry
def pack_changed_items(
    first: Block,
    offsets: Ints,
    numbers: Records,
    items: Record,
    out: NDArray[np.uint8],
    origins: Ints,
) -> int:
    """A row for each item that has changed since it was last packed. Returns how many.

    `origins` (rows, 2) gets the index of each row's block, and that of its item.
    """
    found = end = 0
    for i in range(len(offsets)):
        if i + _AHEAD < len(offsets):
            ahead = shifted(first, offsets[i + _AHEAD])
            _prefetch_sources(ahead, numbers)
            prefetch(ahead[items.count : items.count + 1])
            prefetch(ahead[items.packed : items.packed + _USUAL_ITEMS * len(numbers)])
        block = shifted(first, offsets[i])
        for item in range(np.int64(block[items.count])):
            if _take_note(block, numbers, item, items.packed + item * len(numbers)):
                end = _pack(block, numbers, item, out, end)
                origins[found, 0], origins[found, 1] = i, item
                found += 1
    return found


@kernel
def _prefetch_sources(block: Block, numbers: Records) -> None:
    fetched = -_LINE
    for number in numbers:
        if abs(number.source - fetched) >= _LINE // 2:
            fetched = number.source
            prefetch(block[fetched : fetched + 1 + _USUAL_ITEMS * number.stride])


@kernel
def _take_note(block: Block, numbers: Records, item: int, noted: int) -> bool:
    """Copy an item's words to `noted`, and return whether any differed from what was there."""
    changed = False
    for j in range(len(numbers)):
        word = block[numbers[j].source + item * numbers[j].stride]
        changed |= word != block[noted + j]
        block[noted + j] = word
    return changed


@kernel
def _pack(block: Block, numbers: Records, item: int, out: NDArray[np.uint8], end: int) -> int:
    """Write a row at `end`, and return where it ends."""
    for number in numbers:
        word, width = np.uint64(block[number.source + item * number.stride]), number.width
        if number.kind == HIGH_BYTES:
            dropped = np.uint64(64 - 8 * width)
            word = (word + (np.uint64(1) << dropped >> np.uint64(1))) >> dropped
        elif number.kind == SINGLE:
            word = np.uint64(np.float32(np.uint64(word).view(np.float64)).view(np.uint32))
        for byte in range(8):  # one store, where a loop over `width` would be mispredicted
            out[np.uint64(end) + np.uint64(byte)] = word >> np.uint64(8 * byte) & np.uint64(255)
        end += width
    return end
