"""Whether rows stand for whole days or longer periods, and so are not known at their own times."""

import numpy as np
from numpy.typing import NDArray

from ..core.times import DAY, HOUR
from .spool import Spool

_PERIODS = ((5, "daily"), (20, "weekly"), (60, "monthly"), (130, "quarterly"))  # below so many days
_MONDAY = 4  # days after 1 January 1970
_MOST_BARS = 50_000


def period_of(spool: Spool, timed: int, opens: bool) -> tuple[str, int] | None:
    """The period and the number of different times, of one symbol's rows in order.

    `timed` rows have a time of day. A live row or a few below a history of dates change nothing.
    `opens` if its bars are known to be stamped at their start.
    """
    if timed and not (
        _are_mostly_dates(spool, timed) or _are_long_bars_at_their_opens(spool, opens)
    ):
        return None
    times = _distinct(np.concatenate([_distinct(rows["time"]) for rows in spool.chunks()]))
    gaps = np.diff(_distinct(times // DAY)) if timed else np.diff(times) / DAY
    gap = np.median(gaps) if len(gaps) else 1
    return next((name for below, name in _PERIODS if gap < below), "yearly"), len(times)


def _distinct(ordered: NDArray[np.int64]) -> NDArray[np.int64]:
    """Far quicker than `np.unique`, which does not know that they are in order."""
    return np.concatenate([ordered[:1], ordered[1:][np.diff(ordered) != 0]])


def _are_mostly_dates(spool: Spool, timed: int) -> bool:
    """Bars around the clock have a midnight in each day too, but no day's gap after it."""
    if timed == spool.count:
        return False
    days = gaps = 0
    for rows in spool.chunks():
        days += int(np.count_nonzero(np.diff(rows["time"] // DAY)))
        gaps += int((np.diff(rows["time"]) >= DAY - HOUR).sum())
    return gaps > days / 2 and spool.count - timed > days / 4


def _are_long_bars_at_their_opens(spool: Spool, opens: bool) -> bool:
    """Such as a week's bar that is stamped on Monday morning, and holds Friday's close."""
    if "high" not in (spool.dtype.names or ()) or not 2 < spool.count < _MOST_BARS:
        return False
    days = next(spool.chunks())["time"] // DAY + 1  # Asia's midnight is the day before in UTC
    if opens:
        return bool(np.median(np.diff(days)) >= 1)
    dates = days.astype("datetime64[D]")
    in_week, in_month = (days - _MONDAY) % 7, (dates - dates.astype("datetime64[M]")).astype(int)
    is_first = max((in_week < 2).mean(), (in_month < 5).mean()) > 0.7
    return bool(is_first and np.median(np.diff(days)) >= _PERIODS[0][0])
