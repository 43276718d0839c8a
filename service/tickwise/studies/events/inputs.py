"""Puts a series, its uncertainty index and annotated dates on the same rows."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tickwise_models.numeric.types import Floats, Ints

from ...core.series import Series
from ...core.times import DAY, EARLIEST, LATEST, parse_time
from ...errors import ConfigError, FileError

FEWEST_STEPS, MOST_STEPS = 30, 20_000
_PERIODS = {"daily": "D", "weekly": "W", "monthly": "M", "quarterly": "Q", "yearly": "Y"}


class Aligned(NamedTuple):
    symbol: str
    period: str | None  # if set, each time is the start of a period
    times: Ints
    values: Floats
    epu: Floats | None
    notes: list[str]


def parse_span(text: str) -> tuple[int, int]:
    """The first and the last moment of a year, month, date or time.

    >>> parse_span("2020-02")[1] + 1 == parse_time("2020-03-01")
    True
    """
    if re.fullmatch(r"[0-9]{4}(-[0-9]{2}){0,2}", text):
        first = parse_time(f"{text}-01-01"[:10])
        following = np.datetime64(text) + 1
        return first, int(following.astype("datetime64[D]").astype(np.int64)) * DAY - 1
    if text[4:5] != "-":
        raise ValueError(f"{text[:40]!r} is not a date such as 2020-03-23 or 2020-03")
    return parse_time(text), parse_time(text)


def parse_bounds(start: str | None, end: str | None) -> tuple[int, int]:
    """Both are included."""
    try:
        first = parse_span(start)[0] if start else EARLIEST
        last = parse_span(end)[1] if end else LATEST
    except ValueError as error:
        raise ConfigError(f"--start and --end take dates: {error}") from None
    if first > last:
        raise ConfigError("--start is after --end")
    return first, last


def read_dates(path: Path) -> Ints:
    """A date begins each line. A header, blank lines and comments from # are skipped."""
    dates, lines = [], path.read_text("utf-8-sig", errors="replace").splitlines()
    fields = [re.split(r"[,;\s#]", line.strip())[0].strip('"') for line in lines]
    numbered = [(number, field) for number, field in enumerate(fields, 1) if field]
    if numbered and numbered[0][1][0].isalpha():
        del numbered[0]
    for number, field in numbered:
        try:
            dates.append(parse_span(field)[0])
        except ValueError as error:
            raise FileError(f"{path.name}, line {number}: {error}") from None
    if not dates:
        raise FileError(f"{path.name} holds no dates: write one a line, such as 2020-03-23")
    return np.array(dates, np.int64)


def period_starts(times: Ints, period: str | None) -> Ints:
    if period is None:
        return times
    starts = pd.to_datetime(times, unit="ns").to_period(_PERIODS[period]).to_timestamp()
    return np.asarray(starts.as_unit("ns").asi8)


def _by_time(series: Series) -> pd.Series:
    values = series.to_pandas()
    return values.set_axis(values.index.as_unit("ns").asi8)


def align(series: Series, epu: Series | None, start: int = EARLIEST, end: int = LATEST) -> Aligned:
    """With an index, both go to the coarser of their periods, over the span that they share."""
    values, period, index, notes = _by_time(series).loc[start:end], series.period, None, []
    if epu is not None:
        period = next((p for p in reversed(_PERIODS) if p in (series.period, epu.period)), None)
    if period is not None:
        values = values.groupby(period_starts(values.index.to_numpy(), period)).last()
    if period != series.period:
        notes.append(f"resampled to {period} rows, as the EPU is: the last value of each period")
    if epu is not None:
        index = _by_time(epu)
        index = index.groupby(period_starts(index.index.to_numpy(), period)).mean()
        covered = values.loc[index.index[0] : index.index[-1]]
        if len(covered) < len(values):
            notes.append(f"left out {len(values) - len(covered):,} rows that the EPU does not span")
        values = covered
    if len(values) < FEWEST_STEPS:
        rows = f"{period} rows" if period else "rows"
        where = "in the span asked for" if epu is None else "in the span shared with the EPU"
        raise FileError(
            f"{series.symbol} has {len(values)} {rows} {where}; a study needs {FEWEST_STEPS}"
        )
    if (stride := -(-len(values) // MOST_STEPS)) > 1:
        values = values.iloc[(len(values) - 1) % stride :: stride]
        notes.append(f"kept one row in {stride:,}, which can hide spikes; narrow --start and --end")
    known = None if index is None else index.reindex(values.index, method="ffill").to_numpy()
    return Aligned(series.symbol, period, values.index.to_numpy(), values.to_numpy(), known, notes)
