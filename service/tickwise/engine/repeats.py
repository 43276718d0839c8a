"""Finds the ticks with ids that cannot be repeats, and records them a stream at a time."""

import numpy as np

from tickwise_models.numeric.types import Flags, Ints

from ..core.columns import TickColumns
from .groups import group_starts
from .order import MAX_IDS_AT_ONE_TIME, are_from_files, fingerprints
from .partition_state import PartitionState


class Runs:
    """Each stream's ticks after its last doubtful one. The others must first be admitted singly.

    A tick is doubtful if it may be refused, or if it has no id or a file's.
    """

    def __init__(
        self, ticks: TickColumns, rows: Ints, numbers: Ints, times: Ints, is_doubtful: Flags
    ) -> None:
        order = np.argsort(numbers, kind="stable")
        rows, self._numbers, self._times = rows[order], numbers[order], times[order]
        self._ids = np.fromiter(ticks.ids, object, len(ticks))[rows]
        self._values, ids = ticks.values[rows], self._ids.tolist()
        self._prints, is_doubtful = fingerprints(self._times, ids), is_doubtful[order]
        is_doubtful |= are_from_files(ticks.ids)[rows]
        edges = group_starts(self._numbers)
        firsts, self._stops = edges[:-1], edges[1:]
        self._is_tied = np.zeros(len(rows), bool)
        self._is_tied[1:] = self._times[1:] == self._times[:-1]
        self._is_tied[firsts] = False
        if self._is_tied.any() or is_doubtful.any():
            is_doubtful |= self._repeats(self._numbers)
        places = np.arange(len(rows))
        after_doubts = np.maximum.reduceat((places + 1) * is_doubtful, firsts)
        self._starts = np.maximum(firsts, after_doubts)
        self.is_single = np.empty(len(rows), bool)
        self.is_single[order] = places < self._starts.repeat(self._stops - firsts)

    def _repeats(self, streams: Ints) -> Flags:
        """Those whose stream has had their fingerprint in this batch, or may have too many ids."""
        is_repeat = np.ones(len(streams), bool)
        if len(streams) <= MAX_IDS_AT_ONE_TIME:
            is_repeat[np.unique(streams << 32 | self._prints, return_index=True)[1]] = False
        return is_repeat

    def admit(self, state: PartitionState) -> None:
        is_left = self._starts < self._stops
        starts, stops = self._starts[is_left], self._stops[is_left]
        numbers, counts, recent = self._numbers[starts], stops - starts, state.table.recent_ids
        is_usual = recent.have_room(numbers, counts) & ~self._is_tied[stops - 1]
        for start, stop in zip(starts[~is_usual].tolist(), stops[~is_usual].tolist(), strict=True):
            time = self._times.item(stop - 1)
            last = start + int(self._times[start:stop].searchsorted(time))
            latest = dict(zip(self._ids[last:stop], self._values[last:stop].tolist(), strict=True))
            order = state.numbered[self._numbers.item(start)].order
            order.admit_all(time, latest, self._prints[start:stop].tobytes())
        starts, lasts, counts = starts[is_usual], stops[is_usual] - 1, counts[is_usual]
        rows = (starts - (counts.cumsum() - counts)).repeat(counts) + np.arange(counts.sum())
        last_ticks = self._times[lasts], self._ids[lasts], self._values[lasts]
        recent.add(numbers[is_usual], counts, self._prints[rows], last_ticks)
