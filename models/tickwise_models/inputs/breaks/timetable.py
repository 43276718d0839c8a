"""The breaks that a series has been seen to take, by local time of day and weekday.

Times here are local, in nanoseconds since 1970.
"""

import math
from typing import NamedTuple

import numpy as np

from ...numeric.jit import kernel, layout, separate_kernel
from ...numeric.types import Floats, Ints, Record, Records
from ...numeric.vectors import fill
from ..seasons import weekday
from ..times import DAY, HOUR, MINUTE
from . import closes
from .sizes import PAUSE, kind_of
from .spacing import usual

_HABITS = 6
_RATE = 0.4  # so a break is expected once it has come twice running, until it has failed twice
_TWICE = 0.63  # of a chance, above that of a break that comes every other time
_UNKNOWN = -1.0
NEVER = 2**63 - 1

# One time of day at which breaks have begun. `rate` is how often, `due` the next such time, and
# `length` that of the last break. It has `failed` to come so many times running when expected.
# It `is_listed` if the session after it is one of the calendar's.
_HABIT = layout(
    floats=f"{closes.FLOATS} rate length", ints=f"{closes.INTS} is_used due failed is_listed"
)


class Timetable(NamedTuple):
    habits: Records  # (_HABITS,)
    chances: Floats  # (_HABITS, 7): the rate on each weekday
    lengths: Floats  # (_HABITS, 7): from the last step to the next, or 0
    longer: Ints  # (_HABITS, 7): how many breaks running were longer, as over a holiday
    last_closes: Floats  # (_HABITS, 7): the time of day
    leads: Floats  # (_HABITS, 7): how much earlier than on other days it closes


def new_timetable() -> Timetable:
    by_weekday = _HABITS, 7
    return Timetable(
        np.zeros(_HABITS, _HABIT),
        np.zeros(by_weekday),
        np.zeros(by_weekday),
        np.zeros(by_weekday, np.int64),
        np.zeros(by_weekday),
        np.zeros(by_weekday),
    )


@kernel
def _next_time(habit: Record, since: int) -> int:
    return since + (int(habit.closes) - since) % DAY


@kernel
def _is_expected(table: Timetable, k: int, time: int) -> bool:
    chance, rate = table.chances[k, weekday(time, 0)], table.habits[k].rate
    if chance == _UNKNOWN:
        return bool(rate > 0.5)
    return bool(chance > (0.3 if rate > 0.8 else _TWICE))


@kernel
def _note(table: Timetable, k: int, has_closed: bool) -> None:
    habit = table.habits[k]
    day, has_failed = weekday(habit.due, 0), _is_expected(table, k, habit.due) and not has_closed
    habit.failed = 0 if has_closed else habit.failed + has_failed
    chance = habit.rate if table.chances[k, day] == _UNKNOWN else table.chances[k, day]
    table.chances[k, day] = max(chance + _RATE * (has_closed - chance), 1e-9)
    habit.rate = max(habit.rate + _RATE * (has_closed - habit.rate), 1e-9)
    habit.is_used = habit.failed < 2


@separate_kernel
def pass_to(table: Timetable, now: int, spacing: Record) -> int:
    """Note the breaks that have not come by now. Return when the next will have failed to."""
    reach, soonest = int(closes.reach(spacing)), NEVER
    for k in range(len(table.habits)):
        habit = table.habits[k]
        if habit.is_used and now > habit.due + reach:
            _note(table, k, False)
            habit.due = _next_time(habit, now - reach)
        if habit.is_used:
            soonest = min(soonest, habit.due + reach)
    return soonest


