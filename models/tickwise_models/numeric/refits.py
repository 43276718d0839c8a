"""Refits that run off the tick path, and still give the same numbers in every run.

A refit is a pure function of a copy of its window, and its result is adopted at a step fixed in
advance. The ring of rows is long enough to still hold that window then, so after a restart the
refit is simply started again.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..options.schedule import Schedule
from .jit import layout, record
from .types import Floats, Record

_Result = TypeVar("_Result")

_COUNT = layout(ints="rows")


@cache
def _background() -> ThreadPoolExecutor:
    """One thread, so that refits never take more than one core from the ticks."""
    return ThreadPoolExecutor(1, "refit")


def drop_queued_refits() -> None:
    """Let the process end without running them. One that is needed after all is run then."""
    _background().shutdown(wait=False, cancel_futures=True)
    _background.cache_clear()


class Ring(NamedTuple):
    count: Record
    rows: Floats  # (window + delay, columns)


class Refits(Generic[_Result]):
    """The window and the timing of one slow learner. `state` belongs in the learner's own.

    `plan(window, number)` is called on the tick path with a copy of the rows, oldest first, and the
    refit's number from 0, which is its seed. It returns the job, which runs on another thread and
    must read nothing that changes. It may copy state that only `adopt` changes, as a warm start.
    `adopt(result)` is called on the tick path.
    """

    def __init__(
        self,
        schedule: Schedule,
        columns: int,
        plan: Callable[[Floats, int], Callable[[], _Result]],
        adopt: Callable[[_Result], None],
    ) -> None:
        self.state = Ring(record(_COUNT), np.zeros((schedule.window + schedule.delay, columns)))
        self._schedule, self._plan, self._adopt = schedule, plan, adopt
        self._running: tuple[Callable[[], _Result], Future[_Result]] | None = None

    def spans(self, rows: Floats) -> Iterator[slice]:
        """Take in one row a step, and yield runs of steps within which nothing is adopted."""
        schedule, count, done = self._schedule, self.state.count, 0
        while done < len(rows):
            seen = int(count["rows"])
            number, since = divmod(seen - schedule.first, schedule.every)
            if seen < schedule.first:
                ahead = schedule.first - seen
            elif since < schedule.delay:
                self._start(number, seen - since)
                ahead = schedule.delay - since
            else:
                if since == schedule.delay:
                    self._finish(number, seen - since)
                ahead = schedule.every - since
            span = slice(done, min(done + ahead, len(rows)))
            self._append(rows[span])
            done = span.stop
            yield span

    def _append(self, rows: Floats) -> None:
        count, ring = self.state
        count["rows"] += len(rows)
        kept = rows[-len(ring) :]
        ring[np.arange(count["rows"] - len(kept), count["rows"]) % len(ring)] = kept

    def _job(self, number: int, end: int) -> Callable[[], _Result]:
        places = np.arange(max(end - self._schedule.window, 0), end) % len(self.state.rows)
        return self._plan(self.state.rows[places], number)

    def _start(self, number: int, end: int) -> None:
        if self._running is None:
            job = self._job(number, end)
            self._running = job, _background().submit(job)

    def _finish(self, number: int, end: int) -> None:
        """A refit that is still queued behind other streams' is run here instead."""
        job, future = self._running or (self._job(number, end), None)
        self._running = None
        self._adopt(job() if future is None or future.cancel() else future.result())
