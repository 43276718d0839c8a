"""Leaves out a range from low to high that nothing else in the series bears out."""

from ..numeric.jit import kernel, layout
from ..numeric.types import Record
from ..numeric.vectors import smooth
from .changes import change_between

_WILD = 15.0  # usual ranges, or usual moves
_OF_ITS_CHANGE = 4.0  # a crash has a wide range too, but it moves the close
_FIRST = 5  # ranges, before which none is judged
_RATE = 0.05

RANGES = layout(floats="usual", ints="steps")  # `usual` is transformed, as a change is


@kernel
def screen(ranges: Record, step: Record, series: Record) -> None:
    """One that is left out still widens the usual, so a run of them is soon believed."""
    if not step.span > 0.0:
        return
    size = step.span / step.value if series.log else step.span
    change = abs(change_between(series.value, step.value, series.log)) if series.steps else 0.0
    most = max(_WILD * max(ranges.usual, series.usual), _OF_ITS_CHANGE * change)
    if ranges.steps >= _FIRST and size > most:
        size, step.span = most, 0.0
    ranges.steps += 1
    ranges.usual = smooth(ranges.usual, size, max(_RATE, 1.0 / ranges.steps))
