"""The ids that streams have had since their order filters were last looked at."""

import numpy as np
from numpy.typing import NDArray

from tickwise_models.numeric.types import Flags, Floats, Ints

from .order import OrderFilter

_ROOM = 256  # fingerprints of one stream


class RecentIds:
    """As columns by the stream's number, so that a batch need not visit each stream's filter."""

    def __init__(self) -> None:
        self._prints = np.zeros((0, _ROOM), ">u4")
        self._counts, self._times = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._ids, self._values = np.zeros(0, object), np.zeros(0)  # of each one's last tick

    def have_room(self, numbers: Ints, counts: Ints) -> Flags:
        if (more := numbers.max(initial=-1) + 1 - len(self._counts)) > 0:
            more = max(more, len(self._counts))
            self._prints = np.pad(self._prints, ((0, more), (0, 0)))
            for name in ("_counts", "_times", "_ids", "_values"):
                setattr(self, name, np.pad(getattr(self, name), (0, more)))
        return self._counts[numbers] + counts <= _ROOM

    def add(
        self,
        numbers: Ints,
        counts: Ints,
        prints: Ints,
        last: tuple[Ints, NDArray[np.object_], Floats],
    ) -> None:
        """So many `prints` for each stream in turn, with its last tick's time, id and value.

        No other tick may have had that time.
        """
        starts = numbers * _ROOM + self._counts[numbers] - (counts.cumsum() - counts)
        self._prints.put(starts.repeat(counts) + np.arange(len(prints)), prints)
        self._counts[numbers] += counts
        self._times[numbers], self._ids[numbers], self._values[numbers] = last

    def hand_over(self, number: int, order: OrderFilter) -> None:
        if number < len(self._counts) and (count := self._counts.item(number)):
            latest: dict[str, float | None] = {self._ids[number]: self._values.item(number)}
            order.admit_all(
                self._times.item(number), latest, self._prints[number, :count].tobytes()
            )
            self._counts[number] = 0

    def forget(self, number: int) -> None:
        self._counts[number : number + 1] = 0
