"""Keeps Python's cycle collector, and the C library's allocator, out of a worker's way."""

import ctypes
import gc
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # options of glibc's mallopt


def settle_memory() -> None:
    """Call it once, when the imports are done."""
    # A batch makes tens of thousands of short-lived objects and no cycles. At the usual threshold
    # that sets off full collections, each of which walks numba's many objects and stalls the ticks.
    gc.freeze()
    gc.set_threshold(100_000, 20, 20)
    # glibc would give each batch's buffers back to the system, and fault them in again for the
    # next, which is a tenth of a live tick's time.
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 8 * 2**20)
        mallopt(_TRIM_THRESHOLD, 32 * 2**20)


def release_memory() -> None:
    """glibc keeps what was freed in the middle of its heap until it is asked."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
