"""The TOML configuration: the defaults, and the settings of named streams."""

import dataclasses
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from tickwise_models.inputs.registry import MAX_USER_INPUTS
from tickwise_models.options import (
    EsnOptions,
    FuzzyOptions,
    ModelName,
    Options,
    RidgeOptions,
    Transform,
)
from tickwise_models.options.msed import MultiscaleOptions
from tickwise_models.options.tree import TreeOptions
from tickwise_models.options.tsk import TskOptions

from ..errors import ConfigError
from .hours import HOURS_KEYS, Hours, check_used, needs_calendars, why_unused, with_exchange
from .setting_types import (
    CalendarName,
    Delay,
    Duration,
    GivenHorizon,
    InputName,
    Lateness,
    Levels,
    Models,
    Sessions,
    Zone,
)
from .setting_types import Symbol as Symbol
from .setting_types import parse_horizon as parse_horizon
from .state_size import MAX_STATE_BYTES, state_bytes
from .times import parse_duration
from .toml_file import read_toml

MAX_DRIVERS = 32
_QUICK_STATE_BYTES = 2**20
DRIVER_CAPACITY = 8192  # values of one driver, known or waiting

# These can change under a stream that has already learned. The rest shape what it learns.
IN_PLACE = frozenset(
    {"level", "history", "stale_after", "max_delay", "delay", "max_age"}
    | {"lateness", "candles", "horizons", "quantiles", "fee", "inputs", "drivers"}
    | HOURS_KEYS
)
_SIZING = frozenset(
    {"models", "multiscale", "lags", "horizons", "drivers", "inputs", "fuzzy", "esn", "tsk", "msed"}
)


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class StreamSettings(_Table):
    """All the settings of one symbol. `delay` and `max_age` apply where it is a driver."""

    models: Models = Options.models
    drivers: tuple[Symbol, ...] = Field((), max_length=MAX_DRIVERS)
    transform: Transform = Options.transform
    interval: Duration | None = None
    level: float = Options.level
    warmup: int = Options.warmup
    lags: int = Options.lags
    antecedent: Literal["volatility", "volatility+drivers", "levels"] = Options.antecedent
    history: int = Field(5000, ge=1, le=1_000_000)
    stale_after: Duration | None = None
    max_delay: Delay | None = None
    lateness: Lateness = "0s"
    zone: Zone = "UTC"
    session: Sessions = None
    # These are written only where they are set, since an earlier release refuses their names.
    calendar: CalendarName = Field(None, exclude_if=lambda name: name is None)
    align: Literal["midnight", "open"] = Field("midnight", exclude_if=lambda to: to == "midnight")
    candles: bool = False
    horizons: tuple[GivenHorizon, ...] = ()
    quantiles: Levels = Options.quantiles
    fee: float = Options.fee
    inputs: tuple[InputName, ...] = Field((), max_length=MAX_USER_INPUTS)
    delay: Duration | None = None
    max_age: Duration | None = None
    fuzzy: FuzzyOptions = FuzzyOptions()
    esn: EsnOptions = EsnOptions()
    tree: TreeOptions = TreeOptions()
    tsk: TskOptions = TskOptions()
    ridge: RidgeOptions = RidgeOptions()
    multiscale: bool = False
    msed: MultiscaleOptions = MultiscaleOptions()

    @model_validator(mode="after")
    def _check(self) -> Self:
        _ = self.options
        if len(set(self.drivers)) != len(self.drivers):
            raise ValueError("drivers names a symbol twice")
        if self.interval is not None and not parse_duration(self.interval):
            raise ValueError("interval must be longer than zero")
        if self.candles and self.interval is None:
            raise ValueError("candles needs an interval, which is the length of one")
        return self

    @cached_property
    def is_slow(self) -> bool:
        """Whether a step can take a millisecond: its time grows with the size of the state."""
        sizes = state_bytes(self.options, len(self.drivers) + len(self.inputs))
        return self.options.refits or sum(sizes.values()) > _QUICK_STATE_BYTES

    @cached_property
    def options(self) -> Options:
        names = [field.name for field in dataclasses.fields(Options)]
        given = {name: getattr(self, name) for name in names}
        given["horizons"] = tuple(map(parse_horizon, self.horizons))
        return Options(**given)

    @cached_property
    def hours(self) -> Hours:
        return Hours(self.zone, self.calendar, self.session, self.align)

    def unused(self) -> dict[str, str]:
        """The settings that can have no effect, each with the reason."""
        interval = None if self.interval is None else parse_duration(self.interval)
        return why_unused(self.hours, interval, self.candles)

    @cached_property
    def text(self) -> str:
        return self.model_dump_json()

    def conflicts(self, wanted: "StreamSettings", *, keep_drivers: bool = False) -> list[str]:
        """The settings that differ and cannot change in place."""
        # Rules would merge without one of their coordinates, and have no centre on a new level.
        has, wants = set(self.drivers), set(wanted.drivers)
        keep_drivers |= self.antecedent == "volatility+drivers" and not has <= wants
        keep_drivers |= self.antecedent == "levels" and has != wants
        in_place = IN_PLACE - {"drivers"} if keep_drivers else IN_PLACE
        unused = set(get_args(ModelName)) - set(self.models)  # a model's options bear its name
        if not self.multiscale:
            unused.add("msed")
        names = [name for name in StreamSettings.model_fields if name not in in_place | unused]
        return [name for name in names if getattr(self, name) != getattr(wanted, name)]

    def adjusted(self, wanted: "StreamSettings", *, keep_drivers: bool = False) -> "StreamSettings":
        """These settings, with those that can change in place taken from `wanted`."""
        names = IN_PLACE if wanted.interval == self.interval else IN_PLACE - {"candles"}
        names -= set(self.conflicts(wanted, keep_drivers=keep_drivers))
        return _changed(self, {name: getattr(wanted, name) for name in names})


