"""Reads and writes many ticks at once.

Each record is decoded once. Fields that have their usual form are then taken a column at a time,
and any other tick is left to `read_tick`, which has all the rules and the words for each error.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from types import GenericAlias
from typing import Any, NamedTuple, TypeAlias

import msgspec
import numpy as np

from tickwise_models.numeric.types import Flags, Ints

from ..errors import BadTick
from .columns import TickColumns, as_column, as_values, by_field
from .tick_fields import FIELDS, ID, INPUTS, MAX_ID, SENT_FIELDS, SYMBOL, TIME, TIMESTAMP, Kind
from .ticks import (
    FIRST_TIMESTAMP,
    SentTick,
    are_inputs,
    are_symbols,
    decode_any,
    decode_tick,
    read_lenient,
    read_tick,
    sent_type,
    tick_to_object,
)
from .times import LATEST, NO_TIME, epoch_unit, format_times, parse_time

_UTC_TIMES = re.compile(r"(?:(?:19|20)\d\d-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,9})?Z )*+", re.ASCII)
_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_BAD_TIME = NO_TIME + 1
_TIMESTAMPS = [name for name, (kind, _) in SENT_FIELDS.items() if kind is TIMESTAMP]
_LISTS = {kind: GenericAlias(list, kind.sent_as | None) for kind, _ in FIELDS.values()}

# Most batches have no more than these, and are spared a pass for each field that they lack.
_Plain = sent_type(("symbol", "time", "value", "price", "id"), forbid_unknown_fields=True)

_decode_plain = msgspec.json.Decoder(_Plain, strict=False).decode
_are_inputs = lru_cache(maxsize=256)(are_inputs)
_encode = msgspec.json.Encoder().encode


_Ignored: TypeAlias = dict[int, tuple[str, ...]]  # by row, as in a `Tick`


class Parsed(NamedTuple):
    ticks: TickColumns  # the row of an error holds anything
    errors: dict[int, BadTick]
    ignored: _Ignored


def decode_all(records: Sequence[bytes]) -> tuple[list[SentTick], dict[int, BadTick]]:
    """One that cannot be decoded has no fields, and its error is given by its row.

    The last has room for every field that any has.
    """
    sent: list[SentTick] = []
    with suppress(ValueError, RecursionError):
        sent.extend(map(_decode_plain, records))  # it keeps those before a failure
    errors, remaining = {}, iter(records[len(sent) :])
    while len(sent) < len(records):
        try:
            sent.extend(map(decode_any, remaining))
        except (ValueError, RecursionError):
            try:
                sent.append(decode_tick(records[len(sent)]))
            except BadTick as error:
                errors[len(sent)] = error
                sent.append(SentTick())
    return sent, errors


def read_ticks(sent: Sequence[SentTick], errors: dict[int, BadTick]) -> Parsed:
    """Each row is what `read_tick` gives. `errors` are those that are known already."""
    ticks, is_odd, ignored = _usual_columns(by_field(sent), len(sent))
    parsed, read = Parsed(ticks, errors, ignored), {}
    for row in is_odd.nonzero()[0].tolist():
        ignored.pop(row, None)
        try:
            read[row] = tick = read_tick(sent[row])
        except BadTick as error:
            errors.setdefault(row, error)
            continue
        if tick.ignored:
            ignored[row] = tick.ignored
    if read:
        ticks.put(list(read), TickColumns.of(list(read.values())))
    return parsed


def _usual_columns(given: dict[str, list[Any]], count: int) -> tuple[TickColumns, Flags, _Ignored]:
    """Also the rows that are not usual, which hold anything, and what the others have ignored."""
    is_odd, columns = np.full(count, "symbol" not in given), {}
    renamed, ignored = _take_timestamps(given, count), dict[int, tuple[str, ...]]()
    for name in filter(given.__contains__, SENT_FIELDS):
        if (kind := SENT_FIELDS[name].kind).is_lenient and kind is not INPUTS:
            columns[name], unread = _lenient_column(kind, given[name])
            for row in unread:
                ignored[row] = *ignored.get(row, ()), name
        else:
            columns[name] = _column(kind, given[name], is_odd)
    if renamed:
        is_odd[renamed] |= columns["time"][renamed] < FIRST_TIMESTAMP
    stand_ins = [columns.pop("price")] if "price" in columns else []
    if "bid" in columns and "ask" in columns:
        bids, asks = columns["bid"], columns["ask"]
        stand_ins.append(np.where((bids > 0) & (asks > 0), (bids + asks) / 2, np.nan))
    ticks = TickColumns.of_columns(count, columns)
    for values in stand_ins:
        ticks.values = np.where(np.isnan(ticks.values), values, ticks.values)
    return ticks, is_odd | np.isnan(ticks.values), ignored


def _take_timestamps(given: dict[str, list[Any]], count: int) -> list[int]:
    """Move the times that have another name to `time`, and return their rows."""
    renamed = []
    for name in _TIMESTAMPS:
        if stamps := given.pop(name, None):
            times = given.setdefault("time", [None] * count)
            for row, stamp in enumerate(stamps):
                if times[row] is None and stamp is not None:
                    times[row] = stamp if type(stamp) in (int, float, str) else ""
                    renamed.append(row)
    return renamed


def _column(kind: Kind, given: list[Any], is_odd: Flags) -> Any:
    """It adds to `is_odd` the rows at which the column may be wrong."""
    if kind is TIME:
        is_odd |= (times := _times(given)) == _BAD_TIME
        return times
    if kind is SYMBOL:
        symbols = given if all(given) else [symbol or "" for symbol in given]
        if not are_symbols(list(distinct := set(symbols))):
            invalid = {symbol for symbol in distinct if not are_symbols([symbol])}
            is_odd |= [symbol in invalid for symbol in symbols]
        return symbols
    if kind is ID:
        ids = [each if each is None or type(each) is str else str(each) for each in given]
        if max(map(len, filter(None, ids)), default=0) > MAX_ID:
            is_odd |= [len(each or "") > MAX_ID for each in ids]
        return ids
    if kind is INPUTS:
        usual = [None if each is None else _usual_inputs(each) for each in given]
        is_odd |= [
            own is None and each not in (None, {}) for each, own in zip(given, usual, strict=True)
        ]
        return usual if any(usual) else None
    column = as_column(kind, given)
    absent = np.count_nonzero(is_absent := np.isnan(column))
    if absent and absent > given.count(None):
        is_odd |= is_absent & [each is not None for each in given]
    return column


def _usual_inputs(given: Any) -> dict[str, float] | None:
    try:
        inputs: dict[str, float] = msgspec.convert(given, INPUTS.sent_as, strict=False)
    except ValueError:
        return None
    return inputs if inputs and _are_inputs(tuple(inputs)) else None


def _lenient_column(kind: Kind, given: list[Any]) -> tuple[Any, list[int]]:
    """Also the rows at which it cannot be read."""
    with suppress(ValueError):
        return as_column(kind, msgspec.convert(given, _LISTS[kind], strict=False)), []
    values, unread, texts = list[Any](), [], dict[str, Any]()  # feeds repeat a few odd texts
    for row, each in enumerate(given):
        if each is None or (type(each) is str and each in texts):
            value = each if each is None else texts[each]
        else:
            try:
                value = read_lenient(kind, each)
            except ValueError:
                value = None
            if type(each) is str:
                texts[each] = value
        values.append(value)
        if value is None and each is not None:
            unread.append(row)
    return as_column(kind, values), unread


def _times(given: list[Any]) -> Ints:
    """NumPy is many times faster at the two usual forms: whole epochs, and RFC 3339 in UTC."""
    with suppress(TypeError, ValueError):
        text, count = " ".join(given) + " ", len(given)
        width, data = len(given[0]) + 1, text.encode()
        if _are_alike(data, width, count) and _UTC_TIMES.fullmatch(text, 0, width):
            texts = np.ndarray(count, f"S{width - 2}", data, strides=width)
            return texts.astype("datetime64[ns]").view(np.int64)
        if _UTC_TIMES.fullmatch(text) and len(each := text.split("Z ")[:-1]) == count:
            return np.array(each, "datetime64[ns]").view(np.int64)
    if set(map(type, given)) == {int} and (first := min(given)) >= 0:
        unit = epoch_unit(last := max(given))
        if unit == epoch_unit(first) and last * unit <= LATEST:
            return np.array(given, np.int64) * unit
    return np.array(list(map(_time, given)), np.int64)


def _are_alike(texts: bytes, width: int, count: int) -> bool:
    """Whether each is like the first, but for its digits after the century."""
    shapes = texts.translate(_AS_ZEROS)
    centuries = texts[::width] + texts[1::width] == texts[:1] * count + texts[1:2] * count
    return centuries and shapes == shapes[:width] * count and shapes.count(b" ") == count


def _time(given: str | float | None) -> int:
    try:
        return NO_TIME if given is None else parse_time(given)
    except ValueError:
        return _BAD_TIME


@lru_cache(maxsize=256)
def _written(names: tuple[str, ...]) -> Any:
    fields = [(name, Any, None) for name in names]
    return msgspec.defstruct("Written", fields, omit_defaults=True, gc=False)


def encode_ticks(parsed: Parsed) -> list[bytes]:
    """Each as JSON, with what `tick_to_object` would give."""
    ticks, given = parsed.ticks, {}
    for name, column in ticks.columns().items():
        if (kind := FIELDS[name].kind) is not TIME:
            given[name] = as_values(kind, column)
        elif (is_known := column != NO_TIME).all():
            given[name] = format_times(column)
        elif is_known.any():
            texts = np.full(len(ticks), None)
            texts[is_known] = format_times(column[is_known])
            given[name] = texts.tolist()
    records = list(map(_encode, map(_written(tuple(given)), *given.values())))
    if parsed.ignored:
        for row, tick in zip(
            parsed.ignored, ticks[np.array([*parsed.ignored])].ticks(), strict=True
        ):
            tick.ignored = parsed.ignored[row]
            records[row] = _encode(tick_to_object(tick))
    return records
