"""Ends a history and its drivers at a date or a time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

from ...core.series import Rows, Series
from ...core.times import DAY, HOUR, SECOND, format_time, parse_time
from ...errors import ConfigError

# A row that has only a date is stamped at its midnight, in a zone from UTC+13 to UTC-10.
_LATEST_MIDNIGHT = 10 * HOUR
_EXAMPLE = "write a date such as 2020-03-16, or a time such as 2020-03-16T14:30:00Z"


class NotBegun(ConfigError):
    """The series has no row by then."""


def cut(
    series: Series, drivers: Sequence[Series], until: str | date, zone: str
) -> tuple[Series, list[Series]]:
    """A date takes in its whole day in `zone`, which is the stream's."""
    given, is_date = _read(until)

    def last_of(each: Series) -> int:
        if not is_date:
            return given
        return given + _LATEST_MIDNIGHT if _has_only_dates(each) else _day_end(given, zone)

    kept, *driving = (_up_to(each, last_of(each)) for each in (series, *drivers))
    if not kept.count:
        first = format_time(int(next(iter(series.rows())).times[0]))
        raise NotBegun(f"until: {until} is before {series.symbol} starts, at {first}")
    return kept, driving


def _read(until: str | date) -> tuple[int, bool]:
    """The time, and whether it is the midnight in UTC that stands for a date."""
    if isinstance(until, datetime) and until.isoformat().endswith("T00:00:00"):
        until = until.date()  # as pandas holds a date
    text = until.isoformat() if isinstance(until, date) else until
    # `parse_time` would take 2020 or 20200316 for an epoch.
    if not isinstance(text, str) or text[4:5] != "-":
        raise ConfigError(f"until: {text!r:.40} is not a date; {_EXAMPLE}")
    try:
        return parse_time(text), len(text) <= len("2020-03-16")
    except ValueError as error:
        raise ConfigError(f"until: {error}; {_EXAMPLE}") from None


def _has_only_dates(series: Series) -> bool:
    return bool(series.period) or not any((rows.times % DAY).any() for rows in series.rows())


def _day_end(midnight: int, zone: str) -> int:
    next_day = date.fromisoformat(format_time(midnight + DAY)[:10])
    return int(datetime.combine(next_day, time(), ZoneInfo(zone)).timestamp()) * SECOND - 1


def _up_to(series: Series, last: int) -> Series:
    def rows() -> Iterator[Rows]:
        for each in series.rows():
            if stop := int(each.times.searchsorted(last, "right")):
                yield each.between(0, stop)
            if stop < len(each.times):
                return

    return replace(series, count=sum(len(each.times) for each in rows()), rows=rows)