@kernel
def learn(table: Timetable, start: int, end: int, final: float, age: float, spacing: Record) -> int:
    """Take in a break, by the steps on each side of it, in a series of that age. Return its habit.

    `final` is the gap before the first of those steps.
    """
    found, nearest = -1, closes.reach(spacing)
    for k in range(len(table.habits)):
        is_alike = table.habits[k].is_used and _is_alike(float(end - start), table.habits[k].length)
        if is_alike and abs(start - table.habits[k].due) <= nearest:
            found, nearest = k, float(abs(start - table.habits[k].due))
    if found < 0:
        found = _begin(table, start, age)
    else:
        _note(table, found, True)
        _learn_close(table, found, start, final, spacing)
    day, length = weekday(start, 0), float(end - start)
    table.last_closes[found, day] = start % DAY
    is_longer = length > table.lengths[found, day] + 12 * HOUR and table.lengths[found, day] > 0.0
    table.longer[found, day] = table.longer[found, day] + 1 if is_longer else 0
    if table.longer[found, day] % 3 == 0:
        table.lengths[found, day] = length
    habit = table.habits[found]
    habit.length = min(habit.length, length) if habit.length else length
    reach = int(closes.reach(spacing))
    for k in range(len(table.habits)):
        habit = table.habits[k]
        if k != found and habit.due < start:
            if end <= habit.due + reach:  # it may yet come
                continue
            if habit.is_used:
                _note(table, k, False)
        habit.due = _next_time(habit, end + reach * (k == found and habit.due >= end))
    return found


@kernel
def _learn_close(table: Timetable, k: int, start: int, final: float, spacing: Record) -> None:
    """An early close that repeats the last on its weekday is that weekday's alone."""
    day, late = weekday(start, 0), float(start - table.habits[k].due)
    margin = max(usual(spacing) / 2, MINUTE)
    is_weekly = late < -margin and abs(start % DAY - table.last_closes[k, day]) < margin
    table.leads[k, day] = -late if is_weekly else 0.0
    if not is_weekly:
        closes.learn(table.habits[k], late, final, spacing)


@kernel
def _is_alike(length: float, other: float) -> bool:
    """Missing bars before the close are no night, but a weekend can stand for any close."""
    kinds = kind_of(length), kind_of(other)
    return kinds[0] == kinds[1] or (max(length, other) >= DAY and min(kinds) != PAUSE)


@kernel
def _begin(table: Timetable, start: int, age: float) -> int:
    """In place of the shortest and least likely. A time that has passed unbroken is doubted."""
    found, least = 0, math.inf
    for k in range(len(table.habits)):
        likeliest = -1.0
        for day in range(7 * table.habits[k].is_used):
            likeliest = max(likeliest, table.chances[k, day])
        likeliest += table.habits[k].is_used * (
            table.habits[k].rate + kind_of(table.habits[k].length)
        )
        if likeliest < least:
            found, least = k, likeliest
    habit = table.habits[found]
    closes.begin(habit, float(start % DAY))
    habit.is_used, habit.is_listed, habit.failed, habit.length = True, False, 0, 0.0
    habit.rate = 1.0 if age < DAY else _RATE
    fill(table.chances[found], _UNKNOWN)
    fill(table.lengths[found], 0.0)
    fill(table.leads[found], 0.0)
    fill(table.last_closes[found], -DAY)
    table.chances[found, weekday(start, 0)] = 1.0 if age < 7 * DAY else _RATE
    return found


@kernel
def forget(table: Timetable) -> None:
    for habit in table.habits:
        habit.is_used = False


@kernel
def fit_to_bars(table: Timetable, now: int, bar: int) -> None:
    """Bring each close back to the last stamp of new bars, of which one is at `now`."""
    for habit in table.habits:
        if habit.is_used:
            sooner = (habit.due - now) % bar
            closes.begin(habit, habit.closes - sooner)
            habit.due -= sooner


@kernel
def next_break(table: Timetable, since: int) -> tuple[int, float, int]:
    """When the next is expected to start, or NEVER; how long it will last; and its habit."""
    start, length, found = NEVER, 0.0, 0
    for k in range(len(table.habits)):
        habit = table.habits[k]
        time = _next_time(habit, since)
        for _ in range(7 * habit.is_used):
            if time >= start:
                break
            if _is_expected(table, k, time):
                start, found = time - int(table.leads[k, weekday(time, 0)]), k
                length = table.lengths[k, weekday(time, 0)] or habit.length
            time += DAY
    return start, length, found


def change_zone(table: Timetable, shift: int) -> None:
    table.habits["closes"] += shift
    table.habits["due"] += shift
    table.last_closes[:] = (table.last_closes + shift) % DAY
