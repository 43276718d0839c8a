"""Reads the body of `POST /v1/ticks`: one tick, an array of them, or JSON Lines."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np

from tickwise_models.numeric.types import Ints

from ..core.parsing import decode_all, encode_ticks, read_ticks
from ..core.ticks import SentTick, convert_tick, decode_tick, parse_json
from ..core.times import NO_TIME
from ..errors import BadTick
from ..ticklog.base import Entry
from .refusals import Refusal

MAX_NESTING = 16

_SLICE = 2000  # ticks; no other thread runs during one step of a slice
_AS_OPENS = bytes.maketrans(b"[", b"{")
_ALL_BUT_OPENS = bytes(set(range(256)) - set(b"[{\0"))  # no valid JSON has a zero

_split_array = msgspec.json.Decoder(list[msgspec.Raw]).decode


def read_batch(body: bytes, most: int, now: int) -> tuple[list[str], list[Entry]]:
    """The symbols, and the ticks as the log is to have them. Or a Refusal of the first at fault.

    A tick with no time is put in order as of `now`.
    """
    items = _split(body.removeprefix(b"\xef\xbb\xbf").strip(), most)
    if len(items) > most:
        raise Refusal(413, f"the batch has more than {most} ticks (TICKWISE_MAX_BATCH)")
    symbols, entries, times = list[str](), list[Entry](), np.empty(len(items), np.int64)
    for start in range(0, len(items), _SLICE):
        parsed = read_ticks(*_decoded(items[start : start + _SLICE]))
        if parsed.errors:
            index, error = start + (row := min(parsed.errors)), parsed.errors[row]
            raise Refusal(422, f"tick {index}: {error}", index=index, field=error.field)
        symbols += parsed.ticks.symbols
        entries += zip(parsed.ticks.symbols, encode_ticks(parsed), strict=True)
        times[start : start + _SLICE] = parsed.ticks.times
    times[times == NO_TIME] = now
    if (times[1:] < times[:-1]).any():
        entries = list(map(entries.__getitem__, time_order(symbols, times)))
    return list(dict.fromkeys(symbols)), entries


def time_order(symbols: list[str], times: Ints) -> list[int]:
    """Equal times keep their order, unless their symbol's ticks come newest first."""
    order, given = np.arange(len(times)), times.tolist()
    rows_of: dict[str, list[int]] = defaultdict(list)
    for row, symbol in enumerate(symbols):
        rows_of[symbol].append(row)
    for rows in rows_of.values():
        if given[rows[0]] > given[rows[-1]] and all(
            given[a] >= given[b] for a, b in pairwise(rows)
        ):
            order[rows] = rows[::-1]
    found: list[int] = order[np.argsort(times[order], kind="stable")].tolist()
    return found


def _split(body: bytes, most: int) -> list[Any]:
    """Each tick, as its bytes or already parsed."""
    if not body.startswith(b"["):
        try:
            return [parse_json(body)] if b"\n" in body else [body]
        except BadTick:
            return [line for line in body.split(b"\n") if line.strip()]
    try:
        return _split_array(body)
    except (ValueError, RecursionError):
        try:
            return list(parse_json(body))
        except BadTick as error:
            raise Refusal(422, f"body: {error}", field="body") from None


def _decoded(items: list[Any]) -> tuple[list[SentTick], dict[int, BadTick]]:
    if isinstance(items[0], bytes | msgspec.Raw) and not _may_be_too_deep(items):
        return decode_all(items)
    sent, errors = [], {}
    for row, item in enumerate(items):
        try:
            sent.append(_decoded_alone(item))
        except BadTick as error:
            sent.append(SentTick())
            errors[row] = error
    return sent, errors


def _may_be_too_deep(items: list[bytes]) -> bool:
    """Whether any has more opening brackets than it may have levels."""
    opens = b"\0".join(items).translate(_AS_OPENS, _ALL_BUT_OPENS)
    return b"{" * (MAX_NESTING + 1) in opens


def _decoded_alone(item: Any) -> SentTick:
    if isinstance(item, bytes | msgspec.Raw):
        if not _may_be_too_deep([item]):
            return decode_tick(item)
        item = parse_json(bytes(item))
    if _deeper_than(item, MAX_NESTING):
        raise BadTick(None, f"it is nested more than {MAX_NESTING} levels deep")
    return convert_tick(item)


def _deeper_than(parsed: Any, levels: int) -> bool:
    if not isinstance(parsed, dict | list):
        return False
    parts = parsed.values() if isinstance(parsed, dict) else parsed
    return levels == 0 or any(_deeper_than(part, levels - 1) for part in parts)
