"""Holds ticks until they are due, and lets them go in the order of their times.

Each symbol's ticks are a linked line, earliest first. One heap has all of them, by when they are
due. A tick is known by its slot, and a symbol by its key.
"""

from typing import NamedTuple

import numpy as np

from .jit import direct_entry, kernel, layout, record
from .types import Ints, Record, Records

NONE = -1  # in place of a slot or a key
# The `action` of what arrives. EMPTY lets its symbol's ticks go. RESTORE holds a tick that was held
# before, and alone does not move the clock.
HOLD, PASS, DROP, EMPTY, RESTORE = range(5)

# `place` is a held tick's in the heap.
SLOT = layout(ints="key time offset appended due action before after place")
# `finger` is the last tick that came out of order, or NONE. The next such is usually near it.
LINE = layout(ints="first last finger count lateness")
# Beyond the limits, the earliest go at once. `set_back` is how far the clock may go back unnoticed.
TOTALS = layout(ints="held gone most_of_a_symbol most_in_all set_back")


class Waiting(NamedTuple):
    slots: Records  # (slots,)
    heap: Ints  # (slots,)
    gone: Ints  # (slots,): those that have been let go, in order
    lines: Records  # (keys,)
    drivers: Ints  # (keys, most drivers): the keys of each symbol's, then NONE
    totals: Record


def new_waiting(**limits: int) -> Waiting:
    """With no room yet for any tick or symbol."""
    none, drivers = np.zeros(0, np.int64), np.zeros((0, 1), np.int64)
    totals = record(TOTALS, **limits)
    return Waiting(np.zeros(0, SLOT), none, none, np.zeros(0, LINE), drivers, totals)


def empty_call() -> None:
    """It compiles the entry."""
    arrive(new_waiting(), np.zeros(0, np.int64))


@direct_entry
def arrive(waiting: Waiting, arrivals: Ints) -> None:
    slots, totals = waiting.slots, waiting.totals
    for slot in arrivals:
        tick = slots[slot]
        if tick.action == RESTORE:
            _hold(waiting, slot)
            continue
        while totals.held and slots[waiting.heap[0]].due <= tick.appended:
            _release_next(waiting)
        if tick.action == PASS:
            waiting.gone[totals.gone] = slot
            totals.gone += 1
        if tick.action in (PASS, DROP):
            continue
        line = waiting.lines[tick.key]
        if line.count and (
            tick.action == EMPTY or slots[line.last].appended > tick.appended + totals.set_back
        ):
            _release_to(waiting, line.last)
        if tick.action == HOLD:
            _hold(waiting, slot)
            if line.count > totals.most_of_a_symbol:
                _release_to(waiting, line.first)
            elif totals.held > totals.most_in_all:
                _release_next(waiting)


@kernel
def _is_earlier(a: Record, b: Record) -> bool:
    if a.time != b.time:
        return bool(a.time < b.time)
    return bool(a.offset < b.offset if a.offset != b.offset else a.appended < b.appended)


@kernel
def _is_due_sooner(a: Record, b: Record) -> bool:
    return a.due < b.due if a.due != b.due else _is_earlier(a, b)


@kernel
def _hold(waiting: Waiting, slot: int) -> None:
    slots, tick = waiting.slots, waiting.slots[slot]
    line = waiting.lines[tick.key]
    before, after = line.last, NONE
    if not line.count:
        before = line.finger = NONE
    elif _is_earlier(tick, slots[line.last]):
        if _is_earlier(tick, slots[line.first]):
            before, after = NONE, line.first
        elif line.finger != NONE:
            before, after = line.finger, slots[line.finger].after
        while after != NONE and _is_earlier(slots[after], tick):
            before, after = after, slots[after].after
        while before != NONE and _is_earlier(tick, slots[before]):
            before, after = slots[before].before, before
        line.finger = slot
    tick.before, tick.after = before, after
    if before == NONE:
        line.first = slot
    else:
        slots[before].after = slot
    if after == NONE:
        line.last = slot
    else:
        slots[after].before = slot
    line.count += 1
    waiting.totals.held += 1
    _settle(waiting, slot, waiting.totals.held - 1)


@kernel
def _release_next(waiting: Waiting) -> None:
    """Its drivers' ticks go first, if they are about as recent and may be no later."""
    slots, slot = waiting.slots, waiting.heap[0]
    tick = slots[slot]
    lateness = tick.due - tick.appended
    for key in waiting.drivers[tick.key]:
        if key == NONE:
            break
        line = waiting.lines[key]
        if line.count and line.lateness <= lateness:
            latest, following = NONE, line.first
            if slots[line.last].time <= tick.time:
                latest, following = line.last, NONE
            while following != NONE and slots[following].time <= tick.time:
                latest, following = following, slots[following].after
            if latest != NONE and slots[latest].time >= tick.time - lateness:
                _release_to(waiting, latest)
    _release_to(waiting, slot)


@kernel
def _release_to(waiting: Waiting, last: int) -> None:
    """A tick, after all that are before it in its line."""
    slots, totals = waiting.slots, waiting.totals
    line, slot = waiting.lines[slots[last].key], NONE
    while slot != last:
        slot = line.first
        line.first = slots[slot].after
        if slot == line.finger:
            line.finger = NONE
        line.count -= 1
        waiting.gone[totals.gone] = slot
        totals.gone += 1
        totals.held -= 1
        if slots[slot].place < totals.held:
            _settle(waiting, waiting.heap[totals.held], slots[slot].place)
    if line.count:
        slots[line.first].before = NONE


@kernel
def _settle(waiting: Waiting, slot: int, place: int) -> None:
    """Put a tick in the heap's empty place, and move it up or down to where it belongs."""
    slots, heap, size = waiting.slots, waiting.heap, waiting.totals.held
    while place:
        parent = (place - 1) // 2
        if not _is_due_sooner(slots[slot], slots[heap[parent]]):
            break
        heap[place] = heap[parent]
        slots[heap[place]].place, place = place, parent
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and _is_due_sooner(slots[heap[child + 1]], slots[heap[child]]):
            child += 1
        if not _is_due_sooner(slots[heap[child]], slots[slot]):
            break
        heap[place] = heap[child]
        slots[heap[place]].place, place = place, child
    heap[place], slots[slot].place = slot, place
