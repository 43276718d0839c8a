"""From values to what the models see: scaled changes, their lags, the drivers, and the regime.

Everything is divided by the expected size of the next change, so no result depends on the unit
of the series.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numeric.batch import MAX_SCALED, OUTLIER, Batch
from ..numeric.blocks import prefetch_next, shifted
from ..numeric.jit import direct_entry, kernel, layout, record
from ..numeric.types import Floats, Record, Records
from ..numeric.vectors import clip, fill, finite, median, push
from ..options import Options, Transform
from . import seasons, volatility
from .registry import CALENDAR, DIRECTION, DRIFT, EARLIER, OWN_COUNT, RECENT, SPIKE
from .seasons import Seasons, new_seasons
from .volatility import Volatility, new_volatility

_MEDIAN_OF = 9  # a spike is measured from the median of this many values
_SPIKE_FROM = 4.0  # ... and starts this many volatilities from it
_OUTLIER = 8.0  # volatilities
_WILD = 25.0
_FAST, _SLOW = 0.3, 0.1  # rates of the two averages of the changes before the lags
_FAST_NOISE, _SLOW_NOISE = math.sqrt(_FAST / (2 - _FAST)), math.sqrt(_SLOW / (2 - _SLOW))
# Spikes are rare and a slot's mean is small: without a gain the ridge penalty would erase them.
_SPIKE_GAIN, _CALENDAR_GAIN = 6.0, 3.0

_SERIES = layout(
    floats="""
        value scale volatility fast slow outlier
        regime_variance regime_trend regime_rate regime_clip volatility_noise trend_noise
    """,
    ints="steps log levels regime_steps",
)
_DRIVER = layout(floats="value change variance trend", ints="log present moves")


class Features(NamedTuple):
    series: Record
    volatility: Volatility
    seasons: Seasons
    changes: Floats  # (lags,): clipped, newest first
    values: Floats  # (_MEDIAN_OF,): newest first
    drivers: Records  # (drivers,)


def new_features(options: Options, drivers: Sequence[Transform]) -> Features:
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
    states = np.zeros(len(drivers), _DRIVER)
    states["log"] = [transform == "log" for transform in drivers]
    return Features(
        series,
        new_volatility(),
        new_seasons(),
        np.zeros(options.lags),
        np.zeros(_MEDIAN_OF),
        states,
    )


def dimensions(options: Options, drivers: int) -> int:
    """How many coordinates the space of the fuzzy rules has."""
    sizes = {"volatility": 2, "volatility+drivers": 2 + drivers, "levels": 1 + drivers}
    return sizes[options.antecedent]


@direct_entry
def prepare(first: Features, runs: Records, batch: Batch, given: Floats) -> None:
    """Fill in a batch from its times and values.

    `given` (steps, drivers + added inputs) has what comes from outside, with NaN for none.
    """
    for index, run in enumerate(runs):
        prefetch_next(first, runs, index)
        features = shifted(first, run.offset)
        for i in range(run.start, run.stop):
            step, inputs = batch.steps[i], batch.inputs[i]
            _measure(features, step)
            _own_inputs(features, step, inputs)
            _given_inputs(features, given[i], inputs[len(features.changes) + OWN_COUNT :])
            _locate(features, batch.rule_coordinates[i])


@kernel
def change_between(before: float, after: float, log: int) -> float:
    """The transformed change. Rounding noise, as between two mids of equal quotes, is none."""
    difference = after - before
    if abs(difference) <= 4e-16 * abs(before) + 1e-120:
        return 0.0
    return math.log(after / before) if log else difference


@kernel
def _measure(features: Features, step: Record) -> None:
    """Take in a step's value: its change, and the volatility after it."""
    series, clock = features.series, features.seasons.clock
    if series.steps == 0:
        series.value = step.value
        fill(features.values, step.value)
    change = change_between(series.value, step.value, series.log)
    season = math.sqrt(features.seasons.variance[clock.slot])

    step.change, step.target, clipped = change, np.nan, 0.0
    if series.scale > 0.0:
        step.target = clip(change / series.scale, MAX_SCALED)
        clipped = clip(change, MAX_SCALED * series.volatility)
        seasons.learn(features.seasons, clipped / series.volatility)
    lasting = _screen(features, step) / season
    _follow_regime(features, lasting)
    volatility.learn(features.volatility, lasting)
    seasons.advance(features.seasons, step.time)

    oldest = push(features.changes, clipped)
    series.fast = _flush(series.fast + _FAST * (oldest - series.fast))
    series.slow = _flush(series.slow + _SLOW * (oldest - series.slow))
    push(features.values, step.value)
    series.value = step.value
    series.steps += 1
    season = math.sqrt(features.seasons.variance[clock.slot])
    step.volatility = season * volatility.current(features.volatility)


