"""Keeps decoded ticks by slot, so that one which is held need not be decoded again."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tickwise_models.numeric.types import Ints

from ..core.columns import TickColumns
from ..formats.batches import LoggedTicks

_LISTED = ("refusals", "copies", "ignored")


class Shelf:
    """It has a column only once some tick has had one, and None or NaN there for the others."""

    def __init__(self) -> None:
        self._columns: dict[str, NDArray[Any]] = {}
        self._size = 0

    def grow(self, size: int) -> None:
        for name, column in self._columns.items():
            self._columns[name] = _blank(size, column)
            self._columns[name][: self._size] = column
        self._size = size

    def put(self, slots: Ints, logged: LoggedTicks) -> None:
        given = {name: getattr(logged.ticks, name) for name in TickColumns.__slots__}
        given |= {name: getattr(logged, name) for name in ("messages", "appended", "is_copied")}
        for name in _LISTED:
            if listed := getattr(logged, name):
                given[name] = map(listed.get, range(len(slots)))
        if logged.ticks.market is None and "market" in self._columns:
            self._columns["market"][slots] = np.nan
        for name, column in given.items():
            if column is None:
                continue
            if not isinstance(column, np.ndarray):
                column = np.fromiter(column, object, len(slots))
            if name not in self._columns:
                self._columns[name] = _blank(self._size, column)
            self._columns[name][slots] = column

    def records(self, slots: Ints) -> list[bytes]:
        return [message[2] for message in self._columns["messages"][slots].tolist()]

    def take(self, slots: Ints) -> LoggedTicks:
        """Those slots are then empty."""
        found: dict[str, Any] = {}
        for name, column in self._columns.items():
            found[name] = column.take(slots, 0)
            if column.dtype == object:
                found[name], column[slots] = found[name].tolist(), None
        ticks = TickColumns(*map(found.get, TickColumns.__slots__))  # type: ignore[arg-type]
        if ticks.market is not None and np.isnan(ticks.market).all():
            ticks.market = None
        if ticks.inputs is not None and not any(ticks.inputs):
            ticks.inputs = None
        logged = LoggedTicks(found["messages"], ticks, found["appended"], found["is_copied"])
        for name in _LISTED:
            if any(column := found.get(name, ())):
                setattr(logged, name, {row: each for row, each in enumerate(column) if each})
        return logged


def _blank(size: int, like: NDArray[Any]) -> NDArray[Any]:
    nothing = {"O": None, "f": np.nan}.get(like.dtype.kind, 0)
    return np.full((size, *like.shape[1:]), nothing, like.dtype)
