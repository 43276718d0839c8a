"""Decides which columns hold the time."""

import re
from collections.abc import Sequence

import numpy as np

from ..errors import FileError
from .choice import Choice
from .clocks import clock_form
from .dates import folded, readings
from .names import role_of
from .sample import Sample, listed, named


def choose_time(columns: list[Sample], hint: str | None) -> Choice:
    if hint is not None:
        chosen = [named(columns, name, "--time-column") for name in hint.split(",")]
        if len(chosen) == 1 and chosen[0].has_numbers and chosen[0].why_not_times:
            raise FileError(f"--time-column: {_implausible(chosen[0])}")
        pattern = chosen[0].date_pattern if len(chosen) < 3 else None
        choice = Choice([column.index for column in chosen], [], [], {}, date_pattern=pattern)
        if len(chosen) == 2 and all(map(_is_whole_date, chosen[0].texts)):
            choice.clock_form = _clock_form(chosen[1], chosen[0])
        return choice
    dated = [c for c in columns if c.has_dates or c.has_counted_times]
    dated = [c for c in dated if "known" not in c.roles] or dated
    dated = [c for c in dated if c.has_dates or c.mentions_time or c.index <= 1 or not c.labels]
    dated = [c for c in dated if not _is_short_clock(c)] or dated
    if dated:
        best = max(dated, key=_rank)
        choice = Choice([best.index], [], [], {}, date_pattern=best.date_pattern)
        if not best.mostly([":" in text and "00:00:00" not in text for text in best.texts]):
            _add_clock(choice, columns, best)
        return choice

    order = ("year", "quarter", "month", "day", "hour", "minute", "second")
    parts = {role: c.index for role in order for c in reversed(columns) if role in c.roles}
    if "year" in parts:
        if "month" in parts:
            parts.pop("quarter", None)
        choice = Choice(list(parts.values()), [], [], {}, parts=tuple(parts))
        if "day" in parts and "hour" not in parts:
            _add_clock(choice, columns, columns[parts["day"]])
        return choice
    suspects = [c for c in columns if c.has_numbers and c.why_not_times]
    suspects = [c for c in suspects if "time" in c.roles or (c.index == 0 and len(c.texts[0]) > 4)]
    cause = _implausible(suspects[0]) if suspects else f"it has {listed(columns)}"
    if sum(bool(readings(column.name)) for column in columns) > max(len(columns) / 2, 2):
        raise FileError("its dates run along the header; transpose it, so that each has a row")
    raise FileError(f"no column holds times: {cause}; pass --time-column")


def own_dates(columns: Sequence[Sample], choice: Choice, value: int) -> list[int]:
    """Series that were pasted side by side each follow a column of their own dates."""
    time = columns[choice.time[0]]
    before = columns[value - 1 : time.index + 1 : -1] if len(choice.time) == 1 < value else ()
    for column in (each for each in before if each.has_dates):
        label = re.sub(rf"\.\d+$|{re.escape(columns[value].name)}", "", column.name)
        is_alike = "time" in column.roles or not label.strip() or role_of(label) == "time"
        if is_alike and (":" in column.texts[0]) == (":" in time.texts[0]):
            follows_values = any(c.has_numbers for c in columns[time.index + 1 : column.index])
            if follows_values and len(set(column.texts)) > 0.9 * len(column.texts):
                return [column.index]
    return choice.time


def _implausible(column: Sample) -> str:
    return f"{column.with_example()} has no plausible date, since {column.why_not_times}"


def _is_whole_date(text: str) -> bool:
    """Unlike "January" or "2024-01", it needs no second column to complete it."""
    return len(text) >= 8 and bool(re.search(r"\d{4}", text))


def _is_short_clock(column: Sample) -> bool:
    """093000 would pass for a date too, but not under that label."""
    is_short = column.has_whole_numbers and max(map(len, column.texts)) <= 6
    return is_short and folded(column.name).strip("<>") in ("time", "hora", "zeit", "时间")


def _rank(column: Sample) -> tuple[bool, ...]:
    """One repeated date, such as the day of the download, is the last resort. So is an id."""
    may_be_id = column.has_whole_numbers and len(column.texts[0]) <= 10
    may_be_id = may_be_id and bool((np.abs(np.diff(column.first_numbers)) <= 9).all())
    is_epoch = not column.date_pattern and len(column.texts[0]) > 8
    return (
        len(set(column.texts)) > 1,
        "time" in column.roles,
        column.has_dates and ":" in column.texts[0],
        column.has_dates or column.mentions_time,
        not (may_be_id and is_epoch),
        not column.labels and column.has_whole_numbers and len(column.texts[0]) >= 13,
    )


def _add_clock(choice: Choice, columns: list[Sample], date: Sample) -> None:
    for column in columns:
        may_be_clock = "time" in column.roles or _runs_through_days(column, date, len(columns))
        form = _clock_form(column, date) if may_be_clock else None
        if column is not date and (column.has_clocks or form):
            choice.time.append(column.index)
            choice.clock_form = form
            halves = (c for c in columns if c.texts and {*map(str.upper, c.texts)} <= {"AM", "PM"})
            choice.time += [half.index for half in halves if not form][:1]
            return


def _runs_through_days(column: Sample, date: Sample, width: int) -> bool:
    """With no header: it follows the date, is not the last, and goes one way within each day."""
    if (
        column.labels
        or not column.has_whole_numbers
        or not date.index + 1 == column.index < width - 1
    ):
        return False
    is_same_day = np.array(date.first[1:]) == np.array(date.first[:-1])
    directions = set(np.sign(np.diff(column.first_numbers))[is_same_day].tolist()) - {0}
    return len(directions) == 1 and is_same_day.sum() >= 5


def _clock_form(column: Sample, date: Sample) -> str | None:
    """A second column of dates, such as 20240131, must not pass for milliseconds."""
    if all(len(text) == 8 and readings(text) for text in column.texts):
        return None
    return clock_form(column.texts, len(set(date.texts)) > 1)
