"""Refits that run off the tick path, and still give the same numbers in every run.

A refit is a pure function of a copy of its window, and its result is adopted at a step fixed in
advance. The ring of rows is long enough to still hold that window then, so after a restart the
refit is simply started again.

Streams that begin together would refit together, and at several steps a second `delay` is too
short for them all. So a series that steps that fast moves its refits later, once, by a `phase`.
It is drawn from the series' own moves: a name, or the other streams, would tell a backtest from
the service.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from xxhash import xxh3_64_intdigest

from ..options.schedule import Schedule
from .jit import layout, record
from .types import Floats, Ints, Record

_Result = TypeVar("_Result")

# Until a series has a phase, `timed` is the time of the step from which its pace is measured.
_COUNT = layout(ints="rows phase timed")
_QUICK = 8 * 10**8  # nanoseconds between steps, on average; a jittery feed of seconds has more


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
    `adopt(result)` is called on the tick path. `moves` is the column that holds the series' moves.
    """

    def __init__(
        self,
        schedule: Schedule,
        columns: int,
        plan: Callable[[Floats, int], Callable[[], _Result]],
        adopt: Callable[[_Result], None],
        moves: int = 0,
    ) -> None:
        self.state = Ring(record(_COUNT), np.zeros((schedule.window + schedule.delay, columns)))
        self._schedule, self._plan, self._adopt, self._moves = schedule, plan, adopt, moves
        self._running: tuple[Callable[[], _Result], Future[_Result]] | None = None

    @property
    def first(self) -> int:
        """The step after which refit 0 starts, or would have with today's phase."""
        return self._schedule.first + int(self.state.count["phase"])

    def spans(self, rows: Floats, times: Ints | None = None) -> Iterator[slice]:
        """Take in one row a step, and yield runs of steps within which nothing is adopted."""
        schedule, count, done = self._schedule, self.state.count, 0
        while done < len(rows):
            seen = int(count["rows"])
            if times is not None and not count["phase"]:
                self._check_pace(seen, times.item(done))
            number, since = divmod(seen - (first := self.first), schedule.every)
            if seen < first:
                ahead = first - seen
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

    def _check_pace(self, seen: int, time: int) -> None:
        """When a refit is due, draw a phase if the steps since the last one were quick."""
        schedule, count = self._schedule, self.state.count
        number, since = divmod(seen - schedule.first, schedule.every)
        is_due = number >= 0 and since == 0
        # A moved refit is adopted before the next would have been due, so none is adopted twice.
        phases = schedule.every - schedule.delay - 1
        steps = schedule.every if number else schedule.first
        # Steps with no clock are numbered, and so are a nanosecond apart.
        if is_due and phases and steps < time - int(count["timed"]) < steps * _QUICK:
            rises = self._window(seen)[:, self._moves] > 0  # the same in any unit
            count["phase"] = 1 + xxh3_64_intdigest(rises.tobytes()) % phases
        if is_due or seen == 0:
            count["timed"] = time

    def _append(self, rows: Floats) -> None:
        count, ring = self.state
        count["rows"] += len(rows)
        kept = rows[-len(ring) :]
        ring[np.arange(count["rows"] - len(kept), count["rows"]) % len(ring)] = kept

    def _window(self, end: int) -> Floats:
        places = np.arange(max(end - self._schedule.window, 0), end) % len(self.state.rows)
        return self.state.rows[places]

    def _job(self, number: int, end: int) -> Callable[[], _Result]:
        return self._plan(self._window(end), number)

    def _start(self, number: int, end: int) -> None:
        if self._running is None:
            job = self._job(number, end)
            self._running = job, _background().submit(job)

    def _finish(self, number: int, end: int) -> None:
        """A refit that is still queued behind other streams' is run here instead."""
        job, future = self._running or (self._job(number, end), None)
        self._running = None
        self._adopt(job() if future is None or future.cancel() else future.result())
