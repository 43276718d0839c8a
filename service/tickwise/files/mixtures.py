"""Finds a column that splits one table's rows into several series, from the rows themselves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .numbers import is_number
from .spool import Spool

_WIDEST_SPREAD = 0.02
_SIDES = {"buy", "sell", "b", "s", "bid", "ask", "true", "false", ""}
_CODED_SIDES = {"0", "1", "-1", "+1", "2"}
_FREQUENCIES = {"a", "y", "s", "q", "m", "w", "d"}
_FREQUENCIES |= {"annual", "yearly", "quarterly", "monthly", "weekly", "daily"}


def find_key(
    spool: Spool, keys: Mapping[int, Mapping[str, int]], are_dates: bool, venue: int | None
) -> int | None:
    """The first of those columns that splits the rows, which must be in time order."""
    for index, texts in keys.items():
        if len(texts) > 1 and (are_dates or not {text.lower() for text in texts} <= _SIDES):
            for rows in spool.chunks():
                key, may_be_side = rows[f"key.{index}"], texts.keys() <= _CODED_SIDES
                if _splits(rows, key, are_dates, may_be_side, index == venue):
                    return index
    return None


def find_blocks(
    spool: Spool, keys: Mapping[int, Mapping[str, int]], symbol: str | None
) -> int | None:
    """A column of names whose rows come one name after another, where no column has the symbols.

    It has them if `symbol` is among its names, or if the value leaps where the name changes. It
    does not leap at a new contract or a new ticker, and those rows are one series.
    """
    for index, texts in keys.items():
        if len(texts) < 2 or (symbol not in texts and ("" in texts or all(map(is_number, texts)))):
            continue
        changes, leaps, counts = 0, False, np.zeros(len(texts), int)
        for rows in spool.chunks():
            is_new, values = np.diff(rows[f"key.{index}"]) != 0, np.abs(rows["value"]) + 1e-300
            sizes = np.abs(np.diff(rows["value"])) / np.maximum(values[1:], values[:-1])
            changes += int(is_new.sum())
            counts += np.bincount(rows[f"key.{index}"], minlength=len(texts))
            leaps |= is_new.any() and sizes[is_new].max() > max(0.5, 3 * np.median(sizes))
        if changes < len(texts) and (symbol in texts or (leaps and np.sort(counts)[-2] > 1)):
            return index
    return None


def are_frequencies(texts: Mapping[str, int]) -> bool:
    return {text.lower() for text in texts} <= _FREQUENCIES


def _splits(
    rows: NDArray[Any], key: NDArray[np.int32], are_dates: bool, may_be_side: bool, is_venue: bool
) -> bool:
    """Rows of several symbols are judged within each symbol."""
    symbols = rows["symbol"] if "symbol" in (rows.dtype.names or ()) else np.zeros(len(rows), int)
    together = _changes(rows, symbols, np.argsort(symbols, kind="stable"))
    groups = symbols.astype(np.int64) << 32 | key
    apart = _changes(rows, groups, np.argsort(groups, kind="stable"))
    if len(apart[0]) < len(rows) / 2 or len(apart[0]) == len(together[0]):
        return False
    if _parts_shared_times(together[0], apart[0], are_dates):
        return True
    # Series run side by side. Orders and contracts come one after another.
    take_turns = np.count_nonzero(np.diff(groups)) > 1.5 * len(np.unique(groups))
    # Each exchange has its own quote, so their mid hops about. The best of them all does not.
    if is_venue and np.count_nonzero(together[1]) > 10 and together[1].sum() > 1.2 * apart[1].sum():
        return bool(take_turns)
    return bool(take_turns) and _parts_levels(together[1], apart[1], may_be_side)


def _changes(
    rows: NDArray[Any], groups: NDArray[np.int64], order: NDArray[np.intp]
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """From each row to its group's next: the time that passes, and the relative change."""
    is_within = np.diff(groups[order]) == 0
    values = rows["value"][order]
    sizes = np.maximum(np.abs(values[1:]) + np.abs(values[:-1]), 1e-300) / 2
    return np.diff(rows["time"][order])[is_within], (np.abs(np.diff(values)) / sizes)[is_within]


def _parts_shared_times(
    together: NDArray[np.int64], apart: NDArray[np.int64], are_dates: bool
) -> bool:
    """Times repeat, but far less within a group. Trades may do so by chance, and bars do not."""
    shared, left = (together == 0).sum(), (apart == 0).sum()
    if are_dates:
        return bool(shared > max(0.05 * len(together), 1) and left <= 0.8 * shared)
    is_regular = len(apart) > 5 and (apart == np.median(apart)).mean() > 0.7
    return bool(is_regular and shared > 0.3 * len(together) and left == 0)


def _parts_levels(
    together: NDArray[np.float64], apart: NDArray[np.float64], may_be_side: bool
) -> bool:
    """The value keeps jumping by more than a spread would, but not within a group."""
    moves, least = apart[apart > 0], _WIDEST_SPREAD
    if len(moves) >= 20 and not may_be_side:  # enough to know how far a series moves
        least = min(least, 5 * moves.mean())
    jumps = together[together > least]
    return bool(len(jumps) >= 3 and jumps.sum() > 4 * moves.sum())


def count_interleaved(spool: Spool) -> int:
    """How many series the first rows seem to hold, where no column tells them apart.

    Each time then has as many rows, and a row is nearest to its like of the time before.
    """
    rows = next(spool.chunks())
    counts = np.diff(np.flatnonzero(np.diff(rows["time"])))
    if len(counts) < 10 or (usual := int(np.median(counts))) == 1 or (counts == usual).mean() < 0.9:
        return 1
    values = rows["value"]
    to_next, to_like = np.abs(np.diff(values)), np.abs(values[usual:] - values[:-usual])
    return usual if np.median(to_like) < np.median(to_next) / 2 else 1
