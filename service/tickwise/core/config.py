"""The TOML configuration: the defaults, and the tables of patterns and of named streams."""

from collections.abc import Collection, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from ..errors import ConfigError
from .hours import HOURS_KEYS, NO_CALENDAR, Hours, check_used, needs_calendars, with_exchange
from .patterns import is_pattern
from .setting_types import Duration
from .setting_types import Symbol as Symbol
from .setting_types import parse_horizon as parse_horizon
from .settings import MAX_DRIVERS as MAX_DRIVERS
from .settings import OF_SIZE, merged
from .settings import StreamSettings as StreamSettings
from .settings import explain_invalid as explain_invalid
from .state_size import MAX_STATE_BYTES
from .tables import Tables
from .toml_file import read_toml

DRIVER_CAPACITY = 8192  # values of one driver, known or waiting
MAX_PATTERNS = 1000
_NAMED = 10  # tables, in one notice


class Config(BaseModel):
    """A whole configuration file. Each table in `streams` holds its changes to the defaults."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    max_clock_skew: Duration = "1m"
    max_streams: int = Field(10_000, ge=1)  # in one partition
    defaults: StreamSettings = StreamSettings()
    streams: dict[Symbol, dict[str, Any]] = {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Tables that clash are let through, since a release that ignored patterns stored them."""
        for name, changes in self.streams.items():
            settings, clash, _ = self.tables.resolve(name)
            try:
                settings = self.defaults.changed(changes) if clash else settings
            except ValidationError as error:
                raise ValueError(explain_invalid(error, "streams", name)) from None
            if "drivers" in changes and name in settings.drivers:
                raise ValueError(f"streams.{name}.drivers: a stream cannot drive itself")
        return self

    def __eq__(self, other: object) -> bool:
        """The order of the tables counts."""
        return isinstance(other, Config) and self.text == other.text

    @cached_property
    def text(self) -> str:
        return self.model_dump_json()

    @cached_property
    def tables(self) -> Tables:
        return Tables(self.defaults, self.streams)

    def settings(self, symbol: str, more_drivers: tuple[str, ...] = ()) -> StreamSettings:
        settings = self.tables.resolve(symbol).settings
        drivers = [d for d in dict.fromkeys(settings.drivers + more_drivers) if d != symbol]
        if tuple(drivers) == settings.drivers:
            return settings
        return settings.changed({"drivers": drivers[:MAX_DRIVERS]})

    def inputs_of(self, symbol: str) -> tuple[str, ...]:
        return self.settings(symbol).inputs

    def settings_by_table(self, names: Collection[str]) -> dict[str, StreamSettings]:
        """Of each table that has one of those settings, or takes one from a pattern."""
        return {
            table: self.tables.resolve(table).settings
            for table in self.streams
            if not self.tables.changes(table).keys().isdisjoint(names)
        }

    def distinct_settings(self) -> list[StreamSettings]:
        """The defaults, and the settings of each table that needs other kernels."""
        own = self.settings_by_table({"models", "multiscale", "horizons"})
        return [self.defaults, *own.values()]

    def has_lateness(self) -> bool:
        own = self.settings_by_table({"lateness"})
        return any(each.hold for each in (self.defaults, *own.values()))

    def own_hours(self) -> dict[str, Hours]:
        """Of each table that does not simply have the defaults'."""
        return {name: each.hours for name, each in self.settings_by_table(HOURS_KEYS).items()}

    def calendars(self) -> frozenset[str]:
        named = (each.calendar for each in (self.defaults.hours, *self.own_hours().values()))
        return frozenset(filter(None, named))

    def all_drivers(self) -> set[str]:
        named = (changes.get("drivers", ()) for changes in self.streams.values())
        return set(self.defaults.drivers).union(*named)

    def unmatched(self, symbols: Iterable[str]) -> list[str]:
        """The tables that apply to none of those symbols."""
        used = {name for symbol in symbols for name in self.tables.of(symbol)}
        return [name for name in self.streams if name not in used]

    def unmatched_notices(self, symbol: str, drivers: Iterable[str]) -> list[str]:
        """For a backtest of one series. A desk's file has tables for many others, so only the
        patterns are named, unless no table at all is for this one.
        """
        own, unmatched = self.tables.of(symbol), self.unmatched([symbol, *drivers])
        if any(map(is_pattern, own)):
            return []
        return describe_unmatched([n for n in unmatched if is_pattern(n) or not own], "series here")

    def with_given(self, symbol: str | None, **flags: Any) -> "Config":
        """With those flags that are not None, for one stream or else as defaults."""
        if not (changes := {name: flag for name, flag in flags.items() if flag is not None}):
            return self
        tables = self.model_dump(mode="json")
        within, name = (tables, "defaults") if symbol is None else (tables["streams"], symbol)
        table = within.get(name, {})
        if "calendar" in changes and ("calendar" in table or table.get("zone") == "UTC"):
            table.pop("zone", None)  # it was filled in, and the user did not ask for it
        within[name] = merged(table, changes)
        config = _checked_hours(tables) if HOURS_KEYS & changes.keys() else make_config(tables)
        return _within_limit(config, self)

    def with_stream(self, symbol: str, **changes: Any) -> "Config":
        streams = self.streams | {symbol: merged(self.streams.get(symbol, {}), changes)}
        return make_config(self.model_dump(mode="json") | {"streams": streams})


