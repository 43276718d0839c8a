"""The rows at which uncertainty says that events are to be expected."""

import numpy as np
from scipy.signal import find_peaks

from ..numeric.types import Floats, Ints

PERCENTILE = 75.0


def annotated(times: Ints, dates: Ints) -> Ints:
    """The first row at or after each date. Dates outside the times' span are left out."""
    inside = dates[(dates >= times[0]) & (dates <= times[-1])]
    return np.unique(np.searchsorted(times, inside))


def envelope(index: Floats, percentile: float = PERCENTILE) -> Ints:
    """The local maxima from this percentile of the maxima up, and the minima as far down."""
    labels = np.zeros(0, np.int64)
    for signed in (index, -index):
        rows = find_peaks(signed)[0]
        if len(rows):
            cut = np.percentile(signed[rows], percentile)
            labels = np.union1d(labels, rows[signed[rows] >= cut])
    return labels
