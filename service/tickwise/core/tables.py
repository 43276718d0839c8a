"""Which of a configuration's tables apply to a symbol, and the settings that they give it.

They apply key by key: the defaults, the patterns that match in the file's order, then its own.
"""

from functools import reduce
from typing import Any, NamedTuple

from pydantic import ValidationError

from .patterns import is_pattern, matcher
from .settings import StreamSettings, explain_invalid, merged
from .state_size import MAX_STATE_BYTES

_MOST_COMBINATIONS = 50_000  # that are remembered


class Resolved(NamedTuple):
    """Tables that are each sound can clash. The first are then left out, until the rest agree."""

    settings: StreamSettings
    clash: str | None = None  # why
    left_out: int = 0


class Tables:
    def __init__(self, defaults: StreamSettings, tables: dict[str, dict[str, Any]]) -> None:
        self._tables, self.patterns = tables, list(filter(is_pattern, tables))
        self._matchers = [(name, matcher(name)) for name in self.patterns]
        self._texts = {name: repr(table) for name, table in tables.items()}  # many are the same
        self._defaults, self._resolved = defaults, dict[tuple[str, ...], Resolved]()

    def of(self, symbol: str) -> list[str]:
        """Their names, in order. Of a pattern's own name: the wider patterns, then itself."""
        names = [name for name, matches in self._matchers if name != symbol and matches(symbol)]
        return [*names, symbol] if symbol in self._tables else names

    def changes(self, symbol: str) -> dict[str, Any]:
        return reduce(merged, (self._tables[name] for name in self.of(symbol)), {})

    def resolve(self, symbol: str) -> Resolved:
        return self._resolve(self.of(symbol))

    def describe_clash(self, symbol: str) -> str | None:
        names = self.of(symbol)
        _, clash, left_out = self._resolve(names)
        if clash is None:
            return None
        return (
            f"the tables {_listed(names)} clash on it ({clash}), so it goes without "
            f"{_listed(names[:left_out])}"
        )

    def _resolve(self, names: list[str]) -> Resolved:
        if not names:
            return Resolved(self._defaults)
        key = tuple(map(self._texts.__getitem__, names))
        if key not in self._resolved:
            if len(self._resolved) >= _MOST_COMBINATIONS:
                self._resolved.clear()
            try:
                found = Resolved(self._combine([self._tables[name] for name in names]))
            except ValueError as error:
                why = explain_invalid(error) if isinstance(error, ValidationError) else str(error)
                rest = self._resolve(names[1:])
                found = Resolved(rest.settings, why, 1 + rest.left_out)
            self._resolved[key] = found
        return self._resolved[key]

    def _combine(self, tables: list[dict[str, Any]]) -> StreamSettings:
        settings = self._defaults.changed(reduce(merged, tables))
        if len(tables) > 1:
            if (size := sum(settings.state_sizes.values())) > MAX_STATE_BYTES:
                raise ValueError(f"its state would take {size / 1e6:,.0f} MB")
            zones = [table.get("zone") for table in tables if "calendar" in table]
            if settings.calendar and zones and zones[-1] not in (None, settings.zone):
                raise ValueError(f"its zone would not be that of the calendar {settings.calendar}")
        return settings


def _listed(names: list[str]) -> str:
    return " and ".join(f'"{name}"' for name in names)
