"""Parsed rows, kept in a temporary file so that memory does not grow with the input."""

import tempfile
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

_CHUNK = 50_000
_SHELVED_CHUNK = 10_000  # many of these may be read side by side


class Shelf:
    """One file for the rows of many spools, which would otherwise each hold memory or a file."""

    def __init__(self) -> None:
        self.file = tempfile.SpooledTemporaryFile(4 * 2**20)  # noqa: SIM115 - closed with the shelf
        weakref.finalize(self, self.file.close)


class Spool:
    """Its rows have a `time`, a `value`, and whichever other fields the source has."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.dtype = dtype
        self._shelf, self._start, self._chunk = Shelf(), 0, _CHUNK
        self.count = self.rises = self.falls = 0
        self.moved = 0  # rows that sorting has parted from the one before them
        self._last: NDArray[np.int64] = np.empty(0, np.int64)

    def add(self, rows: NDArray[Any]) -> None:
        if len(rows):
            times = np.concatenate([self._last, rows["time"]])
            self.rises += int((times[1:] > times[:-1]).sum())
            self.falls += int((times[1:] < times[:-1]).sum())
            self._last, self.count = times[-1:], self.count + len(rows)
            self._shelf.file.seek(0, 2)
            self._shelf.file.write(np.ascontiguousarray(rows).view(np.uint8).data)

    def chunks(self, *, backwards: bool = False) -> Iterator[NDArray[Any]]:
        starts, size = range(0, self.count, self._chunk), self.dtype.itemsize
        for start in reversed(starts) if backwards else starts:
            file, count = self._shelf.file, min(self._chunk, self.count - start)
            file.seek(self._start + start * size)
            rows = np.frombuffer(file.read(count * size), self.dtype)
            yield rows[::-1] if backwards else rows

    def move_to(self, shelf: Shelf) -> None:
        """From then on it can only be read."""
        start = shelf.file.seek(0, 2)
        for rows in self.chunks():
            shelf.file.write(rows.view(np.uint8).data)
        self._shelf, self._start, self._chunk = shelf, start, _SHELVED_CHUNK

    def by_symbol(self) -> Iterator["Spool"]:
        """The rows of symbol 0, then of 1, and so on. It takes memory for each row's place."""
        if not self.count:
            return
        symbols = np.concatenate([rows["symbol"].astype(np.int32) for rows in self.chunks()])
        order, stored = np.argsort(symbols, kind="stable"), self._mapped()
        for places in np.split(order, np.bincount(symbols).cumsum()[:-1]):
            yield self._taken(stored, places)

    def only(self, symbol: int) -> "Spool":
        chosen = Spool(self.dtype)
        for rows in self.chunks():
            chosen.add(rows[rows["symbol"] == symbol])
        return chosen

    def in_order(self) -> tuple["Spool", str | None]:
        """The rows oldest first, and a note if they were not. Equal times keep their order."""
        if not self.falls:
            return self, None
        ordered, backwards = Spool(self.dtype), self.falls > self.rises
        if not self.rises:
            for rows in self.chunks(backwards=True):
                ordered.add(rows)
            return ordered, "it is newest first, so it was reversed"
        # Only sorting needs memory for every row, and then just for its time and place.
        times = np.concatenate([rows["time"].copy() for rows in self.chunks(backwards=backwards)])
        order = np.argsort(times, kind="stable")
        ordered = self._taken(self._mapped()[:: -1 if backwards else 1], order)
        ordered.moved = int((np.abs(np.diff(order)) != 1).sum())
        return ordered, "its rows were out of order, so they were sorted by time"

    def _mapped(self) -> NDArray[Any]:
        self._shelf.file.rollover()
        self._shelf.file.flush()
        return np.memmap(self._shelf.file, self.dtype, "r", self._start, self.count)

    def _taken(self, stored: NDArray[Any], places: NDArray[np.intp]) -> "Spool":
        taken = Spool(self.dtype)
        for start in range(0, len(places), _CHUNK):
            taken.add(stored[places[start : start + _CHUNK]])
        return taken
