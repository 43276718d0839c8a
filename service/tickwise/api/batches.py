"""Reads the body of `POST /v1/ticks`: one tick, an array of them, or JSON Lines."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import msgspec

from ..core.ticks import Tick, parse_json, parse_tick, tick_from_object
from ..errors import BadTick
from .refusals import Refusal

MAX_NESTING = 16

_split_array = msgspec.json.Decoder(list[msgspec.Raw]).decode


def read_batch(body: bytes, most: int) -> list[Tick]:
    """All of the ticks, or a Refusal that names the first at fault."""
    items = _split(body.removeprefix(b"\xef\xbb\xbf").strip(), most)
    if len(items) > most:
        raise Refusal(413, f"the batch has more than {most} ticks (TICKWISE_MAX_BATCH)")
    ticks: list[Tick] = []
    try:
        for item in items:
            ticks.append(_read(item))
    except BadTick as error:
        index = len(ticks)
        raise Refusal(422, f"tick {index}: {error}", index=index, field=error.field) from None
    return ticks


def in_time_order(ticks: list[Tick], now: int) -> list[Tick]:
    """A tick with no time counts as of `now`.

    Equal times keep their order, unless their symbol's ticks come newest first.
    """
    times = [now if tick.time is None else tick.time for tick in ticks]
    if times == sorted(times):
        return ticks
    rows_of: dict[str, list[int]] = defaultdict(list)
    for row, tick in enumerate(ticks):
        rows_of[tick.symbol].append(row)
    order = list(range(len(ticks)))
    for rows in rows_of.values():
        if times[rows[0]] > times[rows[-1]] and all(
            times[a] >= times[b] for a, b in pairwise(rows)
        ):
            for row, mirrored in zip(rows, reversed(rows), strict=True):
                order[row] = mirrored
    return [ticks[row] for row in sorted(order, key=times.__getitem__)]


def _split(body: bytes, most: int) -> list[Any]:
    """Each tick, as its bytes or already parsed."""
    if not body.startswith(b"["):
        try:
            return [parse_json(body)] if b"\n" in body else [body]
        except BadTick:
            return [line for line in body.split(b"\n") if line.strip()]
    try:
        return [bytes(raw) for raw in _split_array(body)[: most + 1]]
    except (ValueError, RecursionError):
        try:
            return list(parse_json(body))
        except BadTick as error:
            raise Refusal(422, f"body: {error}", field="body") from None


def _read(item: Any) -> Tick:
    if isinstance(item, bytes):
        if item.count(b"{") + item.count(b"[") <= MAX_NESTING:
            return parse_tick(item)
        item = parse_json(item)
    if _deeper_than(item, MAX_NESTING):
        raise BadTick(None, f"it is nested more than {MAX_NESTING} levels deep")
    return tick_from_object(item)


def _deeper_than(parsed: Any, levels: int) -> bool:
    if not isinstance(parsed, dict | list):
        return False
    parts = parsed.values() if isinstance(parsed, dict) else parsed
    return levels == 0 or any(_deeper_than(part, levels - 1) for part in parts)
