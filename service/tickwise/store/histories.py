"""Reads streams' statuses and histories."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..core.times import EARLIEST, LATEST
from ..errors import Unavailable
from ..formats import published_v1, rows
from ..formats.history import Rows, adjusted, count_rows, cut, read_blocks
from ..formats.published import StreamStatus
from ..formats.steps import StepTable
from .connection import Script, Store

_READ = Script.from_files("history.lua", "unfinished.lua", "read_history.lua")


class Wanted(NamedTuple):
    """The newest rows, up to so many. While the stream is in `generation`, those after `step`."""

    most: int
    generation: int = 0
    step: int = 0


class History(NamedTuple):
    status: StreamStatus
    first_step: int
    parts: list[Rows]

    @property
    def last_step(self) -> int:
        return self.first_step + count_rows(self.parts) - 1

    def since(self, step: int) -> "History":
        step = min(max(step, self.first_step), self.last_step + 1)
        return History(self.status, step, cut(self.parts, step - self.first_step))

    def pieces(self, size: int) -> Iterator["History"]:
        for start in range(0, count_rows(self.parts), size):
            yield History(
                self.status, self.first_step + start, cut(self.parts, start, start + size)
            )

    def tables(self, *, as_served: bool = False) -> Iterator[tuple[int, StepTable]]:
        """Each with its first step. Unless `as_served`, they are in today's unit."""
        step, adjustments = self.first_step, () if as_served else self.status.adjustments
        for part in self.parts:
            yield step, adjusted(part.table(), step, adjustments)
            step += len(part.packed)


async def read_histories(
    store: Store,
    partition: int,
    wanted: Mapping[str, Wanted],
    unreadable: list[str] | None = None,
    times: tuple[int, int] = (EARLIEST, LATEST),
) -> dict[str, History]:
    """They may reach further back than a stream's `history` setting, until it is trimmed."""
    keys = store.partition_keys(partition)
    names = [keys.head, keys.streams, keys.v1_statuses, keys.layouts, *map(keys.history, wanted)]
    arguments = [part for symbol, own in wanted.items() for part in (symbol, *own)]
    if (answer := await store.run(_READ, names, [*times, *arguments])) == b"unfinished":
        raise unfinished_write()
    found, layouts = {}, dict(answer[1])
    for (symbol, own), stored in zip(wanted.items(), answer[0], strict=True):
        if stored:
            with rows.reading(symbol, unreadable):
                fields, passed, blocks = stored
                read = rows.read_status if fields[1:] else published_v1.read_status
                status, parts = read(*fields), read_blocks(reversed(blocks), layouts)
                whole = History(status, status.step - passed - count_rows(parts) + 1, parts)
                found[symbol] = _chosen(whole, own, times)
    return found


def unfinished_write() -> Unavailable:
    return Unavailable("redis", "a worker's write has stopped halfway; /v1/status says why")


def _chosen(whole: History, wanted: Wanted, times: tuple[int, int]) -> History:
    if whole.parts and times != (EARLIEST, LATEST):
        kept = np.concatenate([part.packed["time"] for part in whole.parts])
        start, stop = int(kept.searchsorted(times[0])), int(kept.searchsorted(times[1], "right"))
        whole = History(whole.status, whole.first_step + start, cut(whole.parts, start, stop))
    after = wanted.step if whole.status.generation == wanted.generation else 0
    return whole.since(max(whole.last_step - wanted.most, after) + 1)
