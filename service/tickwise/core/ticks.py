"""The tick, and how it is read from and written as JSON."""

import json
import re
from collections.abc import Collection
from contextlib import suppress
from operator import attrgetter
from typing import Annotated, Any

import msgspec
from msgspec import Struct

from tickwise_models.inputs.market import SIDES
from tickwise_models.inputs.registry import MAX_USER_INPUTS

from ..errors import BadTick
from .times import format_time, parse_time

MAX_SYMBOL = 64
MAX_ID = 128
MAX_VALUE = 1e100  # squares, and sums of them, must stay finite
FILE_ID = "file:"  # starts the ids that are derived for the rows of a file
FIRST_TIMESTAMP = 10**17  # 1973; a smaller number under that name is a count of something

Size = Annotated[float, msgspec.Meta(ge=0, le=MAX_VALUE)]
InputValue = Annotated[float, msgspec.Meta(ge=-MAX_VALUE, le=MAX_VALUE)]


class Tick(Struct, gc=False):
    """One observation of one symbol. Without a `time`, it takes the log's."""

    symbol: str
    time: int | None
    value: float
    known_at: int | None = None
    high: float | None = None
    low: float | None = None
    volume: float | None = None
    id: str | None = None
    bid: float | None = None
    ask: float | None = None
    closed: bool | None = None
    ignored: tuple[str, ...] = ()  # optional fields that were sent, and could not be read
    bid_size: float | None = None
    ask_size: float | None = None
    side: str | None = None
    inputs: dict[str, float] | None = None


class Message(Struct, gc=False):
    """A tick as it is sent."""

    symbol: str | None = None
    time: int | float | str | None = None
    value: float | None = None
    price: float | None = None
    bid: float | None = None
    ask: float | None = None
    high: float | None = None
    low: float | None = None
    volume: float | None = None
    id: str | int | None = None
    known_at: int | float | str | None = None
    # Senders fill these with anything, so one that cannot be read costs no tick.
    timestamp: Any = None
    ts: Any = None
    closed: Any = None
    bid_size: Any = None
    ask_size: Any = None
    side: Any = None
    inputs: Any = None


_OPTIONAL = ("timestamp", "ts", "closed", "bid_size", "ask_size", "side", "inputs")
_added_fields = attrgetter(*_OPTIONAL[2:])

_decode = msgspec.json.Decoder(Message, strict=False).decode
_LOCATION = re.compile(r"(.*) - at `\$\.(\w+).*", re.DOTALL)


def are_symbols(texts: list[str]) -> bool:
    fit = max(map(len, texts), default=0) <= MAX_SYMBOL
    return fit and "".join(texts).isprintable() and all(map(str.strip, texts))


def are_inputs(names: Collection[str]) -> bool:
    return len(names) <= MAX_USER_INPUTS and are_symbols(list(names))


def check_symbol(symbol: str) -> str:
    if not are_symbols([symbol]):
        raise ValueError(f"a symbol is printable text of 1 to {MAX_SYMBOL} characters")
    return symbol


def parse_tick(data: bytes) -> Tick:
    """Read one tick from JSON, or raise BadTick."""
    try:
        message = _decode(data)
    except (ValueError, RecursionError):
        return tick_from_object(parse_json(data))
    return tick_from_message(message)


