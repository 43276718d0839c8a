"""The settings of one stream. Each is declared here once, with how it can change."""

import dataclasses
from enum import Enum, auto
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, Self, get_args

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

from .hours import Hours, why_unused
from .setting_types import (
    CalendarName,
    Delay,
    Duration,
    Expiry,
    GivenHorizon,
    InputName,
    Lateness,
    Levels,
    Models,
    Sessions,
    Symbol,
    Zone,
    parse_horizon,
)
from .state_size import state_bytes
from .times import parse_duration

MAX_DRIVERS = 32
MAX_HISTORY = 1_000_000  # steps
_QUICK_STATE_BYTES = 2**20


class Trait(Enum):
    LIVE = auto()  # it can change under a stream that has learned; any other shapes what is learned
    SIZING = auto()  # it changes the size of the state


LIVE, SIZING = Trait.LIVE, Trait.SIZING


def _if_set(default: Any) -> Any:
    """A setting that is written only where it is set, since an earlier release refuses its name."""
    return Field(default, exclude_if=lambda value: value == default)


class StreamSettings(BaseModel):
    """All the settings of one symbol. `delay` and `max_age` apply where it is a driver."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    models: Annotated[Models, SIZING] = Options.models
    drivers: Annotated[tuple[Symbol, ...], LIVE, SIZING] = Field((), max_length=MAX_DRIVERS)
    transform: Transform = Options.transform
    interval: Duration | None = None
    level: Annotated[float, LIVE] = Options.level
    warmup: int = Options.warmup
    lags: Annotated[int, SIZING] = Options.lags
    antecedent: Literal["volatility", "volatility+drivers", "levels"] = Options.antecedent
    history: Annotated[int, LIVE] = Field(5000, ge=1, le=MAX_HISTORY)
    stale_after: Annotated[Duration | None, LIVE] = None
    max_delay: Annotated[Delay | None, LIVE] = None
    expire_after: Annotated[Expiry, LIVE] = _if_set(None)
    lateness: Annotated[Lateness, LIVE] = "0s"
    zone: Annotated[Zone, LIVE] = "UTC"
    session: Annotated[Sessions, LIVE] = None
    calendar: Annotated[CalendarName, LIVE] = _if_set(None)
    align: Annotated[Literal["midnight", "open"], LIVE] = _if_set("midnight")
    candles: Annotated[bool, LIVE] = False
    horizons: Annotated[tuple[GivenHorizon, ...], LIVE, SIZING] = ()
    quantiles: Annotated[Levels, LIVE] = Options.quantiles
    fee: Annotated[float, LIVE] = Options.fee
    inputs: Annotated[tuple[InputName, ...], LIVE, SIZING] = Field((), max_length=MAX_USER_INPUTS)
    delay: Annotated[Duration | None, LIVE] = None
    max_age: Annotated[Duration | None, LIVE] = None
    fuzzy: Annotated[FuzzyOptions, SIZING] = FuzzyOptions()
    esn: Annotated[EsnOptions, SIZING] = EsnOptions()
    tree: TreeOptions = TreeOptions()
    tsk: Annotated[TskOptions, SIZING] = TskOptions()
    ridge: RidgeOptions = RidgeOptions()
    multiscale: Annotated[bool, SIZING] = False
    msed: Annotated[MultiscaleOptions, SIZING] = MultiscaleOptions()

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
        return self.options.refits or sum(self.state_sizes.values()) > _QUICK_STATE_BYTES

    @cached_property
    def state_sizes(self) -> dict[str, int]:
        """In bytes, by the settings that each part grows with."""
        return state_bytes(self.options, len(self.drivers) + len(self.inputs))

    @cached_property
    def options(self) -> Options:
        names = [field.name for field in dataclasses.fields(Options)]
        given = {name: getattr(self, name) for name in names}
        given["horizons"] = tuple(map(parse_horizon, self.horizons))
        return Options(**given)

    @cached_property
    def hold(self) -> int:
        """Its `lateness`, in nanoseconds."""
        return parse_duration(self.lateness)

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
        return self.changed({name: getattr(wanted, name) for name in names})

    def changed(self, changes: dict[str, Any]) -> "StreamSettings":
        if not changes:
            return self
        return StreamSettings.model_validate(merged(self.model_dump(mode="json"), changes))

    def values_of(self, names: list[str]) -> dict[str, Any]:
        """As a table would have them."""
        return self.model_dump(mode="json", include=set(names)) if names else {}


def _having(trait: Trait) -> frozenset[str]:
    fields = StreamSettings.model_fields
    return frozenset(name for name, field in fields.items() if trait in field.metadata)


IN_PLACE, OF_SIZE = _having(LIVE), _having(SIZING)


@lru_cache(maxsize=1024)
def settings_from_text(text: str) -> StreamSettings:
    return StreamSettings.model_validate_json(text)


def merged(table: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A model's table is changed option by option."""
    result = dict(table)
    for name, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(result.get(name), dict)
        result[name] = result[name] | value if both_tables else value
    return result


def explain_invalid(error: ValidationError, *prefix: str) -> str:
    """Pydantic's first complaint, as one line that says where it is."""
    first = error.errors(include_url=False, include_context=False)[0]
    where = ".".join([*prefix, *(str(part) for part in first["loc"] if isinstance(part, str))])
    if first["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        return f"{where}: there is no such setting{_hint(where, first['input'])}"
    problem = first["msg"].removeprefix("Value error, ")
    if first["type"] == "tuple_type":
        problem = "it should be a list in brackets"
    if first["type"] != "value_error":
        problem = f"{problem[0].lower()}{problem[1:]}, not {first['input']!r:.60}"
    return f"{where}: {problem}" if where else problem


def _hint(where: str, given: Any) -> str:
    if where.endswith((".max_streams", ".max_clock_skew")):
        return " here; put it at the top of the file, before any table"
    is_name = where.startswith("streams.") and isinstance(given, dict)
    if is_name and not (name := where.removeprefix("streams.")).rpartition(".")[2].islower():
        return f'; if that is a symbol, write [streams."{name}"]'
    return ""
