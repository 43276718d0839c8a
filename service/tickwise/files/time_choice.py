"""Decides which columns hold the time."""

import numpy as np

from ..errors import FileError
from .choice import Choice
from .sample import Sample, listed, named


def choose_time(columns: list[Sample], hint: str | None) -> Choice:
    if hint is not None:
        chosen = [named(columns, name, "--time-column") for name in hint.split(",")]
        if len(chosen) == 1 and chosen[0].has_numbers and chosen[0].why_not_times:
            raise FileError(f"--time-column: {_implausible(chosen[0])}")
        pattern = chosen[0].date_pattern if len(chosen) < 3 else None
        return Choice([column.index for column in chosen], [], [], {}, date_pattern=pattern)
    dated = [c for c in columns if (c.has_dates or c.has_counted_times) and "known" not in c.roles]
    dated = [c for c in dated if c.has_dates or c.mentions_time or c.index <= 1 or not c.labels]
    if dated:
        best = max(dated, key=_rank)
        choice = Choice([best.index], [], [], {}, date_pattern=best.date_pattern)
        if not any(":" in text and "00:00:00" not in text for text in best.texts):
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
    raise FileError(f"no column holds times: {cause}; pass --time-column")


def _implausible(column: Sample) -> str:
    return f"{column.with_example()} has no plausible date, since {column.why_not_times}"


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
    )


def _add_clock(choice: Choice, columns: list[Sample], date: Sample) -> None:
    for column in columns:
        digits = "time" in column.roles and all(t.isdigit() and len(t) <= 6 for t in column.texts)
        if column is not date and (column.has_clocks or (digits and column.texts)):
            choice.time.append(column.index)
            choice.clock_digits = not column.has_clocks
            return
