"""A split or a roll: multiplies all that a partition has learned of one symbol's values."""

import numpy as np

from tickwise_models.inputs.drivers import SMALLEST

from ..core.tick_fields import MAX_VALUE
from ..formats import records
from ..formats.published import Adjustment
from .partition_state import PartitionState
from .stream import StreamState

_KEPT_IDS = 1000
_KEPT_ADJUSTMENTS = 250  # of one stream
_SPARE_STEPS = 256  # Redis keeps a little more than `history`


def adjust(state: PartitionState, record: records.Adjust) -> None:
    symbol, factor = record.symbol, record.factor
    stream, driver = state.streams.get(symbol), state.drivers.get(symbol)
    if (key := f"{symbol}\n{record.id}") in state.shared.adjusted or not (stream or driver):
        return
    values = driver.values if driver else []
    if stream and stream.forecaster:
        values.append(stream.forecaster.latest["value"])
    sizes = factor * np.abs([value for value in values if value])
    if not ((sizes >= SMALLEST) & (sizes <= MAX_VALUE)).all():
        raise ValueError(f"that factor would take {symbol} beyond the values that a tick can have")

    state.shared.adjusted = [*state.shared.adjusted, key][-_KEPT_IDS:]
    if stream:
        _rescale_stream(state, state.touch(symbol), factor)
    if driver:
        state.changed_driver(symbol).rows["value"] *= factor
        for dependant, index in state.dependants(symbol):
            _rescale_input(state, state.touch(dependant.symbol), index, factor)


def _rescale_stream(state: PartitionState, stream: StreamState, factor: float) -> None:
    if stream.bars:
        stream.bars.rescale(factor)
    if stream.forecaster:
        state.give_models(stream, stream.forecaster.rescaled(factor))
        state.outcome.adjusted.add(stream.symbol)
    oldest = stream.step - stream.settings.history - _SPARE_STEPS
    kept = [earlier for earlier in stream.adjustments if earlier.step >= oldest]
    stream.adjustments = [*kept, Adjustment(stream.step, factor)][-_KEPT_ADJUSTMENTS:]
    state.table.status_unsent[stream.number] = True


def _rescale_input(state: PartitionState, stream: StreamState, index: int, factor: float) -> None:
    if stream.forecaster:
        state.give_models(stream, stream.forecaster.rescaled(factor, index))
        if (value := (seen := stream.seen)[index].value) is not None:
            seen[index] = seen[index]._replace(value=factor * value)
            stream.seen = seen
        state.outcome.adjusted.add(stream.symbol)
