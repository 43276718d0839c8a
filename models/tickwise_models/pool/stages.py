"""Runs the stages of learning, one after another or as a pipeline of threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import TypeAlias

import numpy as np

from ..numeric.types import Records

Call: TypeAlias = Callable[[Records], None]  # it takes runs
Stage: TypeAlias = Sequence[Call]  # none of which reads what another writes

_LONG_RUN = 4096  # steps, from which threads pay
_PIECE = 1024  # steps


def run_stages(stages: Sequence[Stage], runs: Records, *, can_cut: bool) -> None:
    """Where history is being learned, each call gets a thread.

    A single run is then cut into pieces, so that a stage can start before the last has finished.
    """
    if not len(runs) or runs["stop"][-1] < _LONG_RUN * len(runs):
        for stage in stages:
            for call in stage:
                call(runs)
        return
    with ExitStack() as stack:
        threads = [[stack.enter_context(ThreadPoolExecutor(1)) for _ in stage] for stage in stages]
        started: list[Future[None]] = []
        for piece in _pieces(runs) if can_cut and len(runs) == 1 else [runs]:
            before: list[Future[None]] = []
            for stage, own in zip(stages, threads, strict=True):
                pairs = zip(own, stage, strict=True)
                before = [t.submit(_after, before, call, piece) for t, call in pairs] or before
            started += before
    for future in started:
        future.result()


def _pieces(runs: Records) -> list[Records]:
    starts = np.arange(0, runs["stop"][0], _PIECE)
    pieces = runs.repeat(len(starts))
    pieces["start"], pieces["stop"][:-1] = starts, starts[1:]
    return np.split(pieces, len(pieces))


def _after(before: Sequence[Future[None]], call: Call, runs: Records) -> None:
    for future in before:
        future.result()
    call(runs)
