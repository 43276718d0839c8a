"""How much of a worker's time its partitions' checkpoints may take."""

import time

LULL_SECONDS = 0.005  # a lull this long is used for a slice

_SAVING_SHARE = 0.15  # of the time, which slices may take while ticks keep coming
_LONGEST_PAUSE = 0.5  # between two slices
_LONGEST_WAIT = 0.003  # that is counted for a slice, with several partitions
_WORK_A_CHECKPOINT = 20  # checkpoints take a twentieth of the time at most
_LONGEST_PERIOD = 30.0


class CheckpointPace:
    def __init__(self, seconds: float) -> None:
        self.shortest_period = seconds
        self.costs: dict[int, float] = {}  # of each partition's latest checkpoint, in seconds
        self._busy_at = self._next_slice_at = 0.0

    def period(self) -> float:
        """With many streams that each changed a little, saving costs more than a replay would."""
        thrifty = min(_WORK_A_CHECKPOINT * sum(self.costs.values()), _LONGEST_PERIOD)
        return max(self.shortest_period, thrifty)

    def begin(self, partition: int) -> None:
        self.costs[partition] = 0.0
        self._next_slice_at = max(self._next_slice_at, time.monotonic())

    def note_batch(self) -> None:
        self._busy_at = time.monotonic()

    def may_slice(self) -> bool:
        if (now := time.monotonic()) - self._busy_at >= LULL_SECONDS:
            self._next_slice_at = min(self._next_slice_at, now)
        return self._next_slice_at <= now

    def note_slice(self, partition: int, making: float, waiting: float) -> None:
        """Other partitions work while one waits for Redis, and their time is not the slice's."""
        seconds = making + (min(waiting, _LONGEST_WAIT) if len(self.costs) > 1 else waiting)
        self.costs[partition] += seconds
        self._next_slice_at += min(seconds / _SAVING_SHARE, _LONGEST_PAUSE)
        self.note_batch()
