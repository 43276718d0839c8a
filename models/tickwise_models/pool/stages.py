"""Runs the stages of learning, one after another or as a pipeline of two threads."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias

import numpy as np

from ..numeric.types import Records

Stage: TypeAlias = Callable[[Records], None]  # it takes runs

_LONG_RUN = 4096  # steps, from which a thread pays
_PIECE = 1024  # steps


def run_stages(stages: Sequence[Stage], runs: Records, *, can_cut: bool) -> None:
    """Where history is being learned, a second thread shares the work."""
    if not (can_cut and len(runs) and runs["stop"][-1] >= _LONG_RUN * len(runs)):
        for stage in stages:
            stage(runs)
        return
    pipeline = _Pipeline(stages, _pieces(runs))
    with ThreadPoolExecutor(1) as thread:
        helping = thread.submit(pipeline.work)
        pipeline.work()
        helping.result()


class _Pipeline:
    """Each stage takes the pieces in order, after the stage before it, on any thread that is free.

    So two threads never have the same piece: cores that write to neighbouring numbers slow each
    other down.
    """

    def __init__(self, stages: Sequence[Stage], pieces: list[Records]) -> None:
        self._stages, self._pieces = stages, pieces
        self._done = [0] * len(stages)  # pieces
        self._busy: set[int] = set()
        self._changed, self._is_over = threading.Condition(), False

    def work(self) -> None:
        """Until all is done, or the other thread has failed."""
        try:
            while (stage := self._take()) is not None:
                self._stages[stage](self._pieces[self._done[stage]])
                with self._changed:
                    self._done[stage] += 1
                    self._busy.remove(stage)
                    self._changed.notify()
        finally:
            with self._changed:
                self._is_over = True
                self._changed.notify()

    def _take(self) -> int | None:
        """The last stage that can go on, whose piece is the likeliest to be in the cache."""
        with self._changed:
            while not self._is_over and self._done[-1] < len(self._pieces):
                for stage in reversed(range(len(self._stages))):
                    ready = self._done[stage - 1] if stage else len(self._pieces)
                    if stage not in self._busy and self._done[stage] < ready:
                        self._busy.add(stage)
                        return stage
                self._changed.wait()
        return None


def _pieces(runs: Records) -> list[Records]:
    return [
        np.array([(offset, at, min(at + _PIECE, stop))], runs.dtype)
        for offset, start, stop in runs.tolist()
        for at in range(start, stop, _PIECE)
    ]
