"""The paper's three detectors. Each takes a series of about unit size, and gives rows."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..numeric.types import Floats, Ints

ROUNDING = 1e-9  # smaller differences are arithmetic's, not the series'
SHORTEST = 8  # steps on each side of a break or a change point
MOST_PASSES = 10  # moving breaks between their neighbours need not converge
_ICSS_CRITICAL = 1.358  # at 5%


def outliers(values: Floats, rounding: float = ROUNDING) -> Ints:
    """Rows more than 1.5 interquartile ranges outside the quartiles."""
    if not len(values):
        return np.zeros(0, np.int64)
    low, high = np.percentile(values, [25, 75])
    margin = 1.5 * (high - low) + rounding
    return np.flatnonzero((values < low - margin) | (values > high + margin))


def _icss_break(squares: Floats, start: int, end: int) -> int | None:
    count, sums = end - start, squares[start:end].cumsum()
    if count < 2 * SHORTEST or sums[-1] < ROUNDING**2 * count:
        return None
    splits = np.arange(SHORTEST, count - SHORTEST + 1)
    gaps = np.abs(sums[splits - 1] / sums[-1] - splits / count)
    significant = np.sqrt(count / 2) * gaps.max() > _ICSS_CRITICAL
    return start + int(splits[gaps.argmax()]) if significant else None


def icss(values: Floats) -> Ints:
    """The first row of each new variance, for values of mean zero (Inclán and Tiao 1994)."""
    squares, breaks, pending = values**2, list[int](), [(0, len(values))]
    while pending:
        start, end = pending.pop()
        if (row := _icss_break(squares, start, end)) is not None:
            breaks.append(row)
            pending += [(start, row), (row, end)]
    breaks.sort()
    for _ in range(MOST_PASSES):
        kept = [0]
        for _, end in pairwise([*breaks, len(values)]):
            if (row := _icss_break(squares, kept[-1], end)) is not None:
                kept.append(row)
        if kept[1:] == breaks:
            break
        breaks = kept[1:]
    return np.array(breaks, np.int64)


def peaks(values: Floats, reach: int) -> Ints:
    """Rows that nothing within `reach` exceeds. Of equal neighbours, the first."""
    rows = np.flatnonzero(values == maximum_filter1d(values, 2 * reach + 1))
    return rows[np.diff(rows, prepend=-reach - 1) > reach]


def scp(values: Floats) -> Ints:
    """Change points (Guralnik and Srivastava 1999).

    They are the middles of the windows that two lines fit unusually much better than one.
    """
    if len(values) < 2 * SHORTEST:
        return np.zeros(0, np.int64)
    time = np.arange(-SHORTEST, SHORTEST)
    basis = np.linalg.qr(np.column_stack([time**0, time, time >= 0, time * (time >= 0)])).Q
    # The squared error that a second line saves is the window's energy along the last two.
    saved = np.sum([np.correlate(values, direction) ** 2 for direction in basis.T[2:]], axis=0)
    rows = np.intersect1d(outliers(saved, ROUNDING**2), peaks(saved, SHORTEST // 2))
    return np.asarray(rows[saved[rows] > np.median(saved)] + SHORTEST)
