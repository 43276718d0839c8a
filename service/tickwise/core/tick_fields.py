"""The fields of a tick, each declared once.

The parser, the columns, the OpenAPI schema and a route's `fields` all follow from `Tick`. A number
that the models are to see must also be among their MARKET_FIELDS.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, get_type_hints

from msgspec import Meta, Struct

MAX_SYMBOL = 64
MAX_ID = 128
MAX_VALUE = 1e100  # squares, and sums of them, must stay finite

InputValue = Annotated[float, Meta(ge=-MAX_VALUE, le=MAX_VALUE)]


@dataclass(frozen=True, eq=False)
class Kind:
    """What a field holds. Senders fill some with anything, so those have no `schema` to fail."""

    sent_as: Any
    schema: dict[str, Any] | None = None

    @property
    def is_lenient(self) -> bool:
        """Whether a tick is kept even if this field cannot be read."""
        return self.schema is None


SYMBOL = Kind(str, {"type": "string", "minLength": 1, "maxLength": MAX_SYMBOL})
TIME = Kind(int | float | str, {"type": ["string", "number", "null"]})
NUMBER = Kind(float, {"type": "number"})
ID = Kind(str | int, {"type": ["string", "integer"], "maxLength": MAX_ID})
TIMESTAMP = Kind(int | float | str)
FLAG = Kind(bool)
SIZE = Kind(Annotated[float, Meta(ge=0, le=MAX_VALUE)])
SIDE = Kind(Literal["buy", "sell"])
INPUTS = Kind(dict[str, InputValue])


class Tick(Struct, gc=False):
    """One observation of one symbol. Without a `time`, it takes the log's."""

    symbol: Annotated[str, SYMBOL, "The name of the stream."]
    time: Annotated[int | None, TIME, "RFC 3339, or an epoch."]
    value: Annotated[float, NUMBER, "The number to forecast. Without it, the mid of the quote."]
    known_at: Annotated[int | None, TIME, "When a driver's value became known."] = None
    high: Annotated[float | None, NUMBER, "The high of a bar."] = None
    low: Annotated[float | None, NUMBER, "The low of a bar."] = None
    volume: Annotated[float | None, NUMBER, "The size of a trade, or a bar's volume."] = None
    id: Annotated[str | None, ID, "With a `time`, it makes the tick safe to send again."] = None
    bid: Annotated[float | None, NUMBER, "The best bid."] = None
    ask: Annotated[float | None, NUMBER, "The best ask."] = None
    closed: Annotated[bool | None, FLAG, "True on a candle that is finished."] = None
    ignored: tuple[str, ...] = ()  # lenient fields that were sent, and could not be read
    bid_size: Annotated[float | None, SIZE, "The size at the best bid."] = None
    ask_size: Annotated[float | None, SIZE, "The size at the best ask."] = None
    side: Annotated[str | None, SIDE, "The aggressor of a trade: `buy` or `sell`."] = None
    inputs: Annotated[
        dict[str, float] | None, INPUTS, 'Numbers of your own, such as `{"funding": 0.0001}`.'
    ] = None


class TickField(NamedTuple):
    kind: Kind
    description: str


FIELDS = {
    name: TickField(*hint.__metadata__)
    for name, hint in get_type_hints(Tick, include_extras=True).items()
    if hasattr(hint, "__metadata__")
}
ALIASES = {
    "price": TickField(NUMBER, "Read as `value` where that is absent."),
    "timestamp": TickField(TIMESTAMP, "Read as `time` where that is absent."),
    "ts": TickField(TIMESTAMP, "The same."),
}
SENT_FIELDS = ALIASES | FIELDS
LENIENT = tuple(name for name, field in SENT_FIELDS.items() if field.kind.is_lenient)


def json_schema() -> dict[str, Any]:
    return {
        "title": "Tick",
        "type": "object",
        "required": ["symbol"],
        "anyOf": [{"required": ["value"]}, {"required": ["price"]}, {"required": ["bid", "ask"]}],
        "properties": {
            name: (kind.schema or {}) | {"description": description}
            for name, (kind, description) in (FIELDS | ALIASES).items()
        },
    }
