"""The forecasts that are waiting for their outcome, in a ring of fixed size.

While few are waiting, each has a slot. Beyond that, those of a short stretch of the horizon share
one, which keeps one of them at random (Vitter 1985) and counts them all. So sums over the slots are
unbiased at any tick rate, and every kept forecast meets its exact outcome.
"""

from typing import NamedTuple

import numpy as np

from ..numeric.jit import kernel, layout, record
from ..numeric.types import Record, Records

_STRETCHES = 16  # in a horizon

# `began` is when the newest slot was opened, and `random` the state of a generator.
_STATUS = layout(ints="oldest used unshared began random")
# `time` is by the horizon's clock, and `step` counts its steps.
_SLOT = layout(floats="value scale unit expected weight mixed", ints="time step count zone_offset")


class Pending(NamedTuple):
    status: Record
    slots: Records


def new_pending(unshared: int, length: int | None) -> Pending:
    """`length` is the horizon's, if it is in steps."""
    size = unshared + _STRETCHES + 2
    size = min(size, length + 1) if length else size
    return Pending(record(_STATUS, unshared=unshared, random=1), np.zeros(size, _SLOT))


@kernel
def draw(pending: Pending, choices: int) -> int:
    """One of so many, by the generator of Park and Miller (1988)."""
    pending.status.random = pending.status.random * 48271 % 2147483647
    return int(pending.status.random * choices >> 31)


@kernel
def offer(pending: Pending, time: int, length: int, count: int) -> int:
    """Take in a forecast that stands for `count`. Return the slot to keep it in, or -1."""
    status, size = pending.status, len(pending.slots)
    has_ended = float(time) - float(status.began) >= length / _STRETCHES
    is_new = status.used < size and (status.used < status.unshared or has_ended)
    if is_new:
        status.used, status.began = status.used + 1, time
    index: int = status.oldest + status.used - 1
    index -= size * (index >= size)
    slot = pending.slots[index]
    slot.count = count if is_new else slot.count + count
    if not is_new and draw(pending, slot.count) >= count:
        return -1
    slot.time = time
    return index


@kernel
def withdraw(pending: Pending, step: int) -> None:
    """Take back the newest forecast, if it was made at that step and stands for no other."""
    status = pending.status
    newest = pending.slots[(status.oldest + status.used - 1) % len(pending.slots)]
    if status.used and newest.step == step and newest.count == 1:
        status.used -= 1


@kernel
def take_due(pending: Pending, until: int) -> int:
    """Free the oldest slot and return it, if its forecast was made before `until`; else -1."""
    status = pending.status
    index: int = status.oldest
    if status.used == 0 or pending.slots[index].time >= until:
        return -1
    status.oldest = index + 1 if index + 1 < len(pending.slots) else 0
    status.used -= 1
    return index
