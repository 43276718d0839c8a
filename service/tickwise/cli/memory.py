"""Keeps the C library's allocator out of a backtest's way."""

import ctypes
import os
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # options of glibc's mallopt


def reuse_memory() -> None:
    """Call it before NumPy is imported."""
    # A virtual machine may have to fetch each huge page from its host, at five times the cost.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    # glibc would give each large array back to the system, which would clear pages for the next.
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 * 2**20)  # the most that it allows
        mallopt(_TRIM_THRESHOLD, 256 * 2**20)
        mallopt(_ARENA_MAX, 1)  # so that a thread can use what another has freed
