"""Decides which of a batch's ticks are learned, and makes the steps that they lead to.

Each stage takes the whole batch. Those that need Python go only through the rows of the streams
that use them: ids, bars and drivers. A row's result depends on earlier rows alone, so the
batching changes nothing.
"""

from collections.abc import Collection, Iterator, Mapping
from itertools import repeat

import numpy as np

from tickwise_models.numeric.columns import running_maxima
from tickwise_models.numeric.types import Flags, Floats, Ints

from ..core.columns import TickColumns
from ..core.times import NO_TIME
from ..formats.batches import Refusal
from ..formats.records import Copy
from .learning import Steps
from .partition_state import PartitionState
from .refusals import describe_refusal
from .stream import StreamState


class Admission:
    """One batch on its way in. Making it changes the streams; its `steps` must then be learned.

    The `skipped` rows hold no tick, and those in `copies` are values of drivers alone.
    """

    def __init__(
        self,
        state: PartitionState,
        ticks: TickColumns,
        appended: Ints,
        skipped: Collection[int],
        copies: Mapping[int, Copy],
    ) -> None:
        self._state, self._table, self._ticks = state, state.table, ticks
        self.refusals: dict[int, Refusal] = {}
        self.started: dict[str, int] = {}  # new streams: the row that began each
        self.news: list[int] = []  # the rows that gave a driver a new value
        self.times = np.where(ticks.times == NO_TIME, appended, ticks.times)

        self._is_early = self.times > appended + state.max_skew
        self._is_open = np.ones(len(ticks), bool)  # a stream's tick that nothing has refused yet
        self._is_open[[*skipped, *copies]] = False
        self._refuse(self._is_open & self._is_early, "future")
        is_offered = self._is_open.copy()
        self._numbers = self._find_streams()
        self._filter_order()
        rows = self._is_open.nonzero()[0]
        np.add.at(self._table.accepted, self._numbers[rows], 1)
        np.maximum.at(self._table.latest, self._numbers[rows], self.times[rows])
        state.shared.accepted += len(rows)

        rows, times, values, spans = self._build_bars(rows, appended)
        self.steps = Steps(self._numbers[rows], times, values, spans, {})
        if state.drivers or copies:
            self._follow_drivers(rows, is_offered, copies)

    def _refuse_row(self, row: int, reason: str, reached: int = 0) -> None:
        detail = describe_refusal(reason, reached)
        self.refusals[row] = Refusal(reason, detail, self._ticks.symbols[row])
        self._is_open[row] = False

    def _refuse(self, rows: Flags, reason: str) -> None:
        for row in rows.nonzero()[0].tolist():
            self._refuse_row(row, reason)

    def _streams(self, rows: Ints) -> Iterator[StreamState]:
        return map(self._state.numbered.__getitem__, self._numbers[rows].tolist())

    def _find_streams(self) -> Ints:
        """The number of each open row's stream, which is started if need be."""
        state, symbols = self._state, self._ticks.symbols
        numbers = np.fromiter(map(state.numbers.get, symbols, repeat(-1)), np.int64, len(symbols))
        for row in (self._is_open & (numbers < 0)).nonzero()[0].tolist():
            symbol = symbols[row]
            if symbol in state.numbers:
                numbers[row] = state.numbers[symbol]
            elif symbol in state.shared.isolated:
                self._refuse_row(row, "isolated")
            elif state.is_full():
                self._refuse_row(row, "too_many_streams")
            else:
                numbers[row] = state.start(symbol, state.shared.generations.pop(symbol, 1)).number
                self.started[symbol] = row
        state.touch_all(numbers[self._is_open])
        return numbers

    def _filter_order(self) -> None:
        """Refuse the ticks that have no logarithm, are late, or are repeated."""
        table, ids = self._table, self._ticks.ids
        if not self._is_open.any():
            return
        too_low = self._ticks.values < table.lowest[self._numbers]
        self._refuse(self._is_open & too_low, "not_positive")
        rows = self._is_open.nonzero()[0]
        numbers, times, reached = self._numbers[rows], self.times[rows], np.empty_like(rows)
        running_maxima(numbers, times, table.reached, reached)
        if ids.count(None) < len(ids):
            table.has_ids[numbers[[ids[row] is not None for row in rows.tolist()]]] = True
        some = table.has_ids[numbers] | (times < reached)
        columns = (column[some].tolist() for column in (rows, times, reached))
        for stream, row, time, limit in zip(self._streams(rows[some]), *columns, strict=True):
            judge = stream.order.why_old if time < limit else stream.order.admit
            if reason := judge(time, ids[row]):
                self._refuse_row(row, reason, limit)

    def _build_bars(self, rows: Ints, appended: Ints) -> tuple[Ints, Ints, Floats, Floats]:
        """The rows that make a step, and each step's time, value and span.

        A tick is a step, unless its stream has bars: then the bar that it closes is, if any.
        """
        ticks = self._ticks
        times, values = self.times[rows], ticks.values[rows]
        highs, lows = ticks.highs[rows], ticks.lows[rows]
        spans = highs - lows
        spans[np.isnan(spans)] = 0.0
        is_step = self._table.interval[self._numbers[rows]] == 0
        if is_step.all():
            return rows, times, values, spans
        some = (~is_step).nonzero()[0]
        highs, lows = (np.where(np.isnan(column), values, column) for column in (highs, lows))
        columns = (c[some].tolist() for c in (times, values, highs, lows, appended[rows]))
        streams = list(self._streams(rows[some]))
        for stream, at, time, *more in zip(streams, some.tolist(), *columns, strict=True):
            bars = stream.bars
            assert bars is not None
            if bars.end is not None and time >= bars.end:
                (times[at], values[at], spans[at]), is_step[at] = bars.take(), True
            bars.add(time, *more)
        for stream in set(streams):
            stream.note_bars()
        return rows[is_step], times[is_step], values[is_step], spans[is_step]

    def _follow_drivers(self, rows: Ints, is_offered: Flags, copies: Mapping[int, Copy]) -> None:
        """In the order of the log, give drivers their values and read them for each step."""
        state, steps, symbols = self._state, self.steps, self._ticks.symbols
        names = state.drivers.keys() | {symbols[row] for row in copies}
        gives = is_offered & np.fromiter(map(names.__contains__, symbols), bool, len(symbols))
        gives[list(copies)] = True
        driven = self._table.has_drivers[steps.numbers].nonzero()[0]
        step_of = dict(zip(rows[driven].tolist(), driven.tolist(), strict=True))
        last_steps = set(
            dict(zip(steps.numbers[driven].tolist(), step_of.values(), strict=True)).values()
        )
        giving, numbers, times = (
            set(gives.nonzero()[0].tolist()),
            steps.numbers,
            steps.times.tolist(),
        )
        for row in sorted(giving | step_of.keys()):
            if row in giving:
                self._give(row, copies.get(row))
            if (step := step_of.get(row)) is not None:
                stream = state.numbered[numbers.item(step)]
                steps.drivers[step] = read_drivers(stream, times[step], is_last=step in last_steps)

    def _give(self, row: int, copy: Copy | None) -> None:
        state, ticks = self._state, self._ticks
        symbol = ticks.symbols[row]
        # A copy can overtake the settings that make its symbol a driver here.
        has_room = copy is not None and len(state.drivers) < state.config.max_streams
        if symbol not in state.drivers and not has_room:
            return
        driver = state.changed_driver(symbol)
        if copy is not None and copy.offset is not None:
            if copy.offset <= driver.copied_to.get(copy.partition, -1):
                return
            driver.copied_to[copy.partition] = copy.offset
        known_at = None if (known := ticks.known_at.item(row)) == NO_TIME else known
        tick = self.times.item(row), ticks.values.item(row), known_at, ticks.ids[row]
        if not self._is_early[row] and driver.add(*tick) and copy is None:
            self.news.append(row)


def read_drivers(stream: StreamState, time: int, *, is_last: bool) -> list[float]:
    """Its drivers' values for a step. What its last step saw is kept, to be shown."""
    if is_last:
        stream.readings = [driver.reading_at(time) for driver in stream.drivers]
    return [driver.value_at(time) for driver in stream.drivers]


def close_bars(state: PartitionState, now: int) -> Steps:
    """The steps of the bars that are due at that log time."""
    numbers = (state.table.bar_due <= now).nonzero()[0]
    state.touch_all(numbers)
    count = len(numbers)
    steps = Steps(numbers, np.empty(count, np.int64), np.empty(count), np.empty(count), {})
    for step, number in enumerate(numbers.tolist()):
        stream = state.numbered[number]
        assert stream.bars is not None
        end, steps.values[step], steps.spans[step] = stream.bars.take()
        steps.times[step], steps.drivers[step] = end, read_drivers(stream, end, is_last=True)
        stream.note_bars()
    return steps