@kernel
def _screen(features: Features, step: Record) -> float:
    """Flag an outlier, and return what its change should teach about volatility.

    A wild print is held for a step. If the next one undoes it, only their net change counts.
    """
    series, averages = features.series, features.volatility.averages
    change: float = step.change
    held, series.outlier = series.outlier, 0.0
    usual = max(series.volatility, math.sqrt(averages.move))
    if abs(change + held) < 0.25 * abs(held):
        return float(change + held)
    if averages.moves > 5 and abs(change) > _OUTLIER * usual:
        step.flags |= OUTLIER
        series.outlier = change
        if held == 0.0 and abs(change) > _WILD * usual:
            return float(math.copysign(usual, change))
    return change


@kernel
def _own_inputs(features: Features, step: Record, inputs: Floats) -> None:
    series = features.series
    distance = change_between(median(features.values), step.value, series.log)
    excess = abs(distance) - _SPIKE_FROM * max(series.volatility, step.volatility / 2)
    spike = math.copysign(max(excess, 0.0), distance)
    # After a spike the series may return or stay, so the next change may be as large again.
    step.scale = math.sqrt(step.volatility**2 + 0.1 * spike**2)
    series.scale, series.volatility = step.scale, step.volatility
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
    own[DIRECTION] = np.sign(step.change) * calm
    own[SPIKE] = _SPIKE_GAIN * spike * per_scale
    own[CALENDAR] = _CALENDAR_GAIN * features.seasons.drift[features.seasons.clock.slot] * calm
    own[DRIFT] = calm


@kernel
def _given_inputs(features: Features, given: Floats, inputs: Floats) -> None:
    """The drivers come as values, and the added inputs already scaled."""
    for j in range(len(features.drivers)):
        driver = features.drivers[j]
        inputs[j] = _driver_input(driver, given[j])
        driver.trend += features.series.regime_rate * (inputs[j] - driver.trend)
    for j in range(len(features.drivers), len(given)):
        inputs[j] = clip(given[j], MAX_SCALED) if finite(given[j]) else 0.0


@kernel
def _driver_input(driver: Record, value: float) -> float:
    """The driver's change since the previous step, over the usual size of its moves."""
    present = finite(value) and (value > 0.0 or not driver.log)
    driver.change = 0.0
    if present:
        if driver.present:
            driver.change = change_between(driver.value, value, driver.log)
        driver.value = value
    driver.present = present
    square = driver.change**2
    if square == 0.0:  # a monthly driver of a daily series is flat on most steps
        return 0.0
    driver.moves += 1
    if driver.moves > 1:
        square = min(square, MAX_SCALED**2 * driver.variance)
    driver.variance += max(0.03, 1.0 / driver.moves) * (square - driver.variance)
    return clip(driver.change / math.sqrt(driver.variance), MAX_SCALED)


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
    series.regime_trend = _flush(
        series.regime_trend + series.regime_rate * (change - series.regime_trend)
    )


@kernel
def _locate(features: Features, coordinates: Floats) -> None:
    """The step's coordinates among the rules, or NaN while it has none.

    By default they are log volatility and trend, each in units of its own sampling noise.
    """
    series, drivers = features.series, features.drivers
    if series.levels:
        coordinates[0] = series.value
        for j in range(len(drivers)):
            coordinates[1 + j] = drivers[j].value if drivers[j].moves else np.nan
    elif series.regime_steps < 10:
        fill(coordinates, np.nan)
    else:
        deviation = math.sqrt(series.regime_variance)
        coordinates[0] = math.log(deviation) / series.volatility_noise
        coordinates[1] = series.regime_trend / deviation / series.trend_noise
        for j in range(len(coordinates) - 2):
            coordinates[2 + j] = drivers[j].trend / series.trend_noise


@kernel
def _flush(average: float) -> float:
    """Zero for an average that has decayed to nothing; subnormal numbers are slow."""
    return average if abs(average) > 1e-200 else 0.0
