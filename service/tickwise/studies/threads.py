"""A second core for the arithmetic of a long history, during which NumPy releases the GIL."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from operator import call
from typing import Any

LONG = 100_000  # rows, from which a thread pays


def on_threads(rows: int, calls: Sequence[Callable[[], Any]]) -> list[Any]:
    """What each call returns, in order. They work on so many `rows`, and change nothing shared."""
    if rows < LONG:
        return list(map(call, calls))
    with ThreadPoolExecutor(2) as threads:
        return list(threads.map(call, calls))
