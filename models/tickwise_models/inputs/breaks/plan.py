"""The breaks that lie ahead of a series, by its calendar if it has one, and else by its habits."""

import math
from typing import NamedTuple

import numpy as np

from ...numeric.batch import AFTER_BREAK, RESTARTS
from ...numeric.jit import kernel, layout, record, separate_kernel
from ...numeric.types import Ints, Record, Records
from ..times import DAY, HOUR, QUARTER
from . import closes, exchange, rhythm, sizes, spacing, timetable
from .rhythm import Rhythm, new_rhythm
from .sizes import HOLIDAY, NOTHING, Sizes, new_sizes
from .spacing import new_spacing
from .timetable import NEVER, Timetable, new_timetable

_PLANNED = 12
_WITHIN_DAY = 12 * HOUR  # a shorter break may lead to another session of the same day
_LATEST_TIME = NEVER - 1000 * DAY  # times near the ends of their range would overflow

# The plan holds `count` breaks, and is looked at again after `until`. The first is given up after
# `deadline`. `calendar` tells one from another. Of the steps that `waited` at a close, `came` is
# how many a break did follow.
_STATUS = layout(
    floats="waited came",
    ints="count until deadline calendar began time zone_offset steps",
)
# The steps on each side of a break. `habit` is the exchange's, or -1.
_BREAK = layout(floats="spread stretch", ints="start end kind habit")


class Breaks(NamedTuple):
    status: Record
    spacing: Record
    sizes: Sizes
    ahead: Records  # (_PLANNED,)
    timetable: Timetable
    exchange: Records
    rhythm: Rhythm


def new_breaks() -> Breaks:
    return Breaks(
        record(_STATUS, waited=1.0, came=1.0),
        new_spacing(),
        new_sizes(),
        np.zeros(_PLANNED, _BREAK),
        new_timetable(),
        exchange.new_habits(),
        new_rhythm(),
    )


@kernel
def advance(breaks: Breaks, step: Record, periods: Ints) -> tuple[int, float]:
    """Move to a step and mark it. Return the kind and the length of the break that it ends."""
    status, kind, length = breaks.status, NOTHING, 0.0
    gap = float(step.time) - float(status.time)
    final = breaks.spacing.last
    if status.steps:
        _learn_gap(breaks, step, gap)
    if not status.steps or step.marks & RESTARTS:
        status.began, status.until = step.time, -NEVER
    step.marks |= spacing.marks(breaks.spacing)
    step.elapsed = spacing.usual(breaks.spacing) if step.marks & AFTER_BREAK else gap
    step.elapsed *= status.steps > 0
    if max(abs(step.time), abs(status.time)) < _LATEST_TIME and gap < 1000 * DAY:
        if step.marks & AFTER_BREAK:
            kind, length = _learn(breaks, step, final, periods)
        calendar = len(periods) and len(periods) + periods[-1, 1]
        if step.marks & AFTER_BREAK or calendar != status.calendar or breaks.spacing.gaps < 3:
            status.calendar = calendar
            _plan(breaks, step, periods)
        elif step.time > status.until:
            _review(breaks, step, periods)
    else:
        status.count, status.until, status.calendar = 0, -NEVER, -1
    status.time, status.zone_offset, status.steps = step.time, step.zone_offset, status.steps + 1
    return kind, length


@kernel
def _learn_gap(breaks: Breaks, step: Record, gap: float) -> None:
    pace, began = breaks.spacing, breaks.status.time % DAY + breaks.status.zone_offset
    is_whole, was_daily, was = spacing.is_whole(gap), spacing.is_daily(pace), pace.bar
    before = rhythm.gap_after(breaks.rhythm, began) if is_whole else 0.0
    step.marks |= spacing.learn(pace, gap, before, step.change != 0.0)
    if step.marks & AFTER_BREAK:
        rhythm.note_close(breaks.rhythm)
    elif is_whole:
        rhythm.learn(breaks.rhythm, began, gap)
    if step.marks & RESTARTS:
        _change_pace(breaks, step, was_daily, was)


@separate_kernel
def _change_pace(breaks: Breaks, step: Record, was_daily: bool, old_bar: float) -> None:
    """The day's last step comes at another time, and days have other breaks than bars."""
    bar = breaks.spacing.bar
    if was_daily or spacing.is_daily(breaks.spacing):
        timetable.forget(breaks.timetable)
        exchange.forget(breaks.exchange, math.inf)
        sizes.forget_rate(breaks.sizes)
        return
    exchange.forget(breaks.exchange, max(bar, old_bar))
    if spacing.is_whole(bar) and abs(step.time) < _LATEST_TIME:
        timetable.fit_to_bars(breaks.timetable, step.time + step.zone_offset, int(bar))


@separate_kernel
def _learn(breaks: Breaks, step: Record, final: float, periods: Ints) -> tuple[int, float]:
    status, first, pace = breaks.status, breaks.ahead[0], breaks.spacing
    start, end, length = status.time, step.time, float(step.time - status.time)
    was_due = status.count > 0 and start > first.start - closes.slack(pace)
    if was_due:
        status.waited, status.came = 0.9 * status.waited, 0.9 * status.came + 1.0
    age = float(start) - float(status.began)
    k = timetable.learn(
        breaks.timetable, start + status.zone_offset, end + step.zone_offset, final, age, pace
    )
    if length < _WITHIN_DAY:
        breaks.timetable.habits[k].is_listed = exchange.holds(periods, end, pace)
    exchange.learn(breaks.exchange, periods, start, end, final, pace)
    if not spacing.is_daily(pace):
        return sizes.kind_of(length), length
    if was_due and first.kind == HOLIDAY:
        return HOLIDAY, first.stretch**2 * DAY
    return NOTHING, length


