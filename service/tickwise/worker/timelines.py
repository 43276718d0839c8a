"""Adds steps and events to the lists that hold each stream's past."""

from collections.abc import Sequence

import msgspec
import numpy as np

from ..engine.outcome import PoolSteps
from ..engine.table import StreamTable
from ..formats.history import BLOCK_ROWS, Layout, Tags, history_rows, pack_blocks, read_past
from ..formats.published import KEPT_EVENTS, Event, Past
from ..formats.steps import Made
from ..store.writer import Write

_encode = msgspec.msgpack.Encoder().encode


def _tag(write: Write, tags: Tags, layout: Layout) -> int:
    tag, new = tags.of(layout)
    if new:
        write.set_fields(write.keys.layouts, new)
    return tag


def add_past(write: Write, tags: Tags, symbol: str, past: Past) -> None:
    """What a new generation starts with."""
    if past.first_step > 1:
        write.command("HSET", write.keys.history_starts, symbol, past.first_step)
    for layout, packed in read_past(past):
        if len(starts := np.arange(0, len(packed), BLOCK_ROWS)):
            blocks = pack_blocks(packed, _tag(write, tags, layout), starts)
            write.push_to_each([write.keys.history(symbol)] * len(starts), *blocks)
    _add_events(write, symbol, past.events)


def add_steps(write: Write, tags: Tags, steps: PoolSteps, table: StreamTable) -> None:
    counts = steps.runs["stop"] - steps.runs["start"]
    layout, packed = history_rows(Made.of(steps.batch), steps.layout)
    starts, symbols = steps.runs["start"], steps.symbols  # of the blocks
    if not (steps.kept & (counts <= BLOCK_ROWS)).all():
        runs = np.arange(len(counts)).repeat(counts)  # of each row
        within, kept = np.arange(len(runs)) - starts[runs], steps.kept[runs]
        starts, packed = (within[kept] % BLOCK_ROWS == 0).nonzero()[0], packed.compress(kept)
        symbols = [symbols[run] for run in runs[kept][starts].tolist()]
    if not symbols:
        return
    blocks = pack_blocks(packed, _tag(write, tags, layout), starts)
    write.push_to_each(list(map(write.keys.history_prefix.__add__, symbols)), *blocks)

    for run, events in steps.events.items():
        if steps.kept[run]:
            _add_events(write, steps.symbols[run], events)
    # Each stream is trimmed once in so many steps, and its number spreads those out.
    before = steps.first_steps - 1 + steps.numbers
    is_due = (before + counts) // BLOCK_ROWS != before // BLOCK_ROWS
    keep_from = steps.first_steps + counts - table.history[steps.numbers]
    for run in (steps.kept & is_due & (keep_from > 1)).nonzero()[0].tolist():
        write.trim_history(steps.symbols[run], int(keep_from[run]))


def _add_events(write: Write, symbol: str, events: Sequence[Event]) -> None:
    if events:
        key = write.keys.events(symbol)
        write.push(key, [_encode(event) for event in events[-KEPT_EVENTS:]])
        write.command("LTRIM", key, -KEPT_EVENTS, -1)
