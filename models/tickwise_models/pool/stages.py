"""Runs the stages of learning, one after another or as a pipeline of two threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias

import numpy as np

from ..numeric.types import Records

Stage: TypeAlias = Callable[[Records], None]  # it takes runs

_LONG_RUN = 4096  # steps, from which a thread pays
_PIECE = 1024  # steps


def run_stages(stages: Sequence[Stage], runs: Records, *, can_cut: bool) -> None:
    """Where history is being learned, a thread takes the first half of the stages.

    It works on later steps than the caller does, since two cores that write to neighbouring
    numbers slow each other down.
    """
    if not (can_cut and len(runs) and runs["stop"][-1] >= _LONG_RUN * len(runs)):
        _run_all(stages, runs)
        return
    pieces, half = _pieces(runs), len(stages) // 2
    with ThreadPoolExecutor(1) as thread:
        begun = [thread.submit(_run_all, stages[:half], piece) for piece in pieces]
        for future, piece in zip(begun, pieces, strict=True):
            future.result()
            _run_all(stages[half:], piece)


def _run_all(stages: Sequence[Stage], runs: Records) -> None:
    for stage in stages:
        stage(runs)


def _pieces(runs: Records) -> list[Records]:
    return [
        np.array([(offset, at, min(at + _PIECE, stop))], runs.dtype)
        for offset, start, stop in runs.tolist()
        for at in range(start, stop, _PIECE)
    ]
