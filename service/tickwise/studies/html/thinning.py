"""Cuts long curves down to what a page can hold."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

BUCKETS = 3000


def edges(count: int, buckets: int = BUCKETS) -> NDArray[np.int64]:
    """The bounds of near-equal runs of rows, none of them empty."""
    buckets = min(buckets, count)
    return np.arange(buckets + 1) * count // max(buckets, 1)


def is_thinned(count: int) -> bool:
    return count > 2 * BUCKETS


def extremes(values: NDArray[np.float64]) -> NDArray[np.int64]:
    """The rows of both ends and of each bucket's lowest and highest, so that no spike is lost."""
    if not is_thinned(len(values)):
        return np.arange(len(values))
    rows = [0, len(values) - 1]
    for start, end in pairwise(edges(len(values))):
        rows += [start + values[start:end].argmin(), start + values[start:end].argmax()]
    return np.unique(rows)


def envelope(
    lower: NDArray[np.float64], upper: NDArray[np.float64]
) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.float64]]:
    """Rows and bounds of a band that contains the given one."""
    if not is_thinned(len(lower)):
        return np.arange(len(lower)), lower, upper
    bounds = edges(len(lower))
    starts = bounds[:-1]
    rows = np.column_stack([starts, bounds[1:] - 1]).ravel()
    low, high = np.minimum.reduceat(lower, starts), np.maximum.reduceat(upper, starts)
    return rows, low.repeat(2), high.repeat(2)


def sample(count: int, most: int) -> NDArray[np.int64]:
    """Evenly spaced rows."""
    return edges(count, most)[:-1]
