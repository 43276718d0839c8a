"""Multi-scale events on a stream: detection on a trailing window, again and again."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..numeric.batch import Batch, Finding
from ..numeric.jit import layout, record
from ..numeric.refits import Refits, Ring
from ..numeric.types import Floats, Record
from ..options import Options
from .detection import detect_events
from .events import KINDS, REACH, Event
from .extremes import UNKNOWN, Extremes, judge, new_extremes

# A window's columns. A time is kept as two halves, each of which a float holds exactly.
_CHANGE, _TIME_HIGH, _TIME_LOW, _VERDICTS = range(4)
_HALF = 2**32

_PLACE = layout(ints="start")


class _Result(NamedTuple):
    start: int  # the window's first step
    window: Floats
    events: list[Event]


class State(NamedTuple):
    ring: Ring
    extremes: Extremes
    place: Record  # the first step of the last window adopted, where the marks below begin
    sightings: NDArray[np.uint8]  # (kinds, window): how many refits in a row found an event
    reported: NDArray[np.uint8]  # (kinds, window)


class Multiscale:
    """Reports an event once, when enough refits in a row have found it."""

    def __init__(self, options: Options, drivers: int) -> None:
        self._options = options.msed
        self._refits = Refits(options.msed, _VERDICTS + drivers, self._plan, self._adopt, _CHANGE)
        self._due: list[Finding] = []
        marks = (np.zeros((len(KINDS), options.msed.window), np.uint8) for _ in range(2))
        self.state = State(self._refits.state, new_extremes(drivers), record(_PLACE), *marks)

    def run(self, batch: Batch, drivers: Floats) -> list[Finding]:
        verdicts = np.empty_like(drivers)
        judge(self.state.extremes, drivers, verdicts)
        times = batch.steps["time"]
        rows = np.column_stack([batch.steps["change"], *np.divmod(times, _HALF), verdicts])
        findings = []
        for span in self._refits.spans(rows, times):
            findings += [finding._replace(row=span.start) for finding in self._due]
            self._due.clear()
        return findings

    def _plan(self, window: Floats, number: int) -> Callable[[], _Result]:
        start = self._refits.first + number * self._options.every - len(window)
        levels = window[:, _CHANGE].cumsum()
        return lambda: _Result(start, window, detect_events(levels, seed=number).events)

    def _adopt(self, result: _Result) -> None:
        state, persistence = self.state, self._options.persistence
        self._slide(result.start)
        before = state.sightings.copy()
        state.sightings[:] = 0
        for event in result.events:
            kind, reach = KINDS.index(event.kind), REACH[event.kind]
            if result.start and event.row < reach:
                continue  # the mark of its report may have slid out of the window
            near = slice(max(event.row - reach, 0), event.row + reach + 1)
            sightings = min(int(before[kind, near].max()) + 1, persistence)
            state.sightings[kind, event.row] = sightings
            if sightings == persistence:
                if not state.reported[kind, near].any():
                    self._due.append(_finding(event, result.window[event.row]))
                state.reported[kind, event.row] = 1  # follows an event whose estimate wanders

    def _slide(self, start: int) -> None:
        moved = start - int(self.state.place["start"])
        self.state.place["start"] = start
        for marks in (self.state.sightings, self.state.reported):
            marks[:] = np.pad(marks[:, moved:], ((0, 0), (0, min(moved, marks.shape[1]))))


def _finding(event: Event, row: Floats) -> Finding:
    time = int(row[_TIME_HIGH]) * _HALF + int(row[_TIME_LOW])
    extreme = tuple(None if verdict == UNKNOWN else bool(verdict) for verdict in row[_VERDICTS:])
    return Finding(0, event.kind, time, event.scale, extreme)
