"""Gives a stream each source of inputs at the first step that carries it."""

from collections.abc import Iterator

import numpy as np

from tickwise_models.inputs.market import carried
from tickwise_models.inputs.registry import INTRABAR, MAX_USER_INPUTS, RANGE
from tickwise_models.numeric.types import Flags, Ints

from .partition_state import PartitionState
from .steps import Steps
from .stream import StreamState
from .table import SOURCE_BITS


def between_joins(state: PartitionState, steps: Steps) -> Iterator[Ints]:
    """The rows in turns, each of which must be learned before the next is asked for."""
    rows, bits = np.arange(len(steps.numbers)), np.zeros(len(steps.numbers), np.int64)
    if steps.market is not None:
        for source, is_carried in carried(steps.market).items():
            bits |= SOURCE_BITS[source] * is_carried
    bits |= SOURCE_BITS[RANGE] * (steps.spans > 0) | SOURCE_BITS[INTRABAR] * (steps.realised > 0)
    while len(rows):
        numbers = steps.numbers[rows]
        is_new = (bits[rows] & ~state.table.sources[numbers]) != 0
        if steps.inputs:
            is_new |= _with_new_inputs(state, steps, rows)
        joins = np.full(len(state.table.symbols), len(bits))  # for each stream, the row
        np.minimum.at(joins, numbers[is_new], rows[is_new])
        is_before = rows < joins[numbers]
        if steps.inputs:
            _count_left_out(state, steps, rows[is_before])
        if is_before.any():
            yield rows[is_before]
        rows = rows[~is_before]
        rows = rows[np.isin(steps.numbers[rows], list(state.numbered))] if len(rows) else rows
        for row in rows[rows == joins[steps.numbers[rows]]].tolist():
            stream = state.numbered[steps.numbers.item(row)]
            sources = [source for source, bit in SOURCE_BITS.items() if bits[row] & bit]
            names = sorted(((steps.inputs and steps.inputs[row]) or {}).keys() - stream.inputs)
            stream.join(sources + names[: MAX_USER_INPUTS - len(stream.inputs)])


def _unknown_inputs(
    state: PartitionState, steps: Steps, rows: Ints
) -> Iterator[tuple[int, StreamState]]:
    """The places in `rows` of the steps that have an input which their stream lacks."""
    assert steps.inputs is not None
    numbers = steps.numbers[rows].tolist()
    for place, (row, number) in enumerate(zip(rows.tolist(), numbers, strict=True)):
        if (given := steps.inputs[row]) and not state.numbered[number].inputs.issuperset(given):
            yield place, state.numbered[number]


def _with_new_inputs(state: PartitionState, steps: Steps, rows: Ints) -> Flags:
    is_new = np.zeros(len(rows), bool)
    for place, stream in _unknown_inputs(state, steps, rows):
        is_new[place] = len(stream.inputs) < MAX_USER_INPUTS
    return is_new


def _count_left_out(state: PartitionState, steps: Steps, rows: Ints) -> None:
    """Of a stream that has no room for more."""
    for _, stream in _unknown_inputs(state, steps, rows):
        state.count_ignored("inputs", stream)
