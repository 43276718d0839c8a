"""Series whose values become known after a while, and what each step knew of them.

A series is one array of VALUE, in which `known` strictly increases, with a STATUS before it. As in
a pool, a kernel is given one series, and reaches any other by its offset from that.
"""

from typing import NamedTuple

import numpy as np

from .blocks import shifted
from .jit import direct_entry, kernel, layout
from .types import Floats, Ints, Record, Records

VALUE = layout(ints="known time", floats="value")
STATUS = layout(ints="count max_age last_read")  # the last is an index into the readings
GIVEN = layout(ints="row series known time", floats="value")
ASKING = layout(ints="row step reader time is_shown")
READING = layout(ints="series status time", floats="value")
OK, MISSING, STALE = range(3)


class Series(NamedTuple):
    status: Record
    values: Records  # (capacity + 1,)


class Reads(NamedTuple):
    """What steps ask for, and what they find."""

    asking: Records  # in the order of their rows
    series: Ints  # (readers, places): the offset of each that a reader has
    counts: Ints  # (readers,): how many it has
    values: Floats  # (steps, places): NaN if there is none, or if it is too old
    seen: Ints  # (steps, places): an index into `readings`, for a step that is shown
    readings: Records
    done: Ints  # (3,): how many of the given, the asking and the readings


def new_series(capacity: int) -> Series:
    """Memory that no value has reached is never touched, and so takes no room."""
    block = np.empty(STATUS.itemsize + (capacity + 1) * VALUE.itemsize, np.uint8)
    status = block[: STATUS.itemsize].view(STATUS)
    status[0] = 0, -1, 0
    return Series(status[0], block[STATUS.itemsize :].view(VALUE))


def new_reads(asking: Records, series: Ints, counts: Ints, steps: int) -> Reads:
    shape = steps, series.shape[1]
    readings = np.empty(np.count_nonzero(asking["is_shown"]) * shape[1], READING)
    found = np.empty(shape), np.zeros(shape, np.int64), readings
    return Reads(asking, series, counts, *found, np.zeros(3, np.int64))


def empty_call() -> None:
    """It compiles the entry."""
    reads = new_reads(np.zeros(0, ASKING), np.zeros((2, 2), np.int64), np.zeros(2, np.int64), 2)
    give_and_read(new_series(1), np.zeros(0, GIVEN), reads)


@direct_entry
def give_and_read(first: Series, given: Records, reads: Reads) -> bool:
    """Go through the rows in order. At one row, a value is given before any step reads.

    Returns False just after a series has gone past its capacity. Make room, and call it again.
    """
    done = reads.done
    while done[0] < len(given) or done[1] < len(reads.asking):
        if done[0] == len(given) or (
            done[1] < len(reads.asking) and reads.asking[done[1]].row < given[done[0]].row
        ):
            _answer(first, reads.asking[done[1]], reads)
            done[1] += 1
            continue
        new = given[done[0]]
        status, values = shifted(first, new.series)
        # A value known no earlier than this newer one would never be the latest known.
        while status.count and values[status.count - 1].known >= new.known:
            status.count -= 1
        last = values[status.count]
        last.known, last.time, last.value = new.known, new.time, new.value
        status.count += 1
        done[0] += 1
        if status.count == len(values):
            return False
    return True


@kernel
def _answer(first: Series, asking: Record, reads: Reads) -> None:
    for place in range(reads.counts[asking.reader]):
        offset = reads.series[asking.reader, place]
        status, values = shifted(first, offset)
        outcome, time, value = MISSING, 0, 0.0
        index = _latest_known(values, status.count, asking.time)
        if index >= 0:
            found = values[index]
            is_old = found.known < asking.time - status.max_age if status.max_age >= 0 else False
            outcome, time, value = STALE if is_old else OK, found.time, found.value
        reads.values[asking.step, place] = value if outcome == OK else np.nan
        if not asking.is_shown:
            continue
        # Most steps see what the one before did, and then they share one reading.
        at = status.last_read
        if at >= reads.done[2] or not _is_reading(reads.readings[at], offset, outcome, time, value):
            at = status.last_read = reads.done[2]
            new = reads.readings[at]
            new.series, new.status, new.time, new.value = offset, outcome, time, value
            reads.done[2] += 1
        reads.seen[asking.step, place] = at


@kernel
def _is_reading(reading: Record, series: int, status: int, time: int, value: float) -> bool:
    is_same_value = np.float64(reading.value).view(np.int64) == np.float64(value).view(np.int64)
    is_same = reading.series == series and reading.status == status and reading.time == time
    return bool(is_same and is_same_value)


@kernel
def _latest_known(values: Records, count: int, time: int) -> int:
    """Its index, or -1."""
    if count and values[count - 1].known <= time:
        return count - 1
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if values[middle].known <= time:
            low = middle + 1
        else:
            high = middle
    return low - 1