@lru_cache(maxsize=1024)
def settings_from_text(text: str) -> StreamSettings:
    return StreamSettings.model_validate_json(text)


def _merged(table: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A model's table is changed option by option."""
    merged = dict(table)
    for name, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(name), dict)
        merged[name] = merged[name] | value if both_tables else value
    return merged


def _changed(settings: StreamSettings, changes: dict[str, Any]) -> StreamSettings:
    if not changes:
        return settings
    return StreamSettings.model_validate(_merged(settings.model_dump(mode="json"), changes))


class Config(_Table):
    """A whole configuration file. Each table in `streams` holds its changes to the defaults."""

    max_clock_skew: Duration = "1m"
    max_streams: int = Field(10_000, ge=1)  # in one partition
    defaults: StreamSettings = StreamSettings()
    streams: dict[Symbol, dict[str, Any]] = {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        drivers: dict[str, tuple[str, ...]] = {}  # by a table's text, since many are the same
        for symbol, changes in self.streams.items():
            try:
                if (text := repr(changes)) not in drivers:
                    drivers[text] = _changed(self.defaults, changes).drivers
            except ValidationError as error:
                raise ValueError(explain_invalid(error, "streams", symbol)) from None
            if "drivers" in changes and symbol in drivers[text]:
                raise ValueError(f"streams.{symbol}.drivers: a stream cannot drive itself")
        return self

    def settings(self, symbol: str, more_drivers: tuple[str, ...] = ()) -> StreamSettings:
        settings = _changed(self.defaults, self.streams.get(symbol, {}))
        drivers = [d for d in dict.fromkeys(settings.drivers + more_drivers) if d != symbol]
        if tuple(drivers) == settings.drivers:
            return settings
        return _changed(settings, {"drivers": drivers[:MAX_DRIVERS]})

    def inputs_of(self, symbol: str) -> tuple[str, ...]:
        return self.settings(symbol).inputs

    def distinct_settings(self) -> list[StreamSettings]:
        """The defaults, and the settings of each stream that needs other kernels."""
        names = {"models", "multiscale", "horizons"}
        own = [symbol for symbol, table in self.streams.items() if names & table.keys()]
        return [self.defaults, *map(self.settings, own)]

    def latenesses(self) -> tuple[int, dict[str, int]]:
        """The default, and that of each symbol that has its own."""
        own = (symbol for symbol, table in self.streams.items() if "lateness" in table)
        by_symbol = {symbol: parse_duration(self.settings(symbol).lateness) for symbol in own}
        return parse_duration(self.defaults.lateness), by_symbol

    def own_hours(self) -> dict[str, Hours]:
        """Of each symbol that does not simply have the defaults'."""
        found, by_text = {}, {}
        for symbol, table in self.streams.items():
            if own := {name: table[name] for name in sorted(HOURS_KEYS & table.keys())}:
                if (text := repr(own)) not in by_text:
                    by_text[text] = _changed(self.defaults, own).hours
                found[symbol] = by_text[text]
        return found

    def calendars(self) -> frozenset[str]:
        named = (each.calendar for each in (self.defaults.hours, *self.own_hours().values()))
        return frozenset(filter(None, named))

    def all_drivers(self) -> set[str]:
        named = (changes.get("drivers", ()) for changes in self.streams.values())
        return set(self.defaults.drivers).union(*named)

    def with_given(self, symbol: str | None, **flags: Any) -> "Config":
        """With those flags that are not None, for one stream or else as defaults."""
        if not (changes := {name: flag for name, flag in flags.items() if flag is not None}):
            return self
        tables = self.model_dump(mode="json")
        within, name = (tables, "defaults") if symbol is None else (tables["streams"], symbol)
        table = within.get(name, {})
        if "calendar" in changes and ("calendar" in table or table.get("zone") == "UTC"):
            table.pop("zone", None)  # it was filled in, and the user did not ask for it
        within[name] = _merged(table, changes)
        config = _checked_hours(tables) if HOURS_KEYS & changes.keys() else make_config(tables)
        return _within_limit(config, self)

    def with_stream(self, symbol: str, **changes: Any) -> "Config":
        streams = self.streams | {symbol: _merged(self.streams.get(symbol, {}), changes)}
        return make_config(self.model_dump(mode="json") | {"streams": streams})


def explain_invalid(error: ValidationError, *prefix: str) -> str:
    """Pydantic's first complaint, as one line that says where it is."""
    first = error.errors(include_url=False, include_context=False)[0]
    where = ".".join([*prefix, *(str(part) for part in first["loc"] if isinstance(part, str))])
    if first["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        return f"{where}: there is no such setting"
    problem = first["msg"].removeprefix("Value error, ")
    if first["type"] != "value_error":
        problem = f"{problem[0].lower()}{problem[1:]}, not {first['input']!r:.60}"
    return f"{where}: {problem}" if where else problem


def make_config(tables: dict[str, Any]) -> Config:
    """Of any size, since what an earlier release has stored must open."""
    try:
        return Config.model_validate(tables)
    except ValidationError as error:
        raise ConfigError(explain_invalid(error)) from None


def new_config(tables: dict[str, Any]) -> Config:
    """Of tables that a user has written."""
    return _within_limit(_checked_hours(tables))


def _checked_hours(tables: dict[str, Any]) -> Config:
    """With each calendar's own name and zone filled in, and no setting that is of no use."""
    config = make_config(tables)
    if config.calendars():
        inherited, defaults = config.defaults.calendar, tables.get("defaults", {})
        streams = {
            symbol: with_exchange(table, f"streams.{symbol}", inherited)
            for symbol, table in config.streams.items()
        }
        defaults = with_exchange(defaults, "defaults", None)
        config = make_config(tables | {"defaults": defaults, "streams": streams})
    unused = config.defaults.unused()
    own = (
        (symbol, table, config.settings(symbol).unused())
        for symbol, table in config.streams.items()
        if unused or needs_calendars(table)
    )
    check_used(unused, own)
    return config


def _state_sizes(config: Config) -> dict[str, dict[str, int]]:
    """The parts of a stream's state, for each table that can change their size."""

    def parts(changes: dict[str, Any]) -> dict[str, int]:
        settings = _changed(config.defaults, changes)
        return state_bytes(settings.options, len(settings.drivers) + len(settings.inputs))

    sizes, by_text = {"defaults": parts({})}, {}
    for symbol, changes in config.streams.items():
        if sizing := {name: changes[name] for name in _SIZING & changes.keys()}:
            if (text := repr(sizing)) not in by_text:
                by_text[text] = parts(sizing)
            sizes[f"streams.{symbol}"] = by_text[text]
    return sizes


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
