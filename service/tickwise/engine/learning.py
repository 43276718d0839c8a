"""Learns a batch's steps: one call for each pool, however many streams it holds."""

import logging
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tickwise_models.numeric.batch import REGIME
from tickwise_models.numeric.types import Floats, Ints
from tickwise_models.pool.pool import new_runs

from .events import add_findings, find_events
from .outcome import PoolSteps
from .partition_state import PartitionState

_logger = logging.getLogger("tickwise")


class Steps(NamedTuple):
    """Steps of any streams, in the order of the log."""

    numbers: Ints
    times: Ints
    values: Floats
    spans: Floats  # highs less lows, or 0
    drivers: dict[int, list[float]]  # by step, for streams that have any: their values as of it


def _starts(ordered: Ints) -> Ints:
    """Where each group of equal numbers starts, then where the last ends."""
    is_edge = np.ones(len(ordered) + 1, bool)
    is_edge[1:-1] = ordered[1:] != ordered[:-1]
    return is_edge.nonzero()[0]


def learn(state: PartitionState, steps: Steps) -> None:
    if not len(steps.numbers):
        return
    table = state.table
    for number in dict.fromkeys(steps.numbers[table.pool[steps.numbers] < 0].tolist()):
        stream = state.numbered[number]
        try:
            state.give_models(stream, stream.new_forecaster())
        except Exception as error:
            _isolate(state, stream.symbol, error)
            table.pool[number] = -1
    pools = table.pool[steps.numbers]
    order = np.argsort(pools << 32 | steps.numbers, kind="stable")
    for start, stop in pairwise(_starts(pools[order]).tolist()):
        if (pool := pools[order[start]]) >= 0:
            _learn_pool(state, pool, steps, order[start:stop])


def _learn_pool(state: PartitionState, index: int, steps: Steps, rows: Ints) -> None:
    """`rows` are those of the pool's streams, stream by stream."""
    table, pool = state.table, state.pools[index]
    starts = _starts(steps.numbers[rows])
    numbers, counts = steps.numbers[rows[starts[:-1]]], starts[1:] - starts[:-1]
    runs = new_runs(table.offset[numbers], counts)
    batch = pool.new_batch(steps.times[rows], steps.values[rows], steps.spans[rows])
    for calendar, some in table.by_calendar(steps.numbers[rows]):
        batch.steps["zone_offset"][some] = calendar.offsets(batch.steps["time"][some])
    given = np.full((len(rows), pool.given), np.nan)
    if table.has_drivers[numbers[0]]:
        drivers = np.array([steps.drivers[row] for row in rows.tolist()])
        given[:, : drivers.shape[1]] = drivers
    streams = [state.numbered[number] for number in numbers.tolist()] if pool.refits else []
    refitters = [s.forecaster.refitters for s in streams if s.forecaster and s.forecaster.refitters]

    failures = pool.learn(runs, batch, given, refitters)

    first_steps = table.step[numbers] + 1
    events = find_events(batch.steps, runs, first_steps)
    for run, (stream, own) in enumerate(zip(streams, refitters, strict=True)):
        if own.findings and run not in failures:
            own_steps = batch.steps[starts[run] : starts[run + 1]]
            found = events.setdefault(run, [])
            add_findings(
                found, own.findings, own_steps, int(first_steps[run]), stream.settings.drivers
            )
    if events:
        changed = (batch.steps["flags"] & REGIME).astype(bool)
        np.add.at(table.regime_changes, steps.numbers[rows[changed]], 1)
    table.step[numbers] += counts
    symbols, kept = table.symbols[numbers].tolist(), np.ones(len(numbers), bool)
    state.outcome.steps.append(PoolSteps(numbers, symbols, first_steps, runs, kept, events, batch))
    for run, error in failures.items():
        _isolate(state, symbols[run], error)
    state.shared.steps += int(counts[kept].sum())


def _isolate(state: PartitionState, symbol: str, error: Exception) -> None:
    _logger.error("a stream failed and is isolated", exc_info=error, extra={"symbol": symbol})
    state.isolate(symbol, f"it failed while learning: {error!r}")
