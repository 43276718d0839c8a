"""Gives drivers their values, and reads them for each step, in the order of the log."""

from collections import defaultdict

import numpy as np

from tickwise_models.numeric.types import Flags, Ints

from ..core.columns import TickColumns
from ..core.times import NO_TIME
from .partition_state import PartitionState
from .steps import Steps, of_bars
from .stream import StreamState


def follow_drivers(
    state: PartitionState,
    ticks: TickColumns,
    times: Ints,
    is_offered: Flags,
    step_rows: Ints,
    steps: Steps,
) -> list[int]:
    """Fill in the steps' drivers. Return the rows that gave a driver a new value."""
    symbols = ticks.symbols
    is_driver = np.fromiter(map(state.drivers.__contains__, symbols), bool, len(symbols))
    giving, least = set((is_offered & is_driver).nonzero()[0].tolist()), ticks.least_prices()
    driven = state.table.has_drivers[steps.numbers].nonzero()[0].tolist()
    numbers, step_times = steps.numbers.tolist(), steps.times.tolist()
    last_steps = {numbers[step]: step for step in driven}
    steps_of: dict[int, list[int]] = defaultdict(list)
    for row, step in zip(step_rows[driven].tolist(), driven, strict=True):
        steps_of[row].append(step)

    news = []
    for row in sorted(giving | steps_of.keys()):
        if row in giving:
            driver = state.changed_driver(symbols[row])
            known_at = None if (known := ticks.known_at.item(row)) == NO_TIME else known
            tick = times.item(row), ticks.values.item(row), known_at, ticks.ids[row]
            if driver.takes(least.item(row)) and driver.add(*tick):
                news.append(row)
        for step in steps_of.get(row, ()):
            stream, is_last = state.numbered[numbers[step]], last_steps[numbers[step]] == step
            steps.drivers[step] = _read(stream, step_times[step], is_last or state.keeps_records)
            if state.keeps_records:
                steps.readings[step] = stream.readings[:]
    return news


def _read(stream: StreamState, time: int, is_shown: bool) -> list[float]:
    """Its drivers' values for a step. What its last step saw is kept, to be shown."""
    if is_shown:
        stream.seen = [driver.reading_at(time) for driver in stream.drivers]
    return [driver.value_at(time) for driver in stream.drivers]


def close_bars(state: PartitionState, now: int) -> Steps:
    """The steps of the bars that are due at that log time."""
    numbers = (state.table.bar_due <= now).nonzero()[0]
    state.touch_all(numbers)
    bars, drivers, readings = [], {}, {}
    for step, number in enumerate(numbers.tolist()):
        stream = state.numbered[number]
        assert stream.bars is not None
        bars.append(stream.bars.take())
        drivers[step] = _read(stream, bars[-1].end, True)
        readings[step] = stream.readings[:]
        stream.note_bars()
    return of_bars(numbers, bars)._replace(drivers=drivers, readings=readings)