def parse_json(data: bytes) -> Any:
    """The slow, forgiving way: it reads Python's NaN, so that the error can name the field."""
    try:
        return json.loads(data.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise BadTick(None, "it is not UTF-8 text") from None
    except RecursionError:
        raise BadTick(None, "it is nested too deeply") from None
    except ValueError as error:
        problem = f"it is not valid JSON: {error}" if data.strip() else "it is empty"
        raise BadTick(None, problem) from None


def tick_from_object(parsed: Any) -> Tick:
    if not isinstance(parsed, dict):
        raise BadTick(None, "a tick must be a JSON object")
    fields = {name: parsed[name] for name in Message.__struct_fields__ if name in parsed}
    for name, value in fields.items():
        if isinstance(value, str) and name not in _OPTIONAL and not _is_unicode(value):
            raise BadTick(name, "it is not valid Unicode")
    try:
        return tick_from_message(msgspec.convert(fields, Message, strict=False))
    except msgspec.ValidationError as error:
        found = _LOCATION.fullmatch(str(error))
        problem, field = found.groups() if found else (str(error), None)
        symbol = fields.get("symbol")
        known = symbol[:MAX_SYMBOL] if isinstance(symbol, str) else None
        problem = problem.replace(" | null", "").replace("`", "").lower()
        raise BadTick(field, problem, known) from None


def _is_unicode(text: str) -> bool:
    return text.isascii() or not any("\ud800" <= character <= "\udfff" for character in text)


def tick_from_message(message: Message) -> Tick:
    symbol, value, field = message.symbol, message.value, "symbol"
    try:
        if symbol is None:
            raise ValueError("it is missing")
        check_symbol(symbol)
        field = "value"
        if value is None:
            field, value = other_value(message)
        if not -MAX_VALUE <= value <= MAX_VALUE:
            raise ValueError(f"it must be a finite number within ±{MAX_VALUE:g}, not {value}")
        field = "time"
        tick = Tick(symbol, None if message.time is None else parse_time(message.time), value)
        if message.known_at is not None:
            field = "known_at"
            tick.known_at = parse_time(message.known_at)
        if message.id is not None:
            field, tick.id = "id", str(message.id)
            if len(tick.id) > MAX_ID:
                raise ValueError(f"it is longer than {MAX_ID} characters")
    except ValueError as error:
        raise BadTick(field, str(error), None if field == "symbol" else symbol) from None
    if message.high is not None or message.low is not None or message.volume is not None:
        tick.high, tick.low = _finite(message.high), _finite(message.low)
        tick.volume = _finite(message.volume)
    if message.bid is not None or message.ask is not None:
        tick.bid, tick.ask = _finite(message.bid), _finite(message.ask)
    if tick.time is None or _added_fields(message) != (None,) * 5:
        _read_optional(message, tick)
    return tick


def _read_optional(message: Message, tick: Tick) -> None:
    for name in _OPTIONAL:
        if (given := getattr(message, name)) is None:
            continue
        try:
            if name == "closed":
                tick.closed = msgspec.convert(given, bool, strict=False)
            elif name == "side":
                tick.side = _side(given)
            elif name == "inputs":
                _read_inputs(given, tick)
            elif name.endswith("_size"):
                setattr(tick, name, msgspec.convert(given, Size, strict=False))
            elif tick.time is None:
                tick.time, tick.ignored = _timestamp(given), ()
        except ValueError:
            tick.ignored += (name,)


def _side(given: Any) -> str:
    if not (isinstance(given, str) and given.lower() in SIDES):
        raise ValueError("it is not a side")
    return given.lower()


def _read_inputs(given: Any, tick: Tick) -> None:
    """Those that can be read are kept, even if it then raises ValueError for the others."""
    if not isinstance(given, dict):
        raise ValueError("it is not an object")
    sent = {name: value for name, value in given.items() if value is not None}
    inputs: dict[str, float] = {}
    for name, value in sent.items():
        if len(inputs) < MAX_USER_INPUTS and isinstance(name, str) and are_symbols([name]):
            with suppress(ValueError):
                inputs[name] = msgspec.convert(value, InputValue, strict=False)
    tick.inputs = inputs or None
    if len(inputs) < len(sent):
        raise ValueError("some are left out")


def _timestamp(given: Any) -> int:
    if type(given) not in (int, float, str):
        raise ValueError("it is not a time")
    time, is_date = parse_time(given), isinstance(given, str) and given[4:5] == "-"
    if time < FIRST_TIMESTAMP and not is_date:
        raise ValueError("it is too small for an epoch")
    return time


def other_value(message: Message) -> tuple[str, float]:
    """The value of a tick that has no `value`, and the field to blame if it is out of range."""
    if message.price is not None:
        return "price", message.price
    bid, ask = message.bid, message.ask
    if bid is None and ask is None:
        raise BadTick("value", "it is missing: send value, price, or bid and ask", message.symbol)
    if bid is None or ask is None:
        raise BadTick("bid" if bid is None else "ask", "a mid needs both sides", message.symbol)
    if min(bid, ask) == 0 < max(bid, ask):  # how feeds mark an empty side; the mid would halve
        raise BadTick("ask" if bid else "bid", "it is zero, so there is no mid", message.symbol)
    return "ask" if abs(bid) <= MAX_VALUE else "bid", (bid + ask) / 2


def _finite(optional: float | None) -> float | None:
    return optional if optional is not None and abs(optional) <= MAX_VALUE else None


def tick_to_object(tick: Tick) -> dict[str, Any]:
    """A tick as it is sent, without the fields that it lacks."""
    fields: dict[str, Any] = {"symbol": tick.symbol}
    if tick.time is not None:
        fields["time"] = format_time(tick.time)
    fields["value"] = tick.value
    if tick.known_at is not None:
        fields["known_at"] = format_time(tick.known_at)
    for name in ("high", "low", "volume", "id", "bid", "ask", *_OPTIONAL[2:]):
        if (optional := getattr(tick, name)) is not None:
            fields[name] = optional
    for name in tick.ignored:  # so that the worker counts it
        fields[name] = (
            {**(tick.inputs or {}), "": "unreadable"} if name == "inputs" else "unreadable"
        )
    return fields