@separate_kernel
def _review(breaks: Breaks, step: Record, periods: Ints) -> None:
    """A close that has not come is looked for at each quarter of an hour, for an hour."""
    status, first = breaks.status, breaks.ahead[0]
    pace = spacing.usual(breaks.spacing)
    stride = int(max(QUARTER, pace))
    while status.count and step.time > _last_moment(breaks):
        if first.start + stride > status.deadline or step.time > _overtaken(breaks):
            if first.habit >= 0:
                exchange.note_failure(breaks.exchange[first.habit])
            status.count = 0
        else:
            first.start, first.end = first.start + stride, max(first.end, first.start + 2 * stride)
    if status.count:
        _set_review(breaks, step)
    else:
        _plan(breaks, step, periods)


@kernel
def _last_moment(breaks: Breaks) -> int:
    """At which a step can be the last before the first break."""
    first, pace = breaks.ahead[0], spacing.usual(breaks.spacing)
    wait = closes.overrun(breaks.spacing) if spacing.has_bars(breaks.spacing) else 3.0 * pace
    return int(min(first.start + int(first.spread + wait), _overtaken(breaks)))


@kernel
def _overtaken(breaks: Breaks) -> int:
    """After which the first break must not hide the second: that is due, or a lunch is over."""
    first, time = breaks.ahead[0], NEVER
    if breaks.status.count > 1:
        time = max(breaks.ahead[1].start - int(closes.slack(breaks.spacing)), first.start)
    return int(min(time, first.end - 1) if first.habit == exchange.SHORT else time)


@separate_kernel
def _set_review(breaks: Breaks, step: Record) -> None:
    local = timetable.pass_to(breaks.timetable, step.time + step.zone_offset, breaks.spacing)
    until = step.time + DAY if local == NEVER else local - step.zone_offset
    breaks.status.until = min(until, _last_moment(breaks)) if breaks.status.count else until


@separate_kernel
def _plan(breaks: Breaks, step: Record, periods: Ints) -> None:
    status, since, offset = breaks.status, step.time, step.zone_offset
    timetable.pass_to(breaks.timetable, since + offset, breaks.spacing)
    status.count = 0
    while status.count < len(breaks.ahead) and breaks.spacing.gaps and since < _LATEST_TIME:
        entry = breaks.ahead[status.count]
        entry.start, entry.end, entry.habit = exchange.next_break(
            breaks.exchange, periods, since, breaks.spacing
        )
        early = int(closes.overrun(breaks.spacing))
        start, length, k = timetable.next_break(breaks.timetable, since + offset - early)
        habit = breaks.timetable.habits[k]
        if start != NEVER and _is_unlisted(entry, habit, start - offset, int(length)):
            entry.spread = habit.spread
            entry.start, entry.end, entry.habit = start - offset, start - offset + int(length), -1
        elif entry.start == NEVER:
            break
        else:
            entry.spread = exchange.spread(breaks.exchange[entry.habit], breaks.spacing)
        _size(breaks, entry, length if abs(start - offset - entry.start) < 12 * HOUR else 0.0)
        since, status.count = entry.end, status.count + 1
    status.deadline = breaks.ahead[0].start + int(closes.reach(breaks.spacing)) * (status.count > 0)
    _set_review(breaks, step)


@kernel
def _is_unlisted(listed: Record, habit: Record, start: int, length: int) -> bool:
    """Whether a habitual break comes before the calendar's next, or leads to a session it lacks."""
    if start + length <= listed.start:
        return True
    if habit.is_listed:  # a half day may close at the hour of lunch
        return False
    is_same_close = abs(start - listed.start) <= HOUR
    sooner = listed.end - start - length  # than the calendar opens
    is_other_open = sooner > 0 and 2 * HOUR < sooner % DAY < 22 * HOUR
    return bool(is_same_close and is_other_open and length < _WITHIN_DAY)


@kernel
def _size(breaks: Breaks, entry: Record, habitual: float) -> None:
    """`habitual` is the length of the break that the series usually takes then, if any."""
    length = float(entry.end - entry.start)
    entry.kind = sizes.kind_of(length)
    if spacing.is_daily(breaks.spacing):
        length = DAY * round((length - max(habitual, breaks.spacing.bar)) / DAY)
        entry.kind = HOLIDAY if entry.habit >= 0 and length > 0 else NOTHING
    entry.stretch = sizes.stretch(breaks.sizes, entry.kind, max(length, 0.0))


@kernel
def chance_at_close(breaks: Breaks) -> float:
    """That a step at the time of a close is the last. Of uneven steps, several may come then."""
    if spacing.is_even(breaks.spacing):
        return 1.0
    return float(min(breaks.status.came / breaks.status.waited, 1.0))


def change_zone(breaks: Breaks, offset: int) -> None:
    shift = offset - int(breaks.status["zone_offset"])
    timetable.change_zone(breaks.timetable, shift)
    rhythm.change_zone(breaks.rhythm, shift)
    breaks.status["zone_offset"] = offset
