"""The steps that a batch leads to, as columns."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tickwise_models.inputs.market import MARKET_FIELDS
from tickwise_models.numeric.types import Floats, Ints

from ..core.columns import TickColumns
from ..formats.published import DriverReading
from .bars import Bar

_NO_MARKET = [math.nan] * len(MARKET_FIELDS)


class Steps(NamedTuple):
    """Steps of any streams, in the order of the log."""

    numbers: Ints
    times: Ints
    values: Floats
    spans: Floats  # highs less lows, or 0
    realised: Floats  # within bars, or 0
    market: Floats | None  # as in the ticks' columns, like `inputs`
    inputs: list[dict[str, float] | None] | None
    drivers: Floats | None = None  # (steps, places): their values as of it, if any stream has one
    readings: Mapping[int, list[DriverReading]] = {}  # by step, if the engine `keeps_records`


def of_ticks(numbers: Ints, times: Ints, ticks: TickColumns, rows: Ints) -> Steps:
    """A step for each of those rows."""
    spans = ticks.highs[rows] - ticks.lows[rows]
    spans[np.isnan(spans)] = 0.0
    market = None if ticks.market is None else ticks.market[rows]
    inputs = ticks.inputs and [ticks.inputs[row] for row in rows.tolist()]
    prices = ticks.values[rows], spans, np.zeros(len(rows))
    return Steps(numbers[rows], times[rows], *prices, market, inputs)


def of_bars(numbers: Ints, bars: Sequence[Bar]) -> Steps:
    has_market, inputs = any(bar.market for bar in bars), [bar.inputs for bar in bars]
    return Steps(
        numbers,
        np.array([bar.end for bar in bars], np.int64),
        np.array([bar.close for bar in bars], float),
        np.array([bar.span for bar in bars], float),
        np.array([bar.realised for bar in bars], float),
        np.array([bar.market or _NO_MARKET for bar in bars]) if has_market else None,
        inputs if any(inputs) else None,
    )


def merged(parts: Sequence[Steps], order: Ints) -> Steps:
    """The parts one after another, then put in that order."""
    numbers, times, values, spans, realised = (
        np.concatenate([p[i] for p in parts])[order] for i in range(5)
    )
    market = inputs = None
    if any(part.market is not None for part in parts):
        filled = [
            np.tile(_NO_MARKET, (len(part.times), 1)) if part.market is None else part.market
            for part in parts
        ]
        market = np.concatenate(filled)[order]
    if any(part.inputs for part in parts):
        given = [each for part in parts for each in part.inputs or [None] * len(part.times)]
        inputs = [given[row] for row in order.tolist()]
    return Steps(numbers, times, values, spans, realised, market, inputs)
