"""`tickwise`, with another release of exchange_calendars, and another date.

The first argument is a JSON file, which gives XNYS further `holidays` and a last day, `ends`. Its
`days`, read at each look at the clock, put that so far ahead.
"""

import json
import sys
import time
from pathlib import Path

import pandas as pd
from exchange_calendars.exchange_calendar_xnys import XNYSExchangeCalendar as Xnys

from tickwise.cli import main

if __name__ == "__main__":
    _path, _time_ns, _holidays = Path(sys.argv.pop(1)), time.time_ns, Xnys.adhoc_holidays.fget
    _given = json.loads(_path.read_text())
    _more = [pd.Timestamp(day) for day in _given.get("holidays", ())]
    Xnys.adhoc_holidays = property(lambda self: [*_holidays(self), *_more])
    if "ends" in _given:
        Xnys.bound_max = classmethod(lambda _: pd.Timestamp(_given["ends"]))
    time.time_ns = lambda: (
        _time_ns() + 86_400 * 10**9 * json.loads(_path.read_text()).get("days", 0)
    )
    main()
