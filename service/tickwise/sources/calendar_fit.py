"""Whether a history fits the calendar that it was given."""

from dataclasses import replace

from ..core.calendar import Calendar
from ..core.series import Series
from ..core.times import format_time

_MOST_OUTSIDE = 0.1  # of the ticks


def calendar_notices(series: Series, calendar: Calendar) -> list[str]:
    """Local times that were read as UTC would put the exchange's breaks at the wrong hours."""
    if (exchange := calendar.exchange) is None:
        return []
    strict, outside, uncovered = replace(calendar, keeps_to_exchange=True), 0, 0
    for rows in series.rows():
        left_out = rows.times[~strict.in_session(rows.times)]
        outside += int((~strict.are_trading_dates(left_out)).sum())
        uncovered += int(((rows.times < exchange.start) | (rows.times > exchange.end)).sum())
    notices = []
    if outside > _MOST_OUTSIDE * series.count:
        notices.append(
            f"{series.symbol}: {outside / series.count:.0%} of the ticks are outside the hours of "
            f"{exchange.name}. If the file's times are local, read it with --zone {calendar.zone}"
        )
    if uncovered:
        start, end = (format_time(time)[:10] for time in (exchange.start, exchange.end))
        notices.append(
            f"{series.symbol}: the calendar {exchange.name} runs from {start} to {end}, so "
            f"{uncovered:,} ticks are learned as if there were none"
        )
    return notices
