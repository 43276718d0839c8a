"""The inputs of volatility, in the registry's order.

Most are the logarithm of some recent mean square over the baseline variance, so none has a unit.
All squares are taken without the factor for the time of day.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numeric.batch import MAX_SCALED, Batch
from ..numeric.jit import kernel, layout, record
from ..numeric.types import Floats, Ints, Record, Records
from ..numeric.vectors import clip, copy, fill, smooth
from . import registry, users
from .market import VOLUME
from .registry import SEASON, VOLATILITY_COUNT, Inputs

_FAST, _MONTH, _SIZE, _RECENT, _EARLIER = range(5)  # the averages
_RATES = (0.4, 0.03, 0.08, 0.15, 0.04)
_MEASURE_RATES = (0.4, 0.12)
_SLOW = 0.005
# Where the baseline chases noise, these two must undo it, so the penalty holds them back less.
SEASON_GAIN, _SLOW_GAIN = 2.5, 2.0

# `baseline` is the last step's variance, and `season` the factor that was to go with it.
_STATUS = layout(floats="baseline season", ints="steps")
# A range, or the variance within a bar. `slow` and `changes` rescale it to squared changes.
_MEASURE = layout(floats="last recent earlier slow changes", ints="start steps")
_VOLUME = layout(floats="mean", ints="start steps")


class Variability(NamedTuple):
    status: Record
    averages: Floats
    kept: Floats  # those from before a jump
    levels: Records  # (drivers,)
    ranges: Records  # one or none, like the next two
    intrabar: Records
    volume: Records
    shared: Ints  # (inputs, 3): as in the registry


def new_variability(inputs: Inputs) -> Variability:
    def of(source: str, dtype: np.dtype[np.void]) -> Records:
        states = np.zeros(int(source in inputs.added), dtype)
        if len(states):
            states["start"] = inputs.volatility_start(source)
        return states

    return Variability(
        record(_STATUS, season=1.0),
        np.zeros(len(_RATES)),
        np.zeros(len(_RATES)),
        np.zeros(len(inputs.drivers), users.USER_INPUT),
        of(registry.RANGE, _MEASURE),
        of(registry.INTRABAR, _MEASURE),
        of(registry.VOLUMES, _VOLUME),
        np.array(inputs.shared_with_volatility(), np.int64).reshape(-1, 3),
    )


def rescale(state: Variability, factor: float) -> None:
    """Of the averages, as if every change had been multiplied."""
    for averages in (state.averages, state.kept):
        averages[[_FAST, _MONTH, _SIZE]] *= factor**2, factor**2, factor


@kernel
def learn(state: Variability, step: Record, log: int) -> None:
    """Take in a step's `lasting` change and its ranges, and set its `square`."""
    status, averages = state.status, state.averages
    if status.baseline == 0.0:
        return
    status.steps += 1
    scaled = clip(step.lasting / math.sqrt(status.baseline * status.season), MAX_SCALED)
    square = scaled * scaled * status.baseline
    first = 1.0 / status.steps
    averages[_FAST] = smooth(averages[_FAST], square, max(_RATES[_FAST], first))
    averages[_MONTH] = smooth(averages[_MONTH], square, max(_RATES[_MONTH], first))
    averages[_SIZE] = smooth(averages[_SIZE], math.sqrt(square), max(_RATES[_SIZE], first))
    for k in (_RECENT, _EARLIER):
        average = smooth(averages[k], scaled, _RATES[k])
        averages[k] = average if abs(average) > 1e-9 else 0.0

    # The first bar of a day is wide too, though by less than the change that led to it.
    per_value = (1.0 / step.value if log else 1.0) / math.sqrt(step.stretch)
    for k in range(len(state.intrabar)):
        _measure(state.intrabar[k], status, step.realised * per_value, square)
    for k in range(len(state.ranges)):
        own = state.ranges[k]
        _measure(own, status, step.span * per_value, square)
        if own.last > 0.0:  # a range says more of the variance than one change does
            step.square = (step.square + own.last * own.changes / own.slow * status.season) / 2


