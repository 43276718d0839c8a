"""Whether a column of bare numbers is plausible as times. Any number could be made into one."""

import re
import time
from collections.abc import Sequence

import numpy as np

from ..core.times import DAY, HOUR, MINUTE, SECOND, format_time
from .dates import readings
from .stamps import counted_time, is_epoch

_SHORT_DATE = r"^(\d\d)(\d\d)(\d\d)((?:\s.*)?)$"
_MONTH = r"^(\d\d?)()((?:19|20)\d\d)()$"
_LONG_DATE = r"^(\d\d?)(\d\d)((?:19|20)\d\d)((?:\s.*)?)$"

# Ids, and times of day in any unit, come to before 1977 as epochs.
_FIRST_EPOCH = 10 * 365 * DAY
_LATEST_SHIFTED = 10 * 365 * DAY  # where days counted from 1960 end up, if taken from 1900
_SATURDAY = 2  # days after 1 January 1970
_DOTNET_TICKS = range(628 * 10**15, 644 * 10**15)  # 1991 to 2041, in 100 ns since the year 1


def date_pattern(texts: Sequence[str]) -> str | None:
    """The pattern that splits them, if they are all dates like 31012024, 012024 or 240131."""
    if not texts or all("" in readings(text.split()[0]) for text in texts):
        return None
    if max(map(len, texts)) < 6:  # such as a spreadsheet's days
        return None
    for pattern in (_LONG_DATE, _MONTH, _SHORT_DATE):
        found = [re.fullmatch(pattern, text) for text in texts]
        dates = [set(readings("/".join(match.groups()[:3]))) for match in found if match]
        if len(dates) >= 0.9 * len(texts) and set.intersection(*dates):
            return pattern
    return None


def why_not_times(texts: Sequence[str], first: Sequence[str]) -> str | None:
    """`texts` are spread over the column, and `first` are its first cells."""
    counted = {text: at for text in texts if (at := counted_time(text)) is not None}
    if len(counted) < len(set(texts)) / 2 or not any(counted.values()):
        return "it is no epoch, date or spreadsheet day"
    latest = max(counted, key=counted.__getitem__)
    if is_epoch(latest, counted[latest]):
        if counted[latest] < _FIRST_EPOCH and not _are_whole_days(first):
            return f"as an epoch it is {format_time(counted[latest])[:19]}"
        if len(latest) == 18 and _are_dotnet_ticks(list(counted.values())):
            return "it seems to be .NET's ticks, which count from the year 1"
    elif len(re.split("[.,]", latest)[0]) == 5:
        if _are_seconds_of_a_day(first, counted[latest]):
            return "it seems to count the seconds since midnight"
        if counted[latest] < _LATEST_SHIFTED and _has_shifted_weeks(first):
            return "it seems to count days from 1960 or 1970, as Stata and R do"
    return None


def counted_times(texts: Sequence[str]) -> list[int]:
    return [at for text in texts if (at := counted_time(text)) is not None]


def is_in_the_future(times: Sequence[int]) -> bool:
    return bool(np.median(times) > time.time_ns() + DAY)


def _are_whole_days(texts: Sequence[str]) -> bool:
    """They are at one time of day, give or take the clocks' change, as old closes are."""
    times = np.unique(counted_times(texts))
    if len(times) == 1:
        return bool(times[0] % DAY == 0)
    steps = np.diff(times)
    return bool(
        len(steps) and np.isin(steps % DAY, [0, HOUR, DAY - HOUR]).all() and steps.min() > HOUR
    )


def _are_dotnet_ticks(times: Sequence[int]) -> bool:
    """As nanoseconds they all fall in the half year to May 1990, and not as bars would."""
    return all(at in _DOTNET_TICKS for at in times) and any(at % MINUTE for at in times)


def _are_seconds_of_a_day(texts: Sequence[str], latest: int) -> bool:
    """And so not a spreadsheet's days, which are numbers of the same size."""
    numbers = np.array([float(t.replace(",", ".")) for t in texts if counted_time(t) is not None])
    if latest > time.time_ns() + 366 * DAY:
        return True
    if len(numbers) < 3 or numbers[0] % 900 > 60:  # a session opens on a quarter of an hour
        return False
    seconds = numbers * (DAY // SECOND)
    is_fine = max(map(len, texts)) > 12 and (np.abs(seconds - seconds.round()) > 0.05).mean() > 0.5
    return bool(is_fine or (numbers % 60 == 0).all())


def _has_shifted_weeks(texts: Sequence[str]) -> bool:
    """Five days a week, with Saturday among them."""
    days = np.unique(np.array(counted_times(texts), np.int64) // DAY)
    weekdays = set((days % 7).tolist())
    return len(days) >= 15 and len(weekdays) == 5 and _SATURDAY in weekdays
