"""The hours of a partition's streams, as readers are given them to tell if a market is open.

They are two fields of the `streams` hash, so that no row carries them. A reader asks for the small
one with each row, and for the other only when that has changed. With no hours there is neither.
"""

from collections.abc import Iterable
from functools import cache, lru_cache

import msgspec
from msgspec import Struct
from xxhash import xxh3_64_digest

from ..core.calendar import Calendar
from ..core.config import Config
from ..core.hours import Hours
from ..core.patterns import is_pattern
from ..core.schedule import open_schedule
from ..errors import StateError

HOURS_FIELD, DIGEST_FIELD = "\nhours", "\nhours-digest"
_REMEMBERED = 2**14  # symbols


class _Published(Struct):
    hours: list[Hours]  # the defaults' come first
    own: dict[str, int]  # by symbol: an index into those
    schedules: list[bytes]
    config: str = ""  # the whole of it, if a pattern gives hours


def pack_hours(config: Config, schedules: Iterable[bytes]) -> dict[str, bytes]:
    """The fields, or none if no stream has a calendar or a session."""
    indices = {config.defaults.hours: 0}
    own = {s: indices.setdefault(hours, len(indices)) for s, hours in config.own_hours().items()}
    if not any(hours.calendar or hours.session for hours in indices):
        return {}
    whole = config.text if any(map(is_pattern, own)) else ""
    data = msgspec.msgpack.encode(_Published(list(indices), own, list(schedules), whole))
    return {HOURS_FIELD: data, DIGEST_FIELD: xxh3_64_digest(data)}


class PublishedHours:
    """Raises ValueError if they are damaged."""

    def __init__(self, data: bytes) -> None:
        saved = msgspec.msgpack.decode(data, type=_Published)
        try:
            schedules = {each.name: each for each in map(open_schedule, saved.schedules)}
        except StateError as error:
            raise ValueError(str(error)) from None
        self._calendars = [hours.with_schedule(schedules) for hours in saved.hours]
        self._own, self.digest = saved.own, xxh3_64_digest(data)
        self._config = Config.model_validate_json(saved.config) if saved.config else None
        self._of_hours = cache(lambda hours: hours.with_schedule(schedules))
        self.of = lru_cache(_REMEMBERED)(self._find)

    def _find(self, symbol: str) -> Calendar:
        if self._config is None:
            return self._calendars[self._own.get(symbol, 0)]
        calendar: Calendar = self._of_hours(self._config.tables.resolve(symbol).settings.hours)
        return calendar
