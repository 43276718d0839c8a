"""Keeps streams up to date with files that grow, such as a daily rate or a monthly index."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np

from ..core.config import Config
from ..core.series import Rows, Series, merge
from ..core.times import DAY, EARLIEST
from ..schemas import StreamStatus
from .admin import Admin
from .comparing import compare
from .feeding import Tally, feed, reached, send_all, tally_of


class Follower:
    """A stream's first download is history. Whatever comes later is known from its download."""

    def __init__(self, admin: Admin, notice: Callable[[str], None]) -> None:
        self._admin, self._notice = admin, notice
        self._last_rows: dict[str, tuple[int, float]] = {}  # of each symbol's last download
        self._revisions: dict[str, tuple[float, ...]] = {}

    def learn(
        self, series: Series, drivers: Sequence[Series], config: Config, now: int
    ) -> list[Tally]:
        """`now` is when the downloads ended. Returns the stream's tally, then each driver's."""
        admin, given = self._admin, [series, *drivers]
        before = [admin.stream_status(each.symbol) for each in given]
        ends = [self._settled_until(each, now) for each in given]
        if not (before[0] and before[0].accepted):
            return self._learn_history(
                list(map(_between, given, repeat(EARLIEST - 1), ends)), config
            )
        new = []
        for each, status, end in zip(given, before, ends, strict=True):
            self._tell_of_revisions(each, status, config)
            is_followed = bool(status and status.accepted)
            new.append(_between(each, reached(status), end, now if is_followed else None))
        send_all(admin, merge(new[1:], new[:1], config, ids=True), lambda _: None)
        return [
            tally_of(each, status, admin.stream_status(each.symbol), 0)
            for each, status in zip(new, before, strict=True)
        ]

    def _learn_history(self, given: Sequence[Series], config: Config) -> list[Tally]:
        series, *drivers = given
        if not series.count:
            return []
        return feed(self._admin, series, drivers, config, lambda _: None, self._notice)

    def _settled_until(self, series: Series, now: int) -> int:
        """The time of the last row to learn. Today's may still move, until two downloads agree."""
        (rows,) = deque(series.rows(), 1)
        last = int(rows.times[-1]), float(rows.values[-1])
        is_same, self._last_rows[series.symbol] = self._last_rows.get(series.symbol) == last, last
        may_move = series.period is not None and last[0] > now - DAY and not is_same
        return min(now, last[0] - 1) if may_move else now

    def _tell_of_revisions(
        self, series: Series, status: StreamStatus | None, config: Config
    ) -> None:
        found = compare(self._admin, series, status, config.settings(series.symbol))
        if found.difference and found.revised != self._revisions.get(series.symbol):
            self._notice(f"{found.difference}. What was learned first is kept")
        self._revisions[series.symbol] = found.revised


def _between(series: Series, after: int, until: int, known_at: int | None = None) -> Series:
    def rows() -> Iterator[Rows]:
        for part in series.rows():
            start, stop = part.times.searchsorted([after, until], "right").tolist()
            if start >= stop:
                continue
            some = part.between(start, stop)
            if known_at is not None:
                stated = some.times if some.knowns is None else some.knowns
                some = some._replace(knowns=np.maximum(stated, known_at))
            yield some

    return replace(series, rows=rows, count=sum(len(part.times) for part in rows()))
