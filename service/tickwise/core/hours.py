"""The settings that give a stream its hours, and the checks that a user's tables must pass."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ..errors import ConfigError
from .calendar import Calendar
from .exchanges import find_exchange
from .schedule import Schedule
from .sessions import parse_sessions
from .times import DAY, parse_time

BY_CALENDAR, NO_CALENDAR = "calendar", "none"

# Two names are one zone if they agree in each week of these years.
_WEEKS = range(parse_time("2024-01-03"), parse_time("2026-01-01"), 7 * DAY)


class Hours(NamedTuple):
    """A stream's settings of these names."""

    zone: str = "UTC"
    calendar: str | None = None
    session: str | tuple[str, ...] | None = None
    align: str = "midnight"

    def with_schedule(self, schedules: Mapping[str, Schedule]) -> Calendar:
        by_calendar = self.session == BY_CALENDAR
        sessions = () if by_calendar else parse_sessions(_as_tuple(self.session))
        exchange = schedules.get(self.calendar) if self.calendar else None
        return Calendar(self.zone, sessions, exchange, by_calendar, self.align == "open")


HOURS_KEYS = frozenset(Hours._fields)


def _as_tuple(session: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (session,) if isinstance(session, str) else session or ()


def read_session(given: Any) -> str | tuple[str, ...] | None:
    """Text, or a list of it. An empty list undoes the default."""
    texts = tuple(given) if isinstance(given, list | tuple) else () if given is None else (given,)
    if not all(isinstance(text, str) for text in texts):
        raise ValueError('a session is text like "09:30-16:00", or a list of such')
    if texts != (BY_CALENDAR,):
        parse_sessions(texts)
    return texts if texts[1:] else texts[0] if texts else None


def read_calendar(given: Any) -> Any:
    if given == "":
        raise ValueError(f'write one like "XNYS", or "{NO_CALENDAR}"')
    return None if given == NO_CALENDAR else given


def needs_calendars(table: Mapping[str, Any]) -> bool:
    """Whether a release from before calendars would refuse this table."""
    session = table.get("session")
    is_one_session = session is None or (isinstance(session, str) and session != BY_CALENDAR)
    return "calendar" in table or "align" in table or not is_one_session


def with_exchange(table: dict[str, Any], where: str, inherited: str | None) -> dict[str, Any]:
    """The table with its calendar's own name and zone, so that none need look them up again.

    `inherited` is the calendar that it has if it names none.
    """
    given = table.get("calendar", inherited if "zone" in table else None)
    if given is None:
        return table
    if given == NO_CALENDAR:
        return {"zone": "UTC"} | table if inherited else table
    try:
        name, zone = find_exchange(given)
    except ConfigError as error:
        raise ConfigError(f"{where}.calendar: {error}") from None
    if (own := table.get("zone", zone)) != zone and _offsets(own) != _offsets(zone):
        raise ConfigError(
            f"{where}.zone: {own!r} disagrees with the calendar {name}, whose zone is {zone!r}; "
            f'leave the zone out, or set calendar = "{NO_CALENDAR}"'
        )
    return table | ({"calendar": name} if "calendar" in table else {}) | {"zone": zone}


def _offsets(zone: str) -> list[int]:
    return list(map(Calendar(zone).offset, _WEEKS))


def why_unused(hours: Hours, interval: int | None, candles: bool) -> dict[str, str]:
    """The settings that can have no effect on a stream, each with the reason."""
    found = {}
    if hours.session == BY_CALENDAR and not hours.calendar:
        found["session"] = '"calendar" needs a calendar, such as calendar = "XNYS"'
    if hours.align == "open":
        if not (hours.calendar or hours.session):
            found["align"] = '"open" needs a calendar or a session, to say when that is'
        elif candles:
            found["align"] = '"open" has no effect on candles, which come already cut'
        elif interval is None or interval >= DAY:
            found["align"] = '"open" needs an interval of less than a day'
    return found


def check_used(defaults: dict[str, str], own: Iterable[tuple[str, Any, dict[str, str]]]) -> None:
    """Of what `why_unused` gave for the defaults, and for each symbol with its table.

    A default need only be of use to one stream.
    """
    for symbol, table, unused in own:
        for name in sorted(unused.keys() & table.keys()):
            raise ConfigError(f"streams.{symbol}.{name}: {unused[name]}")
        defaults = {name: why for name, why in defaults.items() if name in unused or name in table}
    for name, why in defaults.items():
        raise ConfigError(f"defaults.{name}: {why}")
