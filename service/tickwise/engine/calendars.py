"""The schedules that the log has given a partition, and the calendars that are made of them."""

from collections.abc import Iterable

from ..core.calendar import Calendar
from ..core.hours import Hours
from ..core.schedule import Schedule, open_schedule


class Calendars:
    """Streams with the same hours share one. `saved` is what the checkpoint keeps, by name."""

    def __init__(self, saved: dict[str, bytes]) -> None:
        self._saved = saved
        self.schedules = {name: open_schedule(packed) for name, packed in saved.items()}
        self._made: dict[Hours, Calendar] = {}

    def of(self, hours: Hours) -> Calendar:
        if hours not in self._made:
            self._made[hours] = hours.with_schedule(self.schedules)
        return self._made[hours]

    def update(self, names: frozenset[str], offered: Iterable[Schedule]) -> bool:
        """Keep the latest schedule of each of those names alone. Return whether any is new."""
        kept = {name: each for name, each in self.schedules.items() if name in names}
        for each in offered:
            if each.name in names and each.supersedes(kept.get(each.name)):
                kept[each.name] = each
        has_changed, self.schedules, self._made = kept != self.schedules, kept, {}
        self._saved.clear()
        self._saved.update({name: kept[name].packed for name in sorted(kept)})
        return has_changed