@kernel
def _measure(own: Record, status: Record, size: float, square: float) -> None:
    own.last = 0.0
    if not size > 1e-100:
        return
    own.steps += 1
    own.last = min(size * size / status.season, 100.0 * status.baseline)
    first = 1.0 / own.steps
    own.recent = smooth(own.recent, own.last, max(_MEASURE_RATES[0], first))
    own.earlier = smooth(own.earlier, own.last, max(_MEASURE_RATES[1], first))
    own.slow = max(smooth(own.slow, own.last, max(_SLOW, first)), 1e-200)
    own.changes = smooth(own.changes, square, max(_SLOW, first))


@kernel
def restart(state: Variability, variance: float, steps: int) -> None:
    """As if there had been only so many steps, of that variance."""
    state.status.steps, state.status.baseline = steps, variance
    fill(state.averages, 0.0)
    state.averages[_FAST] = state.averages[_MONTH] = variance
    state.averages[_SIZE] = math.sqrt(variance / 1.57)
    keep(state)
    for k in range(len(state.ranges)):
        state.ranges[k].steps = 0
    for k in range(len(state.intrabar)):
        state.intrabar[k].steps = 0
    for k in range(len(state.volume) * (steps == 0)):
        state.volume[k].steps = 0


@kernel
def keep(state: Variability) -> None:
    copy(state.averages, state.kept)


@kernel
def take_back(state: Variability) -> None:
    copy(state.kept, state.averages)


@kernel
def write(state: Variability, batch: Batch, i: int, variance: float, slow: float) -> None:
    """Write a step's inputs, but for the drivers'. `variance` is the baseline with no season."""
    status, averages, out = state.status, state.averages, batch.variance_inputs[i]
    status.baseline = variance
    fill(out, 0.0)
    if variance == 0.0 or status.steps == 0:
        return
    per_variance = 1.0 / variance
    out[0], out[SEASON] = 1.0, SEASON_GAIN * math.log(status.season)
    out[2], out[3] = _log(averages[_FAST] * per_variance), _log(averages[_MONTH] * per_variance)
    out[4] = _SLOW_GAIN * _log(slow * per_variance)
    out[5] = _log(1.57 * averages[_SIZE] ** 2 * per_variance)
    out[6], out[7] = 1.75 * averages[_RECENT], 3.5 * averages[_EARLIER]
    for k in range(len(state.ranges)):
        _write_measure(state.ranges[k], per_variance, out)
    for k in range(len(state.intrabar)):
        _write_measure(state.intrabar[k], per_variance, out)
    for k in range(len(state.volume)):
        out[state.volume[k].start] = _volume(state.volume[k], batch.market[i, VOLUME])
    for k in range(len(state.shared)):
        given = batch.inputs[i, state.shared[k, 0]]
        out[state.shared[k, 1]] = abs(given) if state.shared[k, 2] else 0.5 * given


@kernel
def write_drivers(state: Variability, drivers: Records, scaled: Floats, out: Floats) -> None:
    """`scaled` are their changes as the other models get them."""
    for k in range(len(drivers)):
        driver, own = drivers[k], out[VOLATILITY_COUNT + 3 * k :]
        if driver.present:
            level = math.log(driver.value) if driver.log else driver.value
            own[0] = 0.5 * clip(users.learn(state.levels[k], level), 3.0)
            own[1] = 3.0 * driver.trend
            own[2] = 0.5 * (abs(scaled[k]) - 0.75) if driver.change != 0.0 else 0.0


@kernel
def _log(ratio: float) -> float:
    return math.log(min(ratio, 100.0) + 0.05)


@kernel
def _write_measure(own: Record, per_variance: float, out: Floats) -> None:
    if own.last > 0.0:
        unit = per_variance * own.changes / own.slow
        out[own.start] = _log(own.last * unit)
        out[own.start + 1], out[own.start + 2] = _log(own.recent * unit), _log(own.earlier * unit)


@kernel
def _volume(own: Record, volume: float) -> float:
    if not volume > 1e-100:
        return 0.0
    own.steps += 1
    volume = min(volume, 25.0 * own.mean) if own.steps > 1 else volume
    own.mean = smooth(own.mean, volume, max(0.05, 1.0 / own.steps))
    return clip(math.log(volume / own.mean), 1.5)
