"""The `[[routes]]` tables: which topics to copy, and where their records keep each field."""

from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from tickwise_models.inputs.registry import MAX_USER_INPUTS

from ...core.config import Symbol, explain_invalid
from ...errors import ConfigError


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'{name!r} is not a zone like "UTC" or "America/Sao_Paulo"') from None
    return name


FieldPath = Annotated[str, Field(min_length=1)]


class Fields(BaseModel):
    """A dotted path for each field that does not go by Tickwise's own name."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    symbol: FieldPath | None = None
    time: FieldPath | None = None
    value: FieldPath | None = None
    bid: FieldPath | None = None
    ask: FieldPath | None = None
    bid_size: FieldPath | None = None
    ask_size: FieldPath | None = None
    side: FieldPath | None = None
    closed: FieldPath | None = None
    high: FieldPath | None = None
    low: FieldPath | None = None
    volume: FieldPath | None = None
    known_at: FieldPath | None = None
    inputs: dict[Symbol, FieldPath] = Field({}, max_length=MAX_USER_INPUTS)  # by name


class Route(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    topic: str = Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")
    fields: Fields = Fields()
    symbol: Symbol | None = None
    symbol_from_key: bool = False
    rename: dict[str, Symbol] = {}
    sides: dict[str, Literal["buy", "sell"]] = {}  # by the source's own word for each
    zone: Annotated[str, AfterValidator(_check_zone)] | None = None
    array: FieldPath | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(map(bool, (self.symbol, self.symbol_from_key, self.fields.symbol))) > 1:
            raise ValueError("give only one of symbol, symbol_from_key and fields.symbol")
        return self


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
