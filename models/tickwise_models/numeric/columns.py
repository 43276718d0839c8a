"""Kernels on columns of a batch, in which the rows of many series are mixed."""

from .jit import direct_entry
from .types import Ints


@direct_entry
def running_maxima(groups: Ints, values: Ints, maxima: Ints, before: Ints) -> None:
    """Raise each group's maximum row by row, and write to `before` what each row found it at."""
    for row in range(len(groups)):
        before[row] = maxima[groups[row]]
        maxima[groups[row]] = max(before[row], values[row])
