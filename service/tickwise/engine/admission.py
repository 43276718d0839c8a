"""Decides which of a batch's ticks are learned, and makes the steps that they lead to.

Each stage takes the whole batch. A row's result depends on earlier rows alone, so the batching
changes nothing.
"""

import math
from bisect import bisect_left
from collections.abc import Collection, Iterator
from itertools import repeat
from operator import is_not

import numpy as np

from tickwise_models.numeric.columns import running_maxima
from tickwise_models.numeric.types import Flags, Ints

from ..core.columns import TickColumns
from ..core.ticks import FILE_ID
from ..core.times import NO_TIME
from ..formats.batches import Refusal
from . import candles, clock
from .bar_ticks import BarTicks
from .bars import Bar, Bars
from .driving import follow_drivers, offer_values
from .partition_state import PartitionState
from .refusals import describe_refusal
from .repeats import Runs
from .screening import Screening
from .sessions import out_of_session
from .steps import Steps, merged, of_bars, of_ticks
from .stream import StreamState

_FEWEST_FOR_RUNS = 50  # ticks with ids; fewer are quicker one at a time


class Admission:
    """One batch on its way in. Making it changes the streams; its `steps` must then be learned.

    The `skipped` rows hold no tick, and those in `copies` are values of drivers alone.
    """

    def __init__(
        self,
        state: PartitionState,
        ticks: TickColumns,
        appended: Ints,
        skipped: Collection[int] = (),
        copies: Collection[int] = (),
    ) -> None:
        self._state, self._table, self._ticks, self._appended = state, state.table, ticks, appended
        self.refusals: dict[int, Refusal] = {}
        self.started: dict[str, int] = {}  # new streams: the row that began each
        self.news = np.zeros(0, np.int64)  # the rows that gave a driver a new value
        self._is_untimed = ticks.times == NO_TIME
        self.times = np.where(self._is_untimed, appended, ticks.times)
        self._bars: list[tuple[int, Bar]] = []  # each after the row that closed it

        is_early = self.times > appended + state.max_skew
        self._is_open = np.ones(len(ticks), bool)  # a stream's tick that nothing has refused yet
        if skipped or copies:
            self._is_open[[*skipped, *copies]] = False
        self._refuse(self._is_open & is_early, "future")
        is_offered = self._is_open.copy()
        self.numbers = self._find_streams()
        if self._is_open.any():
            too_low = ticks.least_prices() < self._table.lowest[self.numbers]
            for row in out_of_session(
                self._table, self.numbers, self.times, self._is_open, too_low
            ):
                self._refuse_row(row, "session")
            self._refuse(self._is_open & too_low, "not_positive")
            screening = Screening(state, ticks, self.numbers)
            self._ticks = screening.ticks
            self._filter_order()
            screening.count(self._is_open)
        self.accepted = rows = self._is_open.nonzero()[0]
        np.add.at(self._table.accepted, self.numbers[rows], 1)
        np.maximum.at(self._table.latest, self.numbers[rows], self.times[rows])
        ahead = (self.times - appended) * self._is_untimed
        self._table.ahead[self.numbers[rows]] = ahead[rows]  # each stream's last row stays
        state.shared.accepted += len(rows)

        rows, self.steps = self._make_steps(rows)
        if state.drivers:
            is_offered[list(copies)] = ~is_early[list(copies)]
            given = offer_values(state, ticks, self.times, is_offered)
            self.news, self.steps = given["row"], follow_drivers(state, given, rows, self.steps)

    def _refuse_row(
        self, row: int, reason: str, reached: int = 0, cause: str | None = None
    ) -> None:
        behind = reached - self.times.item(row) if reason == "late" else 0
        if reason == "late" and reached > self._appended.item(row) + self._state.max_skew:
            cause = "clock"
        if reason in ("late", "duplicate") and (self._ticks.ids[row] or "").startswith(FILE_ID):
            cause = ""  # `feed` reports it, and the live stream has lost nothing
        detail = describe_refusal(reason, reached)
        self.refusals[row] = Refusal(reason, detail, self._ticks.symbols[row], None, cause, behind)
        self._is_open[row] = False

    def _refuse(self, rows: Flags, reason: str) -> None:
        for row in rows.nonzero()[0].tolist():
            self._refuse_row(row, reason)

    def _streams(self, rows: Ints) -> Iterator[StreamState]:
        return map(self._state.numbered.__getitem__, self.numbers[rows].tolist())

    def _find_streams(self) -> Ints:
        """The number of each open row's stream, which is started if need be."""
        state, symbols = self._state, self._ticks.symbols
        if symbols and symbols[0] is symbols[-1] and symbols.count(symbols[0]) == len(symbols):
            numbers = np.full(len(symbols), state.numbers.get(symbols[0], -1))  # as from a file
        else:
            found = map(state.numbers.get, symbols, repeat(-1))
            numbers = np.fromiter(found, np.int64, len(symbols))
        for row in (self._is_open & (numbers < 0)).nonzero()[0].tolist():
            symbol = symbols[row]
            if symbol in state.numbers:
                numbers[row] = state.numbers[symbol]
            elif symbol in state.shared.isolated:
                self._refuse_row(row, "isolated")
            elif state.is_full():
                self._refuse_row(row, "too_many_streams")
            else:
                numbers[row] = state.start(symbol, state.next_generation(symbol)).number
                self.started[symbol] = row
        state.touch_all(reached := numbers[self._is_open])
        state.table.heard[reached] = self._appended[self._is_open]  # each stream's last row stays
        return numbers

    def _filter_order(self) -> None:
        """Refuse the ticks that are late, or are repeated."""
        table, ids = self._table, self._ticks.ids
        rows = self._is_open.nonzero()[0]
        if (is_candle := table.has_candles[self.numbers[rows]]).any():
            self._take_candles(rows[is_candle])
            rows = rows[~is_candle]
        if len(untimed := rows[self._is_untimed[rows]]):
            self.times[untimed] = clock.stamps(
                self._state, self.numbers[untimed], self._appended[untimed]
            )
        numbers, times = self.numbers[rows], self.times[rows]
        reached, stamped = np.empty((2, len(rows)), np.int64)
        is_tied = times == table.reached[numbers]  # with a tick of an earlier batch
        running_maxima(numbers, times, table.reached, reached)
        stamps = np.where(self._is_untimed[rows], times, NO_TIME)
        running_maxima(numbers, stamps, table.stamped, stamped)
        has_id, runs = np.zeros(len(rows), bool), None
        if ids != [None] * len(ids):
            has_id = np.frombuffer(bytes(map(is_not, ids, repeat(None))), bool)[rows]
            table.has_ids[numbers[has_id]] = True
        some = table.has_ids[numbers] | (times < reached)
        if np.count_nonzero(has_id) >= _FEWEST_FOR_RUNS:
            is_doubtful = (some & ~has_id) | is_tied | (times < reached)
            runs = Runs(self._ticks, rows[some], numbers[some], times[some], is_doubtful[some])
            some[some] = runs.is_single
        if some.any():
            self._admit_singly(rows, some, times, reached, stamped)
        if runs:
            runs.admit(self._state)

    def _admit_singly(
        self, rows: Ints, some: Flags, times: Ints, reached: Ints, stamped: Ints
    ) -> None:
        ids, values, streams = self._ticks.ids, self._ticks.values[rows], self._streams(rows[some])
        columns = (column[some].tolist() for column in (rows, times, values, reached, stamped))
        for stream, row, time, value, limit, stamp in zip(streams, *columns, strict=True):
            order, tick_id = stream.order, ids[row]
            if time < limit:
                reason = order.why_old(time, tick_id)
                by_stamp = reason == "late" and stamp == limit and not self._is_untimed[row]
                self._refuse_row(row, reason, limit, "untimed" if by_stamp else None)
            elif refused := order.admit(time, tick_id, value):
                is_revised = order.ids.get(tick_id or "") not in (None, value)
                self._refuse_row(row, refused, limit, "revised" if is_revised else None)

    def _bar_ticks(self, rows: Ints) -> Iterator[tuple[StreamState, Bars, BarTicks, int, int]]:
        """For each stream, where its own start and stop."""
        if not len(rows):
            return
        ticks = BarTicks(self._table, self._ticks, self.numbers, self.times, self._appended, rows)
        for number, start, stop in ticks.by_stream():
            stream = self._state.numbered[number]
            assert stream.bars is not None
            yield stream, stream.bars, ticks, start, stop
            stream.note_bars()

    def _take_candles(self, rows: Ints) -> None:
        """Whether one is in order depends on whether the one before it was finished."""
        for stream, bars, ticks, start, stop in self._bar_ticks(rows):
            order = stream.order
            order.time = max(order.time, stream.latest)
            for at in range(start, stop):
                row, tick = ticks.rows[at], ticks[at]
                closed = None if math.isnan(flag := self._ticks.closed.item(row)) else bool(flag)
                if reason := candles.why_refused(bars, order, tick, self._ticks.ids[row], closed):
                    cause = "finished" if reason == "late" and tick.time == bars.opens else None
                    self._refuse_row(row, reason, max(order.time, bars.closed_to - 1), cause)
                else:
                    finished = candles.add(bars, tick, closed, stream.calendar)
                    self._bars += [(row, bar) for bar in finished]

    def _make_steps(self, rows: Ints) -> tuple[Ints, Steps]:
        """The steps, and the row that led to each.

        A tick is a step, unless its stream has bars: then each bar that it closes is.
        """
        ticks, table = self._ticks, self._table
        if (has_bars := table.interval[self.numbers[rows]] > 0).any():
            self._build_bars(rows[has_bars & ~table.has_candles[self.numbers[rows]]])
            rows = rows[~has_bars]
        steps = of_ticks(self.numbers, self.times, ticks, rows)
        if self._bars:
            closing, bars = zip(*self._bars, strict=True)
            rows = np.concatenate([rows, closing])
            order = np.argsort(rows, kind="stable")
            return rows[order], merged([steps, of_bars(self.numbers[list(closing)], bars)], order)
        return rows, steps

    def _build_bars(self, rows: Ints) -> None:
        for stream, bars, ticks, at, stop in self._bar_ticks(rows):
            is_log = stream.settings.transform == "log"
            while at < stop:
                if bars.end is not None and ticks.times[at] >= bars.end + bars.holds_end:
                    self._bars.append((ticks.rows[at], bars.take()))
                if bars.end is not None and at + 1 < stop:
                    end = bisect_left(ticks.times, bars.end + bars.holds_end, at, stop)
                    if ticks.have_sound_quotes(at, end) and bars.has_sound_quote(is_log):
                        bars.extend(ticks, at, end)
                        at = end
                        continue
                bars.add(ticks[at], stream.calendar, is_log)
                at += 1
