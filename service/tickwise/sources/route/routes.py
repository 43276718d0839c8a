"""The `[[routes]]` tables: which topics to copy, and where their records keep each field."""

import re
from typing import Annotated, Any, Literal, Self, TypeAlias
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    ValidationError,
    create_model,
    model_validator,
)

from tickwise_models.inputs.registry import MAX_USER_INPUTS

from ...core.config import Symbol, explain_invalid
from ...core.tick_fields import ALIASES, FIELDS
from ...errors import ConfigError
from .decoding.values import TIME_TYPES

Wanted: TypeAlias = str | bool | int | float


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'{name!r} is not a zone like "UTC" or "America/Sao_Paulo"') from None
    return name


def _check_type(name: str) -> str:
    if not (name in TIME_TYPES or re.fullmatch(r"(decimal|scaled)\(-?[0-9]{1,2}\)", name)):
        known = ", ".join(TIME_TYPES)
        raise ValueError(f"{name!r} is not a type: write decimal(2), scaled(2), {known}")
    return name


def _several(given: Any) -> Any:
    if given == []:
        raise ValueError("the list is empty")
    return given if isinstance(given, list | tuple) else [given]


def _choices(given: Any) -> Any:
    if not all(isinstance(choice, Wanted) for choice in _several(given)):
        raise ValueError("give text, a number, true or false, or a list of those")
    return _several(given)


def _by_path(table: Any) -> Any:
    """TOML reads a dotted key that has no quotes as tables within tables."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for name, value in table.items():
        if isinstance(value, dict) and value:
            flat |= {f"{name}.{path}": inner for path, inner in _by_path(value).items()}
        else:
            flat[name] = value
    return flat


FieldPath = Annotated[str, Field(min_length=1)]
Paths = Annotated[tuple[FieldPath, ...], BeforeValidator(_several)]
Choices = Annotated[tuple[Wanted, ...], BeforeValidator(_choices)]
TypeName = Annotated[str, AfterValidator(_check_type)]


# A dotted path, or several to try, for each field that does not go by Tickwise's name. A tick's id
# is its record's place in the topic.
_PATHS: dict[str, Any] = {name: (Paths | None, None) for name in FIELDS if name != "id"}
_PATHS["inputs"] = dict[Symbol, Paths], Field({}, max_length=MAX_USER_INPUTS)  # by name
Fields: Any = create_model("Fields", __config__=ConfigDict(extra="forbid", frozen=True), **_PATHS)


class Route(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    topic: str = Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")
    fields: Annotated[Any, GetPydanticSchema(lambda _, schema_of: schema_of(Fields))] = Fields()
    symbol: Symbol | None = None
    symbol_from_key: bool = False
    rename: dict[str, Symbol] = {}
    sides: dict[str, Literal["buy", "sell"]] = {}  # by the source's own word for each
    zone: Annotated[str, AfterValidator(_check_zone)] | None = None
    array: FieldPath | None = None
    format: Literal["json", "avro", "protobuf"] = "json"
    key_field: FieldPath | None = None  # where the symbol is, in a key that has several fields
    where: Annotated[dict[FieldPath, Choices], BeforeValidator(_by_path)] = {}
    types: Annotated[dict[FieldPath, TypeName], BeforeValidator(_by_path)] = {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(map(bool, (self.symbol, self.symbol_from_key, self.fields.symbol))) > 1:
            raise ValueError("give only one of symbol, symbol_from_key and fields.symbol")
        if self.key_field and not self.symbol_from_key:
            raise ValueError("key_field needs symbol_from_key = true")
        if unread := sorted(self.types.keys() - self.all_paths()):
            raise ValueError(f"types: {unread[0]!r} is not a path that the route reads")
        return self

    def tick_paths(self) -> dict[str, tuple[str, ...]]:
        """Where to look for each field of a tick, the inputs that the route names aside."""
        fields = self.fields
        paths = {name: given or (name,) for name, given in fields if name != "inputs"}
        paths |= {name: (name,) for name in (*ALIASES, "inputs")}
        # Where the route says what the value is, a stray "price" or "bid" must not stand in.
        if fields.value:
            for name in ("price", *(side for side in ("bid", "ask") if not getattr(fields, side))):
                del paths[name]
        elif fields.bid or fields.ask:
            del paths["price"], paths["value"]
        return paths

    def all_paths(self) -> set[str]:
        groups = [*self.tick_paths().values(), *self.fields.inputs.values(), self.where]
        return {path for group in groups for path in group} | set(filter(None, [self.array]))


def make_route(table: dict[str, Any]) -> Route:
    if "topic" not in table:
        raise ConfigError("topic: it is missing")
    try:
        return Route.model_validate(table)
    except ValidationError as error:
        raise ConfigError(explain_invalid(error)) from None


def make_routes(tables: Any, file: str) -> list[Route]:
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        raise ConfigError(f"{file}: routes: write each route as a [[routes]] table")
    routes: list[Route] = []
    for number, table in enumerate(tables, 1):
        try:
            route = make_route(table)
            if any(route.topic == earlier.topic for earlier in routes):
                raise ConfigError(f"topic: {route.topic} has a route already")
        except ConfigError as error:
            raise ConfigError(f"{file}: route {number}: {error}") from None
        routes.append(route)
    return routes
