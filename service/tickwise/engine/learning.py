"""Learns a batch's steps: one call for each pool, however many streams it holds."""

import logging
from itertools import pairwise

import numpy as np

from tickwise_models.inputs.registry import RANGE
from tickwise_models.numeric.batch import Batch
from tickwise_models.numeric.types import Floats, Ints
from tickwise_models.pool.pool import Pool, new_runs

from ..core.calendar import Calendar
from ..formats.published import Origins
from .books import Unbalanced
from .events import add_findings, find_events
from .groups import group_starts
from .joining import between_joins
from .outcome import PoolSteps
from .partition_state import PartitionState
from .screening import WILD_RANGE
from .steps import Steps

_logger = logging.getLogger("tickwise")


def learn(state: PartitionState, steps: Steps) -> None:
    before, isolated = state.shared.steps, len(state.shared.isolated)
    if steps.market is not None or steps.inputs or steps.spans.any() or steps.realised.any():
        for rows in between_joins(state, steps):
            _learn_rows(state, steps, rows)
    elif len(steps.numbers):
        _learn_rows(state, steps, np.arange(len(steps.numbers)))
    learned = state.shared.steps - before
    if learned != len(steps.numbers) and len(state.shared.isolated) == isolated:
        raise Unbalanced(f"{learned} of {len(steps.numbers)} steps were learned")


def _learn_rows(state: PartitionState, steps: Steps, rows: Ints) -> None:
    table, numbers = state.table, steps.numbers[rows]
    for number in dict.fromkeys(numbers[table.pool[numbers] < 0].tolist()):
        stream = state.numbered[number]
        try:
            state.give_models(stream, stream.new_forecaster())
        except Exception as error:
            _isolate(state, stream.symbol, error)
            table.pool[number] = -1
    pools = table.pool[numbers]
    order = np.argsort(pools << 32 | numbers, kind="stable")
    for start, stop in pairwise(group_starts(pools[order]).tolist()):
        if (pool := pools[order[start]]) >= 0:
            _learn_pool(state, pool, steps, rows[order[start:stop]])


def _learn_pool(state: PartitionState, index: int, steps: Steps, rows: Ints) -> None:
    """`rows` are those of the pool's streams, stream by stream."""
    table, pool = state.table, state.pools[index]
    starts = group_starts(of_rows := steps.numbers[rows])
    numbers, counts = of_rows[starts[:-1]], starts[1:] - starts[:-1]
    runs = new_runs(table.offset[numbers], counts)
    market = None if steps.market is None else steps.market[rows]
    batch = pool.new_batch(steps.times[rows], steps.values[rows], steps.spans[rows], market)
    batch.steps["realised"] = steps.realised[rows]
    if calendars := list(table.by_calendar(of_rows)):
        batch = _with_calendars(batch, calendars)
    given = _given(pool, steps, rows)
    streams = [state.numbered[number] for number in numbers.tolist()] if pool.refits else []
    refitters = [s.forecaster.refitters for s in streams if s.forecaster and s.forecaster.refitters]

    failures = pool.learn(runs, batch, given, refitters)

    if RANGE in pool.inputs.added:
        for row in rows[batch.steps["span"] != steps.spans[rows]].tolist():
            state.count_ignored(WILD_RANGE, state.numbered[steps.numbers.item(row)])
    first_steps = table.step[numbers] + 1
    events = find_events(
        batch.steps, runs, first_steps, lambda run: state.numbered[numbers[run]].places.symbols
    )
    for run, (stream, own) in enumerate(zip(streams, refitters, strict=True)):
        if own.findings and run not in failures:
            own_steps = batch.steps[starts[run] : starts[run + 1]]
            found = events.setdefault(run, [])
            add_findings(found, own.findings, own_steps, int(first_steps[run]), stream.places)
    for run, found in events.items():
        table.regime_changes[numbers[run]] += sum(event.kind == "regime" for event in found)
    table.step[numbers] += counts
    symbols, kept = table.symbols_of(numbers), np.ones(len(numbers), bool)
    origins, readings = (
        Origins(symbols, table.generation[numbers], first_steps, table.level[numbers]),
        [],
    )
    if state.keeps_records and pool.inputs.drivers:
        readings = [steps.readings[row] for row in rows.tolist()]
    learned = numbers, symbols, first_steps, runs, kept, events, batch, pool.row_layout
    state.outcome.steps.append(PoolSteps(*learned, failures.keys(), origins, readings))
    for run, error in failures.items():
        _isolate(state, symbols[run], error)
    state.shared.steps += int(counts[kept].sum())


def _with_calendars(batch: Batch, calendars: list[tuple[Calendar, Ints]]) -> Batch:
    """Each calendar comes with the rows that keep to it."""
    periods, used = np.zeros((len(batch.steps), 2), np.int64), 0
    for calendar, rows in calendars:
        batch.steps["zone_offset"][rows] = calendar.offsets(batch.steps["time"][rows])
        periods[rows] = used, used + len(calendar.schedule)
        used += len(calendar.schedule)
    schedule = np.concatenate([calendar.schedule for calendar, _ in calendars])
    return batch._replace(schedule=schedule, periods=periods)


def _given(pool: Pool, steps: Steps, rows: Ints) -> Floats:
    given, drivers = np.full((len(rows), pool.given), np.nan), len(pool.inputs.drivers)
    if drivers:
        assert steps.drivers is not None
        given[:, :drivers] = steps.drivers.take(rows, 0)[:, :drivers]
    if steps.inputs and pool.given > drivers:
        sent = [steps.inputs[row] or {} for row in rows.tolist()]
        for column, name in enumerate(pool.inputs.users, drivers):
            given[:, column] = [inputs.get(name, np.nan) for inputs in sent]
    return given


def _isolate(state: PartitionState, symbol: str, error: Exception) -> None:
    _logger.error("a stream failed and is isolated", exc_info=error, extra={"symbol": symbol})
    state.isolate(symbol, f"it failed while learning: {error!r}")
