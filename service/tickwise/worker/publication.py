"""Turns what the engine has learned into the write that shows it to readers."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from operator import itemgetter

import msgspec

from ..core.times import SECOND
from ..engine import Learned
from ..engine.partition_state import KEPT_REJECTS, Outcome
from ..formats.published import (
    HISTORY_ROW,
    KEPT_EVENTS,
    LATENCY_BOUNDS,
    Event,
    PartitionStatus,
    Past,
    history_rows,
)
from ..store.stored_forecast import StoredForecast
from ..store.writer import Write
from ..ticklog.base import Message
from ..views.forecast import describe_forecast, stale_after

_BLOCK_ROWS = 128

_encode = msgspec.msgpack.Encoder().encode


def add_outcome(write: Write, outcome: Outcome, now: int) -> None:
    keys = write.keys
    for symbol, past in outcome.restarted.items():
        _restart(write, symbol, past)
    for learned in outcome.learned:
        _add_steps(write, learned)

    stepped = {learned.stream.symbol for learned in outcome.learned}
    behind = {symbol for symbol, past in outcome.restarted.items() if past.behind} - stepped
    advanced = stepped | outcome.restarted.keys()
    forecasts, snapshots = {}, {}
    for stream in outcome.touched.values():
        if stream.symbol in advanced and (snapshot := stream.snapshot()):
            stale_at = (
                0 if stream.symbol in behind else now + stale_after(snapshot, stream.settings)
            )
            forecast = describe_forecast(snapshot, now)
            forecasts[stream.symbol] = StoredForecast.pack(forecast, stale_at)
            snapshots[stream.symbol] = _encode(snapshot)
    write.set_fields(keys.forecasts, forecasts)
    write.set_fields(keys.snapshots, snapshots)
    write.set_fields(
        keys.statuses, {s.symbol: _encode(s.status()) for s in outcome.touched.values()}
    )

    if rejects := [_encode(reject) for reject in outcome.rejects]:
        write.push(keys.rejects, rejects)
        write.command("LTRIM", keys.rejects, -KEPT_REJECTS, -1)


def _restart(write: Write, symbol: str, past: Past) -> None:
    """Take down a symbol's old generation, and show what its new one starts with."""
    keys = write.keys
    for key in (keys.forecasts, keys.snapshots, keys.statuses, keys.history_starts):
        write.command("HDEL", key, symbol)
    for key in (keys.history(symbol), keys.events(symbol)):
        write.command("DEL", key)
    if past.first_step > 1:
        write.command("HSET", keys.history_starts, symbol, past.first_step)
    _add_rows(write, symbol, past.history)
    _add_events(write, symbol, past.events)


def _add_rows(write: Write, symbol: str, rows: bytes) -> None:
    size = _BLOCK_ROWS * HISTORY_ROW.itemsize
    blocks = [rows[start : start + size] for start in range(0, len(rows), size)]
    write.push(write.keys.history(symbol), blocks)


def _add_events(write: Write, symbol: str, events: Sequence[Event]) -> None:
    if events:
        key = write.keys.events(symbol)
        write.push(key, [_encode(event) for event in events[-KEPT_EVENTS:]])
        write.command("LTRIM", key, -KEPT_EVENTS, -1)


def _add_steps(write: Write, learned: Learned) -> None:
    stream, steps = learned.stream, learned.batch.steps
    _add_rows(write, stream.symbol, history_rows(steps).tobytes())
    _add_events(write, stream.symbol, learned.events)
    last_step = learned.first_step + len(steps) - 1
    if last_step // _BLOCK_ROWS != (learned.first_step - 1) // _BLOCK_ROWS:
        write.trim_history(stream.symbol, last_step - stream.settings.history + 1)


def count_latencies(status: PartitionStatus, messages: Sequence[Message], now: int) -> None:
    for appended, count in Counter(map(itemgetter(1), messages)).items():
        seconds = max(now - appended, 0) / SECOND
        status.latencies[bisect_left(LATENCY_BOUNDS, seconds)] += count
        status.latency_seconds += count * seconds
