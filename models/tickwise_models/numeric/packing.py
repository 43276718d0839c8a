"""Copies chosen numbers out of many blocks, as rows of bytes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .blocks import Block, prefetch, shifted
from .jit import direct_entry, kernel, layout
from .types import Ints, Records

# A number's first `source` word, the words from one item's to the next's, and the bytes kept.
# `factor` is odd, and is its own in a digest.
NUMBER = layout(ints="source stride kind width factor")
LOW_BYTES, HIGH_BYTES, SINGLE = range(3)  # kinds: an integer, a rounded double, a float32

# One part of an item: where its numbers start and stop, and the bytes that they come to.
PART = layout(ints="start stop size")

LINE = 8  # words in a line of the cache
SPARE_BYTES = 8  # needed after the last row, since every number is first written whole

_AHEAD = 2  # blocks, to prefetch


class Items(NamedTuple):
    """Like things in a block, each of which is packed in parts."""

    total: int  # the word that holds how many there are
    digests: int  # the first of the words that hold a digest of each part, as it was last packed
    numbers: Records
    parts: Records
    lines: Ints  # a word in each line of the cache that they usually reach


class Changes(NamedTuple):
    counts: Ints  # (parts,)
    rows: NDArray[np.uint8]  # (parts, bytes): one after another
    origins: Ints  # (parts, 2, rows): the index of each row's block, and that of its item


@direct_entry
def pack_rows(
    first: Block, offsets: Ints, numbers: Records, lines: Ints, gap: int, out: NDArray[np.uint8]
) -> None:
    """One row for each block, one after another, each after `gap` bytes that hold anything."""
    end = 0
    for i in range(len(offsets)):
        _prefetch_lines(first, offsets, i + _AHEAD, lines)
        end = _pack(shifted(first, offsets[i]), numbers, 0, out, end + gap)


@direct_entry
def pack_changes(first: Block, offsets: Ints, items: Items, changes: Changes) -> None:
    """A row for each part of an item that has changed since it was last packed."""
    for i in range(len(offsets)):
        _prefetch_lines(first, offsets, i + _AHEAD, items.lines)
        block = shifted(first, offsets[i])
        for item in range(np.int64(block[items.total])):
            for index, part in enumerate(items.parts):
                numbers = items.numbers[part.start : part.stop]
                noted = items.digests + item * len(items.parts) + index
                digest = _digest(block, numbers, item)
                if digest != block[noted]:
                    block[noted], row = digest, changes.counts[index]
                    _pack(block, numbers, item, changes.rows[index], row * part.size)
                    changes.origins[index, 0, row], changes.origins[index, 1, row] = i, item
                    changes.counts[index] += 1


@kernel
def _prefetch_lines(first: Block, offsets: Ints, index: int, lines: Ints) -> None:
    if index < len(offsets):
        block = shifted(first, offsets[index])
        for word in lines:
            prefetch(block[np.uint64(word) :][:1])


@kernel
def _digest(block: Block, numbers: Records, item: int) -> np.uint64:
    """A change to any one word changes it. Without the fold, two changes of sign would not."""
    digest = np.uint64(1)
    for number in numbers:
        word = block[np.uint64(number.source + item * number.stride)]
        digest += (word ^ word >> np.uint64(32)) * np.uint64(number.factor)
    return digest


@kernel
def _pack(block: Block, numbers: Records, item: int, out: NDArray[np.uint8], end: int) -> int:
    """Write a row at `end`, and return where it ends."""
    for number in numbers:
        word, width = block[np.uint64(number.source + item * number.stride)], number.width
        if number.kind == HIGH_BYTES:
            dropped = np.uint64(64 - 8 * width)
            word = (word + (np.uint64(1) << dropped >> np.uint64(1))) >> dropped
        elif number.kind == SINGLE:
            word = np.uint64(np.float32(np.uint64(word).view(np.float64)).view(np.uint32))
        for byte in range(8):  # one store, where a loop over `width` would be mispredicted
            out[np.uint64(end) + np.uint64(byte)] = word >> np.uint64(8 * byte) & np.uint64(255)
        end += width
    return end
