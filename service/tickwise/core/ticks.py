"""The rules by which a tick is read from JSON, and written as it."""

import json
import re
from collections.abc import Collection
from contextlib import suppress
from operator import attrgetter
from typing import Any

import msgspec
from msgspec.structs import asdict

from tickwise_models.inputs.market import SIDES
from tickwise_models.inputs.registry import MAX_USER_INPUTS

from ..errors import BadTick
from .tick_fields import (
    FIELDS,
    INPUTS,
    LENIENT,
    MAX_ID,
    MAX_SYMBOL,
    MAX_VALUE,
    NUMBER,
    SENT_FIELDS,
    SIDE,
    TIME,
    TIMESTAMP,
    InputValue,
    Kind,
    Tick,
)
from .times import format_time, parse_time

FILE_ID = "file:"  # starts the ids that are derived for the rows of a file
FIRST_TIMESTAMP = 10**17  # 1973; a smaller number under that name is a count of something


def sent_type(names: Collection[str], **options: Any) -> Any:
    """A tick as it is sent, with room for those fields. The others are None."""
    kinds = {name: kind for name, (kind, _) in SENT_FIELDS.items()} | {"tickwise": Kind(Any)}
    fields = [(n, Any if kinds[n].is_lenient else kinds[n].sent_as | None, None) for n in names]
    absent = dict.fromkeys(kinds.keys() - set(names))
    return msgspec.defstruct("SentTick", fields, namespace=absent, gc=False, **options)


SentTick: Any = sent_type([*SENT_FIELDS, "tickwise"])  # the last marks the log's own records

_NUMBERS = [name for name, (kind, _) in FIELDS.items() if kind is NUMBER and name != "value"]
_TIMES = [name for name, (kind, _) in FIELDS.items() if kind is TIME]
_ADDED = [name for name in LENIENT if name in FIELDS]
_sent_numbers, _NO_NUMBERS = attrgetter(*_NUMBERS), (None,) * len(_NUMBERS)
_sent_added, _NONE_ADDED = attrgetter(*_ADDED), (None,) * len(_ADDED)

decode_any = msgspec.json.Decoder(SentTick, strict=False).decode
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
    return read_tick(decode_tick(data))


def tick_from_object(parsed: Any) -> Tick:
    return read_tick(convert_tick(parsed))


def decode_tick(data: bytes) -> SentTick:
    try:
        return decode_any(data)
    except (ValueError, RecursionError):
        return convert_tick(parse_json(bytes(data)))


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


def convert_tick(parsed: Any) -> SentTick:
    if not isinstance(parsed, dict):
        raise BadTick(None, "a tick must be a JSON object")
    fields = {name: parsed[name] for name in SENT_FIELDS if name in parsed}
    for name, value in fields.items():
        if isinstance(value, str) and name not in LENIENT and not _is_unicode(value):
            raise BadTick(name, "it is not valid Unicode")
    try:
        return msgspec.convert(fields, SentTick, strict=False)
    except msgspec.ValidationError as error:
        found = _LOCATION.fullmatch(str(error))
        problem, field = found.groups() if found else (str(error), None)
        symbol = fields.get("symbol")
        known = symbol[:MAX_SYMBOL] if isinstance(symbol, str) else None
        problem = problem.replace(" | null", "").replace("`", "").lower()
        raise BadTick(field, problem, known) from None


def _is_unicode(text: str) -> bool:
    return text.isascii() or not any("\ud800" <= character <= "\udfff" for character in text)


def read_tick(message: SentTick) -> Tick:
    symbol, value, field = message.symbol, message.value, "symbol"
    try:
        if symbol is None:
            raise ValueError("it is missing")
        check_symbol(symbol)
        field = "value"
        if value is None:
            field, value = _other_value(message)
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
    if (numbers := _sent_numbers(message)) != _NO_NUMBERS:
        for name, number in zip(_NUMBERS, numbers, strict=True):
            if number is not None and abs(number) <= MAX_VALUE:
                setattr(tick, name, number)
    if tick.time is None or _sent_added(message) != _NONE_ADDED:
        _read_lenient(message, tick)
    return tick


def _read_lenient(message: SentTick, tick: Tick) -> None:
    for name in LENIENT:
        if (given := getattr(message, name)) is None:
            continue
        try:
            if (kind := SENT_FIELDS[name].kind) is INPUTS:
                _read_inputs(given, tick)
            elif kind is not TIMESTAMP:
                setattr(tick, name, read_lenient(kind, given))
            elif tick.time is None:
                tick.time, tick.ignored = _timestamp(given), ()
        except ValueError:
            tick.ignored += (name,)


def read_lenient(kind: Kind, given: Any) -> Any:
    """A flag, a size or a side. Raises ValueError if it is to be ignored."""
    if kind is not SIDE:
        return msgspec.convert(given, kind.sent_as, strict=False)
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


def _other_value(message: SentTick) -> tuple[str, float]:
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


def tick_to_object(tick: Tick) -> dict[str, Any]:
    """A tick as it is sent, without the fields that it lacks."""
    fields = {name: own for name, own in asdict(tick).items() if own is not None}
    del fields["ignored"]
    for name in _TIMES:
        if name in fields:
            fields[name] = format_time(fields[name])
    for name in tick.ignored:  # so that the worker counts it
        fields[name] = (
            {**(tick.inputs or {}), "": "unreadable"} if name == "inputs" else "unreadable"
        )
    return fields
