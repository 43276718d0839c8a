"""When to write a heartbeat, which moves the log's clock while no tick does."""

import time

from ..core.times import MILLISECOND
from ..engine import Engine

_GAP, _LONGEST_GAP = 25 * MILLISECOND, 500 * MILLISECOND


class Heartbeats:
    """Either clock, this machine's or the log's, may be set back at any time."""

    def __init__(self) -> None:
        self._written_at = 0
        # These are by the monotonic clock.
        self._look_at = 0  # for what is stranded beyond a clock that was set back
        self._free_at: int | None = None

    def due(self, engine: Engine) -> int | None:
        """By the wall clock."""
        if (due := engine.next_due()) is None:
            self._free_at = None
            return None
        now = time.time_ns()
        if self._must_free(engine, now):
            return now
        self._written_at = min(self._written_at, now)
        # If the log's clock is behind this one, the same thing stays due, so they slow down.
        gap = min(max((self._written_at - due) // 2, _GAP), _LONGEST_GAP)
        return max(due + _GAP // 2, self._written_at + gap)

    def _must_free(self, engine: Engine, now: int) -> bool:
        if (steady := time.monotonic_ns()) >= self._look_at:
            self._look_at, wait = steady + _LONGEST_GAP, engine.stranded_wait(now)
            self._free_at = None if wait is None else self._free_at or steady + wait
        return self._free_at is not None and steady >= self._free_at

    def note_written(self) -> None:
        self._written_at = time.time_ns()
        if self._free_at is not None and time.monotonic_ns() >= self._free_at:
            self._free_at = None
