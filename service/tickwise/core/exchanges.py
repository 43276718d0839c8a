"""What `exchange_calendars` says of an exchange. It brings pandas, so it is imported only here.

An upgrade can change its answers, so the engine never asks it: schedules reach it through the log.
"""

from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import ConfigError
from .schedule import Schedule
from .times import DAY, NO_TIME, format_time

_FIRST_DATE = "1970-01-01"  # pandas works out no holiday before it
_YEARS_AHEAD = 2

_COMMON_NAMES = {  # offered as near names, beside the library's own aliases
    "B3": "BVMF",
    "BOVESPA": "BVMF",
    "XSHE": "XSHG",
    "SZSE": "XSHG",
    "NSE": "XBOM",
    "XNSE": "XBOM",
    "XETRA": "XETR",
    "EUREX": "XEUR",
    "KRX": "XKRX",
    "CRYPTO": "24/7",
    "FOREX": "24/5",
}


def find_exchange(given: str) -> tuple[str, str]:
    """The library's own name for a calendar, and its zone.

    >>> find_exchange("nyse")
    ('XNYS', 'America/New_York')
    """
    import exchange_calendars

    names = {name.upper(): name for name in exchange_calendars.get_calendar_names()}
    if (wanted := given.strip().upper()) not in names:
        offered = _COMMON_NAMES | names
        near = dict.fromkeys(offered[n] for n in get_close_matches(wanted[:40], offered, 4))
        hint = f"near names are {', '.join(near)}" if near else 'write one like "XNYS" or "BVMF"'
        raise ConfigError(f"{given[:40]!r} is not a calendar of exchange_calendars: {hint}")
    name = exchange_calendars.resolve_alias(names[wanted])
    return name, str(_kind(name).tz)


@lru_cache(maxsize=128)
def _kind(name: str) -> Any:
    import exchange_calendars

    return type(exchange_calendars.get_calendar(name))


def last_year(now: int) -> int:
    """That which a schedule made now reaches the end of, if the library knows it."""
    return int(format_time(now)[:4]) + _YEARS_AHEAD


def load_schedules(names: Iterable[str], now: int) -> list[Schedule]:
    return [_load(name, last_year(now)) for name in sorted(names)]


@lru_cache(maxsize=128)
def _load(name: str, year: int) -> Schedule:
    import pandas as pd

    kind = _kind(find_exchange(name)[0])
    start = max(filter(None, [pd.Timestamp(_FIRST_DATE), kind.bound_min()]))
    end = min(filter(None, [pd.Timestamp(year, 12, 31), kind.bound_max()]))
    found = kind(start=start, end=end)
    closes, has_lunch = found.closes_nanos, found.break_starts_nanos != NO_TIME
    lunch = [
        np.where(has_lunch, np.clip(times, found.opens_nanos, closes), closes)
        for times in (found.break_starts_nanos, found.break_ends_nanos)
    ]
    periods = np.column_stack([found.opens_nanos, *lunch, closes]).reshape(-1, 2)
    kept = periods[:, 0] < periods[:, 1]
    return Schedule.of(name, periods[kept], np.repeat(found.sessions_nanos // DAY, 2)[kept])
