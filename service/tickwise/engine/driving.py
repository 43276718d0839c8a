"""Gives drivers their values, and reads them for each step, in the order of the log."""

import numpy as np

from tickwise_models.numeric.as_of import ASKING, GIVEN, MISSING, give_and_read, new_reads
from tickwise_models.numeric.types import Flags, Ints, Records

from ..core.columns import TickColumns
from ..formats.published import DriverReading
from .drivers import FIRST_SERIES
from .partition_state import PartitionState
from .steps import Steps, of_bars

_STATUSES = ("ok", "missing", "stale")


def offer_values(state: PartitionState, ticks: TickColumns, times: Ints, offered: Flags) -> Records:
    """The new values that those rows have for drivers, which `follow_drivers` must then give."""
    rows, given = (offered & state.are_drivers(ticks.symbols)).nonzero()[0], []
    if len(rows):
        numbers = rows, times[rows], ticks.values[rows], ticks.known_at[rows]
        columns = (each.tolist() for each in (*numbers, ticks.least_prices()[rows]))
        for row, time, value, known_at, least in zip(*columns, strict=True):
            driver = state.changed_driver(ticks.symbols[row])
            if (known := driver.admit(time, least, known_at, ticks.ids[row])) is not None:
                given.append((value, row, driver.offset, known, time))
    return np.array(given, GIVEN)


def follow_drivers(state: PartitionState, given: Records, rows: Ints, steps: Steps) -> Steps:
    """The steps with their drivers' values. `rows` are those that led to them."""
    table = state.table
    driven = table.driver_count[steps.numbers].nonzero()[0]
    if not (len(driven) or len(given)):
        return steps
    numbers, last_steps = steps.numbers[driven], np.empty(len(table.symbols), np.int64)
    last_steps[numbers] = driven  # each stream's last stays
    is_last = last_steps[numbers] == driven
    asking = np.empty(len(driven), ASKING)
    asking["row"], asking["step"], asking["reader"] = rows[driven], driven, numbers
    asking["time"], asking["is_shown"] = steps.times[driven], is_last | state.keeps_records
    reads = new_reads(asking, table.drivers, table.driver_count, len(rows))
    while not give_and_read(FIRST_SERIES, given, reads):
        last = given[reads.done[0] - 1]
        state.driver_at[last["series"]].make_room(int(last["time"]))

    described, latest = _described(state, reads.readings[: reads.done[2]]), numbers[is_last]
    table.seen[latest] = described[reads.seen.take(driven[is_last], 0)]
    table.seen_count[latest] = table.driver_count[latest]
    by_step = {}
    if state.keeps_records:
        seen, counts = described[reads.seen[driven]].tolist(), table.driver_count[numbers].tolist()
        for step, own, count in zip(driven.tolist(), seen, counts, strict=True):
            by_step[step] = [reading for reading in own[:count] if reading.symbol]
    return steps._replace(drivers=reads.values, readings=by_step)


def _described(state: PartitionState, readings: Records) -> np.ndarray:
    described = []
    for value, offset, status, time in readings.tolist():
        symbol = state.driver_at[offset].symbol if offset else ""
        facts = (None, None) if status == MISSING else (value, time)
        described.append(DriverReading(symbol, _STATUSES[status], *facts))
    return np.fromiter(described, object, len(described))


def close_bars(state: PartitionState, now: int) -> Steps:
    """The steps of the bars that are due at that log time."""
    numbers = (state.table.bar_due <= now).nonzero()[0]
    state.touch_all(numbers)
    bars = []
    for stream in map(state.numbered.__getitem__, numbers.tolist()):
        assert stream.bars is not None
        bars.append(stream.bars.take())
        stream.note_bars()
    return follow_drivers(state, np.zeros(0, GIVEN), np.arange(len(bars)), of_bars(numbers, bars))
