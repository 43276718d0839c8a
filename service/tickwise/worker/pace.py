"""How much of a worker's time, and of an embedded Valkey's disk, checkpoints may take."""

import time

LULL_SECONDS = 0.005  # a lull this long is used for a slice

_SAVING_SHARE = 0.15  # of the time, which slices may take while ticks keep coming
_LONGEST_PAUSE = 0.5  # between two slices
_LONGEST_WAIT = 0.003  # that is counted for a slice, with several partitions
_WORK_A_CHECKPOINT = 20  # checkpoints take a twentieth of the time at most
_LONGEST_PERIOD = 30.0

_SMALL_BYTES = 256 * 1024  # a checkpoint of this size is never put off
_BYTES_A_RECORD = 256  # that a larger one may write for each record that it saves
_LONGEST_DELAY = 150.0  # the alert TickwiseCheckpointsFailing fires at 180 s


class CheckpointPace:
    """With `spares_disk`, a checkpoint may be put off for longer than its period."""

    def __init__(self, seconds: float, spares_disk: bool = False) -> None:
        self.shortest_period, self._spares_disk = seconds, spares_disk
        self._began_at, self._cpu_by_then = time.monotonic(), time.process_time()
        self.costs: dict[int, float] = {}  # of each partition's latest checkpoint, in seconds
        self._busy_at = self._next_slice_at = 0.0

    def period(self) -> float:
        """With many streams that each changed a little, saving costs more than a replay would."""
        thrifty = min(_WORK_A_CHECKPOINT * sum(self.costs.values()), _LONGEST_PERIOD)
        return max(self.shortest_period, thrifty)

    def may_put_off(self, last_bytes: int, unsaved_records: int) -> bool:
        """A few ticks change as many pages as hundreds do, and the log has them meanwhile.

        The process's CPU time bounds how long a restart could take to learn them again.
        """
        return (
            self._spares_disk
            and last_bytes > _SMALL_BYTES + _BYTES_A_RECORD * unsaved_records
            and time.monotonic() - self._began_at < _LONGEST_DELAY
            and time.process_time() - self._cpu_by_then < _LONGEST_PERIOD
        )

    def begin(self, partition: int) -> None:
        self._began_at, self._cpu_by_then = time.monotonic(), time.process_time()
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
