"""A lasting rise in volatility that is beyond all of a series' experience, as when a peg breaks.

Averages that are clipped against bad prints would take weeks to reach it. One bad print makes two
large changes, so the sign of a surge is three among the last five.
"""

from typing import NamedTuple

import numpy as np

from ..detail.structs import UNDONE
from ..numeric.jit import kernel, layout, record
from ..numeric.types import Floats, Record
from ..numeric.vectors import fill, median, push
from .jumps import WILD

WINDOW = 5
_SUSPECT = 12  # steps after a jump
_BEYOND = 2.5  # times the largest median so far
_FADE = 0.9975  # as fast as the slow average of volatility forgets

_STATUS = layout(floats="highest")


class Surges(NamedTuple):
    status: Record
    sizes: Floats  # (WINDOW,): of the last changes, newest first


def new_surges() -> Surges:
    return Surges(record(_STATUS), np.zeros(WINDOW))


@kernel
def forget(surges: Surges, steps: int) -> None:
    """The last so many changes were those of a bad print."""
    fill(surges.sizes[:steps], 0.0)


@kernel
def learn(surges: Surges, change: float, usual: float, jump: Record) -> tuple[float, int]:
    """If this change shows a surge, return its variance, and how many changes that rests on.

    The steps after a wild jump are not yet experience, or a surge that starts gently is missed.
    """
    status, sizes = surges.status, surges.sizes
    push(sizes, abs(change))
    is_usual = jump.age > _SUSPECT or jump.outcome == UNDONE or jump.peak < WILD * jump.usual
    status.highest = max(_FADE * status.highest, usual if is_usual else 0.0)
    if abs(change) <= status.highest:
        return 0.0, 0
    middle, before = median(sizes), status.highest
    is_surge = middle > _BEYOND * before
    if is_usual or is_surge:
        status.highest = max(before, middle)
    if not is_surge:
        return 0.0, 0
    first = len(sizes) - 1
    while sizes[first] < middle:
        first -= 1
    # The first of them is the break itself, which says little of the moves after it.
    total = 0.0
    for j in range(first):
        total += min(sizes[j], 5.0 * middle) ** 2
    return total / first, first
