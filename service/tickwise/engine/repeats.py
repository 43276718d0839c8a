"""Finds the ticks with ids that cannot be repeats, and records them a stream at a time."""

from collections.abc import Mapping

import numpy as np

from tickwise_models.numeric.types import Flags, Ints

from ..core.columns import TickColumns
from .order import MAX_IDS_AT_ONE_TIME, are_from_files, fingerprints
from .stream import StreamState


class Runs:
    """Each stream's ticks after its last doubtful one. The others must first be admitted singly.

    A tick is doubtful if it may be refused, or if it has no id or a file's.
    """

    def __init__(
        self, ticks: TickColumns, rows: Ints, numbers: Ints, times: Ints, is_doubtful: Flags
    ) -> None:
        order = np.argsort(numbers, kind="stable")
        rows, self._numbers, self._times = rows[order], numbers[order], times[order]
        self._ids = list(map(ticks.ids.__getitem__, rows.tolist()))
        self._values, self._prints = ticks.values[rows], fingerprints(self._times, self._ids)
        is_first = np.diff(self._numbers, prepend=-1) != 0
        self._is_tied = ~is_first & (np.diff(self._times, prepend=0) == 0)
        is_doubtful = is_doubtful[order] | are_from_files(self._ids)
        if self._is_tied.any() or is_doubtful.any():
            is_doubtful |= self._repeats(np.cumsum(is_first))
        places = np.arange(len(rows))
        self._starts = is_first.nonzero()[0]
        self._stops = np.append(self._starts[1:], len(rows))
        counts = self._stops - self._starts
        after_doubts = np.maximum.reduceat((places + 1) * is_doubtful, self._starts)
        self._starts = np.maximum(self._starts, after_doubts)
        self.is_single = np.empty(len(rows), bool)
        self.is_single[order] = places < self._starts.repeat(counts)

    def _repeats(self, streams: Ints) -> Flags:
        """Those whose stream has had their fingerprint in this batch, or may have too many ids."""
        is_repeat = np.ones(len(streams), bool)
        if len(streams) <= MAX_IDS_AT_ONE_TIME:
            is_repeat[np.unique(streams << 32 | self._prints, return_index=True)[1]] = False
        return is_repeat

    def admit(self, streams: Mapping[int, StreamState]) -> None:
        is_left = self._starts < self._stops
        starts, stops = self._starts[is_left], self._stops[is_left]
        time_began = np.maximum.accumulate(np.arange(len(self._ids)) * ~self._is_tied)
        lasts = np.maximum(time_began[stops - 1], starts)  # where each run's last time begins
        ids, values, prints = self._ids, self._values.tolist(), self._prints.tobytes()
        columns = self._numbers[starts], self._times[lasts], starts, lasts, stops
        for number, time, start, last, stop in zip(*(c.tolist() for c in columns), strict=True):
            if last + 1 == stop:
                latest = {ids[last]: values[last]}
            else:
                latest = dict(zip(ids[last:stop], values[last:stop], strict=True))
            streams[number].order.admit_all(time, latest, prints[4 * start : 4 * stop])
