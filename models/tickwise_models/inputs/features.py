"""From values to what the models see: scaled changes, their lags, the drivers, and the regime.

Everything is divided by the expected size of the next change, so no result depends on the unit
of the series.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..detail.structs import (
    AFTER_DRIVER_JUMP,
    AFTER_JUMP,
    AFTER_SLIDE,
    IN_FILLER,
    UNDONE,
    UNSETTLED,
)
from ..numeric.batch import MAX_SCALED, OUTLIER, Batch
from ..numeric.blocks import prefetch_next, shifted
from ..numeric.jit import direct_entry, kernel, layout, record
from ..numeric.types import Floats, Record, Records
from ..numeric.vectors import clip, fill, median, push, smooth
from ..options import Options, Transform
from . import added, drivers, filler, jumps, moves, pace, seasons, variability, volatility
from .added import Added, new_added
from .changes import change_between, value_after
from .drivers import DRIVER
from .filler import Filler, new_filler
from .jumps import JUMP, new_jumps
from .pace import Pace, new_pace
from .registry import CALENDAR, DIRECTION, DRIFT, EARLIER, OWN_COUNT, RECENT, SPIKE, Inputs
from .seasons import Seasons, new_seasons
from .variability import Variability, new_variability
from .volatility import Volatility, new_volatility

_MEDIAN_OF = 9  # a spike is measured from the median of this many values
_SPIKE_FROM = 4.0  # ... and starts this many volatilities from it
_WILD = 25.0  # usual moves
_FAST, _SLOW = 0.3, 0.1  # rates of the two averages of the changes before the lags
_FAST_NOISE, _SLOW_NOISE = math.sqrt(_FAST / (2 - _FAST)), math.sqrt(_SLOW / (2 - _SLOW))
# Spikes are rare and a slot's mean is small: without a gain the ridge penalty would erase them.
_SPIKE_GAIN, _CALENDAR_GAIN = 6.0, 3.0

_SERIES = layout(
    # `outlier` is no longer used, but format 1 saved it. `unit` is the last step's `volatility`.
    floats="""
        value scale volatility fast slow outlier usual direction
        regime_variance regime_trend regime_rate regime_clip volatility_noise trend_noise unit
    """,
    ints="steps log levels regime_steps",
)


class Features(NamedTuple):
    series: Record
    volatility: Volatility
    seasons: Seasons
    changes: Floats  # (lags,): clipped, newest first
    values: Floats  # (_MEDIAN_OF,): newest first
    drivers: Records  # (drivers,)
    jumps: Record
    filler: Filler
    pace: Pace
    added: Added
    variability: Variability


def new_features(options: Options, inputs: Inputs, transforms: Sequence[Transform]) -> Features:
    rate = 0.05
    noise = math.sqrt(rate / (2 - rate))  # of a moving average of independent unit samples
    series = record(
        _SERIES,
        log=options.transform == "log",
        levels=options.antecedent == "levels",
        regime_rate=rate,
        regime_clip=4.0,
        volatility_noise=noise / math.sqrt(2),
        trend_noise=noise,
    )
    states = np.zeros(len(transforms), DRIVER)
    states["log"] = [transform == "log" for transform in transforms]
    return Features(
        series,
        new_volatility(),
        new_seasons(),
        np.zeros(options.lags),
        np.zeros(_MEDIAN_OF),
        states,
        new_jumps(),
        new_filler(),
        new_pace(),
        new_added(inputs, options.fee),
        new_variability(inputs),
    )


def dimensions(options: Options, driver_count: int) -> int:
    """How many coordinates the space of the fuzzy rules has."""
    sizes = {"volatility": 2, "volatility+drivers": 2 + driver_count, "levels": 1 + driver_count}
    return sizes[options.antecedent]


@direct_entry
def prepare(first: Features, runs: Records, batch: Batch, given: Floats) -> None:
    """Fill in a batch from its times and values.

    `given` (steps, drivers + the user's inputs) has what comes from outside, with NaN for none.
    """
    for index, run in enumerate(runs):
        # All but the tables by time of day, of which a step reads one slot.
        prefetch_next((first.series, first.volatility, first.changes, first.values), runs, index)
        prefetch_next((first.jumps, first.filler.status, first.pace), runs, index)
        prefetch_next(
            (first.seasons.clock, first.drivers, first.added, first.variability), runs, index
        )
        features = shifted(first, run.offset)
        for i in range(run.start, run.stop):
            step, inputs = batch.steps[i], batch.inputs[i]
            _measure(features, step)
            _own_inputs(features, step, added.unit(features.added, step, batch, i), inputs)
            _driver_inputs(features, step, given[i], inputs[len(features.changes) + OWN_COUNT :])
            added.learn(features.added, batch, i, given[i, len(features.drivers) :])
            _variance_inputs(features, batch, i)
            _locate(features, step, batch.rule_coordinates[i])
        pace.settle(features.pace)


@kernel
def _measure(features: Features, step: Record) -> None:
    """Take in a step's value: its change, and the volatility after it."""
    series, clock = features.series, features.seasons.clock
    if series.steps == 0:
        series.value = step.value
        fill(features.values, step.value)
    step.change, step.target = change_between(series.value, step.value, series.log), np.nan
    step.weight = step.aging = 1.0
    gap = pace.advance(features.pace, step.time, clock.pace)
    if filler.is_filler(features.filler, step, gap):
        step.caution, step.volatility = IN_FILLER, series.volatility
        return

    season = math.sqrt(features.seasons.variance[clock.slot])
    if series.scale > 0.0:
        step.target = clip(step.change / series.scale, MAX_SCALED)
        clipped = clip(step.change, MAX_SCALED * series.volatility)
        seasons.learn(features.seasons, clipped / series.volatility)
    change, lasting = _screen(features, step)
    step.lasting = lasting
    step.square = clip(lasting, (MAX_SCALED if step.caution else JUMP) * series.usual) ** 2
    variability.learn(features.variability, step, series.log)
    _follow_regime(features, lasting / season)
    volatility.learn(features.volatility, lasting / season)
    seasons.advance(features.seasons, step)
    for k in range(len(features.added.moves)):
        moves.learn(features.added.moves[k], features.volatility.averages, lasting, gap)

    oldest = push(features.changes, clip(change, MAX_SCALED * series.unit))
    series.fast, series.slow = (
        smooth(series.fast, oldest, _FAST),
        smooth(series.slow, oldest, _SLOW),
    )
    push(features.values, step.value)
    series.value, series.direction = step.value, np.sign(change)
    series.steps += 1
    season = math.sqrt(features.seasons.variance[clock.slot])
    step.volatility = season * volatility.current(features.volatility)


@kernel
def _screen(features: Features, step: Record) -> tuple[float, float]:
    """Flag a jump, and settle the one before. Return the change for the lags, and for volatility.

    Unless turmoil follows it, a wild print teaches volatility no more than a usual move does, and
    a jump to a level that holds teaches it nothing.
    """
    series, averages, jump = features.series, features.volatility.averages, features.jumps
    series.usual = usual = max(series.volatility, series.unit, math.sqrt(averages.move))
    was = jump.outcome
    step.shift, change = jumps.follow(jump, step.change)
    if jump.outcome != was:
        _forget_jump(features, step.shift, jump.age if was == UNSETTLED else 0)
        if jump.outcome == UNDONE:
            return change, change if jump.age == 1 else step.change
        if jump.age == 1:
            volatility.take_back(features.volatility)
            variability.take_back(features.variability)
    if averages.moves > 5 and abs(change) > JUMP * usual:
        step.flags |= OUTLIER
        if jump.outcome != UNSETTLED:
            jumps.begin(jump, change, usual)
            volatility.keep(features.volatility)
            variability.keep(features.variability)
    if jump.outcome == UNSETTLED:
        step.caution, step.jump = AFTER_JUMP, jump.size
        if jump.age == 0 and abs(change) > _WILD * usual:
            return change, math.copysign(usual, change)
        if jump.age == 1:
            return change, math.copysign(max(abs(change), jump.peak), change)
    return change, change


@kernel
def _forget_jump(features: Features, shift: float, steps: int) -> None:
    """Clear the last `steps` from the lags, and move the values before them to the new level."""
    fill(features.changes[:steps], 0.0)
    for j in range(steps, len(features.values)):
        features.values[j] = value_after(features.values[j], shift, features.series.log)


@kernel
def _own_inputs(features: Features, step: Record, unit: float, inputs: Floats) -> None:
    series = features.series
    distance = change_between(median(features.values), step.value, series.log)
    if features.volatility.averages.moves > 5 and abs(distance) > JUMP * series.usual:
        step.caution = step.caution or AFTER_SLIDE
        distance = jumps.within_experience(features.jumps, distance, series.usual)
    excess = abs(distance) - _SPIKE_FROM * max(series.unit, unit / 2)
    spike = math.copysign(max(excess, 0.0), distance)
    # After a spike the series may return or stay, so the next change may be as large again.
    step.scale = math.sqrt(unit**2 + 0.1 * spike**2)
    step.baseline = math.sqrt(step.volatility**2 + 0.1 * spike**2)
    series.scale, series.volatility, series.unit = step.scale, step.volatility, unit
    step.volatility, step.move = unit, math.sqrt(features.volatility.averages.move)
    if step.scale == 0.0:
        return

    per_scale = 1.0 / step.scale
    calm = step.volatility * per_scale
    lags = len(features.changes)
    for j in range(lags):
        inputs[j] = clip(features.changes[j] * per_scale, MAX_SCALED)
    own = inputs[lags:]
    own[RECENT] = clip(series.fast * per_scale / _FAST_NOISE, MAX_SCALED)
    own[EARLIER] = clip(series.slow * per_scale / _SLOW_NOISE, MAX_SCALED)
    own[DIRECTION] = series.direction * calm
    own[SPIKE] = _SPIKE_GAIN * spike * per_scale
    own[CALENDAR] = _CALENDAR_GAIN * features.seasons.drift[features.seasons.clock.slot] * calm
    own[DRIFT] = calm


@kernel
def _driver_inputs(features: Features, step: Record, given: Floats, inputs: Floats) -> None:
    for j in range(len(features.drivers)):
        inputs[j] = drivers.learn(features.drivers[j], given[j], features.series.regime_rate)
        if features.drivers[j].jumped and not step.caution:
            step.caution = AFTER_DRIVER_JUMP + j


@kernel
def _variance_inputs(features: Features, batch: Batch, i: int) -> None:
    state, slow = features.variability, features.volatility.averages.slow
    state.status.season = features.seasons.variance[features.seasons.clock.slot]
    variability.write(state, batch, i, volatility.current(features.volatility) ** 2, slow)
    scaled = batch.inputs[i, len(features.changes) + OWN_COUNT :]
    variability.write_drivers(state, features.drivers, scaled, batch.variance_inputs[i])


@kernel
def _follow_regime(features: Features, change: float) -> None:
    """Average the changes and their squares, clipped: a fat tail is not a new regime."""
    series, averages = features.series, features.volatility.averages
    if averages.steps < 20:
        series.regime_variance = averages.slow
        return
    series.regime_steps += 1
    floor = averages.floor * averages.move
    change = clip(change, series.regime_clip * math.sqrt(series.regime_variance))
    series.regime_variance += series.regime_rate * (change**2 - series.regime_variance)
    series.regime_variance = max(series.regime_variance, floor)
    series.regime_trend = smooth(series.regime_trend, change, series.regime_rate)


@kernel
def _locate(features: Features, step: Record, coordinates: Floats) -> None:
    """The step's coordinates among the rules, or NaN while it has none.

    By default they are log volatility and trend, each in units of its own sampling noise.
    """
    series, driving = features.series, features.drivers
    if step.caution == IN_FILLER or (series.regime_steps < 10 and not series.levels):
        fill(coordinates, np.nan)
    elif series.levels:
        coordinates[0] = series.value
        for j in range(len(driving)):
            coordinates[1 + j] = driving[j].value if driving[j].moves else np.nan
    else:
        deviation = math.sqrt(series.regime_variance)
        coordinates[0] = math.log(deviation) / series.volatility_noise
        coordinates[1] = series.regime_trend / deviation / series.trend_noise
        for j in range(len(coordinates) - 2):
            coordinates[2 + j] = driving[j].trend / series.trend_noise