def describe_unmatched(names: list[str], what: str = "stream") -> list[str]:
    """One notice, if there are any. The patterns come first, as a slip in one costs the most."""
    if not names:
        return []
    first = sorted(names, key=is_pattern, reverse=True)[:_NAMED]
    listed = ", ".join(f'[streams."{name}"]' for name in first)
    more = f" and {len(names) - _NAMED:,} more" if names[_NAMED:] else ""
    return [f"no {what} matches {listed}{more}"]


def make_config(tables: dict[str, Any]) -> Config:
    """Of any size, since what an earlier release has stored must open."""
    try:
        return Config.model_validate(tables)
    except ValidationError as error:
        raise ConfigError(explain_invalid(error)) from None


def new_config(tables: dict[str, Any]) -> Config:
    """Of tables that a user has written."""
    streams = tables.get("streams")
    if isinstance(streams, dict) and sum(map(is_pattern, map(str, streams))) > MAX_PATTERNS:
        raise ConfigError(f"it has more patterns than the limit of {MAX_PATTERNS:,}")
    config = _within_limit(_checked_hours(tables))
    in_order = {name: _by_key(table) for name, table in config.streams.items()}
    config = make_config(config.model_dump(mode="json") | {"streams": in_order})
    for name in config.streams:
        if clash := config.tables.resolve(name).clash:
            others = " and ".join(f"streams.{each}" for each in config.tables.of(name)[:-1])
            raise ConfigError(f"streams.{name}, with {others}: {clash}")
    return config


def _by_key(table: dict[str, Any]) -> dict[str, Any]:
    """The order of a table's keys means nothing, so it must not make a file new."""
    return {k: _by_key(v) if isinstance(v, dict) else v for k, v in sorted(table.items())}


def _checked_hours(tables: dict[str, Any]) -> Config:
    """With each calendar's own name and zone filled in, and no setting that is of no use."""
    config = make_config(tables)
    if config.calendars():
        streams = {
            name: with_exchange(table, f"streams.{name}", _inherited_calendar(config, name))
            for name, table in config.streams.items()
        }
        defaults = with_exchange(tables.get("defaults", {}), "defaults", None)
        config = make_config(tables | {"defaults": defaults, "streams": streams})
    unused = config.defaults.unused()
    own = (
        (symbol, table, config.settings(symbol).unused())
        for symbol, table in config.streams.items()
        if unused or needs_calendars(table)
    )
    check_used(unused, own)
    return config


def _inherited_calendar(config: Config, name: str) -> str | None:
    calendar = config.defaults.calendar
    for wider in config.tables.of(name)[:-1]:
        calendar = config.streams[wider].get("calendar", calendar)
    return None if calendar == NO_CALENDAR else calendar


def _state_sizes(config: Config) -> dict[str, dict[str, int]]:
    """The parts of a stream's state, for each table that can change their size."""
    own = config.settings_by_table(OF_SIZE)
    sizes = {f"streams.{name}": each.state_sizes for name, each in own.items()}
    return {"defaults": config.defaults.state_sizes} | sizes


def _within_limit(config: Config, before: Config | None = None) -> Config:
    """What was already too large `before` is let through, unless it has grown."""
    earlier = {} if before is None else _state_sizes(before)
    for table, parts in _state_sizes(config).items():
        size, old = sum(parts.values()), earlier.get(table, earlier.get("defaults", {}))
        if size > max(MAX_STATE_BYTES, sum(old.values())):
            raise ConfigError(
                f"{table}: a stream's state would take {size / 1e6:,.0f} MB, and the limit is "
                f"{MAX_STATE_BYTES / 1e6:.0f} MB; lower {max(parts, key=parts.__getitem__)}"
            )
    return config


def load_config(path: Path | str) -> Config:
    return load_config_and_routes(path)[0]


def load_config_and_routes(path: Path | str) -> tuple[Config, Any]:
    """`routes` comes apart, unchecked: only `tickwise route` reads it, and it is never logged."""
    try:
        tables = read_toml(Path(path))
        routes = tables.pop("routes", [])
        return new_config(tables), routes
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
