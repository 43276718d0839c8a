"""Corrects the chances of a rise and a fall by how far such chances have been off.

One logistic curve cannot fit every feed: a price at the ask cannot bounce up, and a side that was
pulled is all but sure to come back. So forecasts are sorted into cells, by how far the chances lean
and by whether the last outcome was a move, and each cell adds its mean error, shrunk as by James
and Stein: an error that luck would explain changes nothing.
"""

import numpy as np

from ..numeric.jit import kernel, layout
from ..numeric.types import Record, Records

_BANDS = 12
_MEMORY = 0.998
_PRIOR_WEIGHT = 4.0  # outcomes with no error
_LEAST = 0.1  # of a chance is always left, so that nothing becomes impossible

_CELL = layout(floats="weight up down")  # the last two are sums of errors


def new_cells() -> Records:
    return np.zeros(2 * _BANDS, _CELL)


@kernel
def cell_of(up: float, down: float, has_moved: int) -> int:
    return 2 * min(max(int(_BANDS * (1.0 + up - down) / 2.0), 0), _BANDS - 1) + has_moved


@kernel
def corrected(cell: Record, up: float, down: float) -> tuple[float, float]:
    weight = cell.weight + _PRIOR_WEIGHT
    square, variance = cell.up**2 + cell.down**2, up * (1.0 - up) + down * (1.0 - down)
    by_luck = (cell.weight / 2.0 + _PRIOR_WEIGHT) * variance  # fading halves a sum's variance
    if square <= max(by_luck, 0.0):
        return up, down
    share = (1.0 - by_luck / square) / weight
    up, down = max(up + share * cell.up, _LEAST * up), max(down + share * cell.down, _LEAST * down)
    if up + down < 1.0:
        return up, down
    up = min(up / (up + down), 1.0)
    return up, 1.0 - up


@kernel
def learn(cell: Record, up: float, down: float, change: float, weight: float) -> None:
    """The chances are those before any correction."""
    kept = 1.0 - weight * (1.0 - _MEMORY)
    cell.weight = kept * cell.weight + weight
    cell.up = kept * cell.up + weight * ((change > 0.0) - up)
    cell.down = kept * cell.down + weight * ((change < 0.0) - down)
