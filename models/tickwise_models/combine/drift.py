"""The Page-Hinkley test (Page 1954) for a lasting rise in the size of the errors."""

from ..numeric.jit import kernel, layout, record
from ..numeric.types import Record

_TEST = layout(floats="tolerance threshold mean excess", ints="steps since")
_SETTLE = 30  # errors seen before the mean is trusted


def new_drift(tolerance: float = 0.1, threshold: float = 22.0) -> Record:
    return record(_TEST, tolerance=tolerance, threshold=threshold)


@kernel
def learn(test: Record, error: float, time: int) -> bool:
    """Take in an error's size. On True, the rise began at `test.since`, and the test restarts."""
    if test.excess == 0.0:
        test.since = time
    test.steps += 1
    test.mean += (error - test.mean) / test.steps
    test.excess = max(test.excess + error - test.mean - test.tolerance, 0.0)
    if test.steps < _SETTLE or test.excess <= test.threshold:
        return False
    test.steps, test.mean, test.excess = 0, 0.0, 0.0
    return True
