"""Finds the ticks that their streams' sessions leave out."""

import numpy as np

from tickwise_models.numeric.columns import running_maxima
from tickwise_models.numeric.types import Flags, Ints

from ..core.calendar import is_another_day
from ..core.times import DAY, NO_TIME
from .table import StreamTable


def out_of_session(
    table: StreamTable, numbers: Ints, times: Ints, is_offered: Flags, is_too_low: Flags
) -> list[int]:
    """Rows, of those that are offered. One that is too low will be refused in any case."""
    found = []
    for calendar, rows in table.by_calendar(numbers):
        if not calendar.refuses:
            continue
        rows = rows[is_offered[rows]]
        own, when = numbers[rows], times[rows]
        inside = calendar.in_session(when, table.interval[own] * table.has_candles[own])
        if inside.all():
            continue
        is_date = ~inside & calendar.are_trading_dates(when)
        if is_date.any():
            inside |= _taken_for_dates(table, own, when, inside, is_date, ~is_too_low[rows])
        found += rows[~inside].tolist()
    return found


def _taken_for_dates(
    table: StreamTable, numbers: Ints, times: Ints, inside: Flags, is_date: Flags, counts: Flags
) -> Flags:
    """Those midnights that stand for a whole day: in bars of days, or a day after the last tick."""
    intervals = table.interval[numbers]
    taken: Flags = is_date & (intervals >= DAY)
    before, last_dates = np.empty(len(times), np.int64), dict[int, int]()
    running_maxima(numbers, np.where(inside & counts, times, NO_TIME), table.reached.copy(), before)
    for row in (is_date & (intervals == 0)).nonzero()[0].tolist():
        number, time = numbers.item(row), times.item(row)
        last = max(before.item(row), last_dates.get(number, NO_TIME))
        taken[row] = is_another_day(time, last)
        if taken[row] and counts[row]:
            last_dates[number] = max(last, time)
    return taken
