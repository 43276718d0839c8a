"""Keeps a partition's schedules as this worker's library has them, and says when one runs out."""

import asyncio
import logging
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

from ..core.exchanges import last_year, load_schedules
from ..core.schedule import Schedule
from ..core.times import DAY, format_time
from ..engine import Engine
from ..formats.published import Problem
from ..formats.records import Reschedule

_NOTICE = 30 * DAY  # before a schedule's end

_logger = logging.getLogger("tickwise")
_thread = ThreadPoolExecutor(1, "calendars")  # one, so that each is made once for all partitions


def available_schedules(names: Iterable[str]) -> asyncio.Future[list[Schedule]]:
    """It takes seconds. A partition goes on with what it has of a calendar that is left out."""
    return asyncio.wrap_future(_thread.submit(_load, names))


def _load(names: Iterable[str]) -> list[Schedule]:
    found = []
    for name in sorted(names):
        try:
            found += load_schedules([name], time.time_ns())
        except Exception as error:
            _logger.error(f"the calendar {name} cannot be loaded", exc_info=error)
    return found


class ScheduleKeeper:
    """It asks the library when a partition opens, when its calendars change, and each new year."""

    def __init__(self) -> None:
        self._asked: tuple[frozenset[str], int] | None = None
        self._loading: asyncio.Future[list[Schedule]] | None = None

    def due(self, engine: Engine) -> list[Reschedule]:
        """The records to write now. The library is read on a thread, so no tick waits for it."""
        if not (names := engine.state.calendar_names):
            return []
        if (wanted := (names, last_year(time.time_ns()))) != self._asked:
            self._asked = wanted
            self._loading = available_schedules(names)
        if self._loading is None or not self._loading.done():
            return []
        loaded, self._loading, held = self._loading.result(), None, engine.state.calendars.schedules
        return [Reschedule(each.packed) for each in loaded if each.supersedes(held.get(each.name))]

    def problems(self, engine: Engine) -> list[Problem]:
        """Each has an empty symbol, since clients take a problem with none for a halt."""
        found, now = [], time.time_ns()
        for name in sorted(engine.state.calendar_names):
            schedule = engine.state.calendars.schedules.get(name)
            if schedule is None and self._asked and self._loading is None:
                what = "has no schedule, so"
            elif schedule and schedule.end < now + _NOTICE:
                ends = "ends" if schedule.end > now else "ended"
                what = f"{ends} at {format_time(schedule.end)}. From then on"
            else:
                continue
            detail = (
                f"the calendar {name} {what} its streams run as if they had none: it refuses no "
                "tick, cuts no bar and knows no holiday, and cannot tell market_open. "
                "Run `pip install --upgrade exchange_calendars`, and restart the workers"
            )
            found.append(Problem("calendar", detail, ""))
        return found
