"""Adds steps and events to the lists that hold each stream's past."""

from collections.abc import Sequence

import msgspec
import numpy as np

from ..engine.outcome import PoolSteps
from ..engine.table import StreamTable
from ..formats.history import history_rows, pack_block, pack_blocks, read_blocks
from ..formats.published import KEPT_EVENTS, Event, Past
from ..store.writer import Write

_BLOCK_ROWS = 128  # the most in a block, and so the most that are kept beyond `history`

_encode = msgspec.msgpack.Encoder().encode


def add_past(write: Write, symbol: str, past: Past) -> None:
    """What a new generation starts with."""
    if past.first_step > 1:
        write.command("HSET", write.keys.history_starts, symbol, past.first_step)
    rows = read_blocks([past.history])
    blocks = [pack_block(rows[at : at + _BLOCK_ROWS]) for at in range(0, len(rows), _BLOCK_ROWS)]
    write.push(write.keys.history(symbol), blocks)
    _add_events(write, symbol, past.events)


def add_steps(write: Write, steps: PoolSteps, table: StreamTable) -> None:
    counts = steps.runs["stop"] - steps.runs["start"]
    runs = np.arange(len(counts)).repeat(counts)  # of each row
    within = np.arange(len(runs)) - steps.runs["start"][runs]
    kept = steps.kept[runs]
    if not kept.any():
        return
    starts = (within[kept] % _BLOCK_ROWS == 0).nonzero()[0]
    symbols = table.symbols[steps.numbers[runs[kept][starts]]]
    blocks = pack_blocks(history_rows(steps.batch.steps).compress(kept), starts)
    write.push_to_each((write.keys.history_prefix + symbols).tolist(), *blocks)

    for run, events in steps.events.items():
        if steps.kept[run]:
            _add_events(write, steps.symbols[run], events)
    # Each stream is trimmed once in so many steps, and its number spreads those out.
    before = steps.first_steps - 1 + steps.numbers
    is_due = (before + counts) // _BLOCK_ROWS != before // _BLOCK_ROWS
    keep_from = steps.first_steps + counts - table.history[steps.numbers]
    for run in (steps.kept & is_due & (keep_from > 1)).nonzero()[0].tolist():
        write.trim_history(steps.symbols[run], int(keep_from[run]))


def _add_events(write: Write, symbol: str, events: Sequence[Event]) -> None:
    if events:
        key = write.keys.events(symbol)
        write.push(key, [_encode(event) for event in events[-KEPT_EVENTS:]])
        write.command("LTRIM", key, -KEPT_EVENTS, -1)
