"""Keeps Python's cycle collector out of a worker's way."""

import gc


def settle_memory() -> None:
    """Call it once, when the imports are done.

    A batch makes tens of thousands of short-lived objects and no cycles. At the usual threshold
    that sets off full collections, each of which walks numba's many objects and stalls the ticks.
    """
    gc.freeze()
    gc.set_threshold(100_000, 20, 20)
