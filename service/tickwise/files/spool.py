"""Parsed rows, kept in a temporary file so that memory does not grow with the input."""

import tempfile
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

_CHUNK = 50_000


class Spool:
    """Its rows have a `time`, a `value`, and whichever other fields the source has."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.dtype = dtype
        self._file = tempfile.SpooledTemporaryFile(4 * 2**20)  # noqa: SIM115 - closed with the spool
        weakref.finalize(self, self._file.close)
        self.count = self.rises = self.falls = 0
        self.moved = 0  # rows that sorting has parted from the one before them
        self._last: NDArray[np.int64] = np.empty(0, np.int64)

    def add(self, rows: NDArray[Any]) -> None:
        if len(rows):
            times = np.concatenate([self._last, rows["time"]])
            self.rises += int((times[1:] > times[:-1]).sum())
            self.falls += int((times[1:] < times[:-1]).sum())
            self._last, self.count = times[-1:], self.count + len(rows)
            self._file.seek(0, 2)
            self._file.write(np.ascontiguousarray(rows).view(np.uint8).data)

    def chunks(self, *, backwards: bool = False) -> Iterator[NDArray[Any]]:
        starts = range(0, self.count, _CHUNK)
        for start in reversed(starts) if backwards else starts:
            self._file.seek(start * self.dtype.itemsize)
            rows = np.frombuffer(self._file.read(_CHUNK * self.dtype.itemsize), self.dtype)
            yield rows[::-1] if backwards else rows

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
        ordered.moved = int((np.abs(np.diff(order)) != 1).sum())
        self._file.rollover()
        self._file.flush()
        stored = np.memmap(self._file, self.dtype, "r", shape=self.count)[:: -1 if backwards else 1]
        for start in range(0, self.count, _CHUNK):
            ordered.add(stored[order[start : start + _CHUNK]])
        return ordered, "its rows were out of order, so they were sorted by time"
