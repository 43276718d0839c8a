"""What a step's value says: its change, whether that can be believed, and the volatility after."""

import math

import numpy as np

from ..detail.structs import AFTER_JUMP, HELD, IN_FILLER, UNDONE, UNSETTLED
from ..numeric.batch import (
    AFTER_BREAK,
    CORRECTS,
    DAYS,
    EVEN,
    MAX_SCALED,
    OUTLIER,
    RESTARTS,
    REVISES,
    SLOW,
    SURGES,
    UNDOES,
)
from ..numeric.jit import kernel
from ..numeric.types import Ints, Record
from ..numeric.vectors import clip, fill, push, smooth
from . import (
    aftershocks,
    crashes,
    filler,
    jumps,
    moves,
    pace,
    regimes,
    seasons,
    surges,
    variability,
    volatility,
)
from .breaks import plan, sizes, spacing
from .breaks.sizes import NOTHING
from .changes import change_between, value_after
from .jumps import JUMP, WILD
from .seasons import CLOSE, NO_SEASON
from .series import Features

FAST_RATE, SLOW_RATE = 0.3, 0.1  # rates of the two averages of the changes before the lags
_SETTLED = 20  # steps, before which no surge can be told
_FURTHER = 4.0  # times the variance of a surge that has just begun


@kernel
def measure(features: Features, step: Record, periods: Ints) -> None:
    """Take in a step. `periods` are the opens and closes of its calendar, if it has one."""
    series, clock = features.series, features.seasons.clock
    if series.steps == 0:
        series.value = step.value
        fill(features.values, step.value)
    step.change, step.target = change_between(series.value, step.value, series.log), np.nan
    step.weight = step.aging = step.stretch = 1.0
    step.season = features.seasons.variance[clock.slot]
    gap = pace.advance(features.pace, step.time, clock.pace)
    if filler.is_filler(features.filler, step, gap):
        step.caution, step.volatility = IN_FILLER, series.volatility
        step.marks = spacing.marks(features.breaks.spacing)
        return

    kind, length = plan.advance(features.breaks, step, periods)
    if step.marks & RESTARTS:
        _restart(features, step)
    if step.marks & CORRECTS:
        _correct(features, step)
    else:
        _learn(features, step, kind, length, gap)
        seasons.advance(features.seasons, step)
    series.value, features.values[0] = step.value, step.value
    season = math.sqrt(features.seasons.variance[clock.slot])
    step.volatility = season * volatility.current(features.volatility)


@kernel
def _learn(features: Features, step: Record, kind: int, length: float, gap: float) -> None:
    """The step ends a break of that kind and length, or of the kind NOTHING."""
    series, breaks = features.series, features.breaks.sizes
    if series.scale > 0.0:
        if kind != NOTHING:
            added = sizes.variance(breaks, kind, sizes.stretch(breaks, kind, length))
            step.stretch = math.sqrt(1.0 + added / series.volatility**2)
        step.target = clip(step.change / series.scale, MAX_SCALED)
    change, lasting = _screen(features, step)
    if series.scale > 0.0:
        slot, series.expected = features.seasons.clock.slot, series.volatility * step.stretch
        slot = CLOSE if kind != NOTHING and slot != NO_SEASON else slot
        seen = change if step.marks & REVISES else step.change
        if step.caution and step.marks & DAYS:  # a weekday comes too seldom for it to fade
            seen = _tamed(seen, series.usual)
        _learn_season(features, slot, seen)
    series.divisor = math.sqrt(step.season) * step.stretch
    step.lasting = lasting / step.stretch
    most = (MAX_SCALED if step.caution else JUMP) * series.usual
    step.square = (clip(lasting, most) / step.stretch) ** 2
    if step.marks & EVEN and not (features.jumps.outcome == UNSETTLED and features.jumps.age):
        _keep(features)  # for a correction
    variability.learn(features.variability, step, series.log)
    regimes.learn(features, step, lasting / series.divisor)
    volatility.learn(features.volatility, lasting / series.divisor)
    if kind == NOTHING:
        sizes.learn_step(breaks, step.square / step.season, step.elapsed)
    else:
        sizes.learn(breaks, kind, length, lasting**2, series.volatility**2)
        if not step.caution:  # the market has opened at a new level, which is no spike
            _move_values(features, change, 0)
    for k in range(len(features.added.moves)):
        moves.learn(features.added.moves[k], features.volatility.averages, step.lasting, gap)
    if step.marks & SLOW:
        usual, is_jump = series.usual / series.divisor, features.jumps.age == 0
        aftershocks.learn(features.aftershocks, change / series.divisor, usual, is_jump)
    if step.marks & (EVEN | SLOW):
        _watch_for_surge(features, step, change)

    oldest = push(features.changes, clip(change, MAX_SCALED * series.unit))
    series.fast, series.slow = (
        smooth(series.fast, oldest, FAST_RATE),
        smooth(series.slow, oldest, SLOW_RATE),
    )
    push(features.values, step.value)
    series.before, series.direction, series.steps = series.value, np.sign(change), series.steps + 1
    series.after_break = kind != NOTHING


@kernel
def _learn_season(features: Features, slot: int, change: float) -> None:
    expected = features.series.expected
    seasons.learn(features.seasons, slot, clip(change, MAX_SCALED * expected) / expected)


@kernel
def _keep(features: Features) -> None:
    volatility.keep(features.volatility)
    variability.keep(features.variability)


@kernel
def _take_back(features: Features) -> None:
    volatility.take_back(features.volatility)
    variability.take_back(features.variability)


@kernel
def _screen(features: Features, step: Record) -> tuple[float, float]:
    """Flag a jump, and settle the one before. Return the change for the lags, and for volatility.

    Unless turmoil follows it, a wild print teaches volatility no more than a usual move does, and
    a jump to a level that holds teaches it nothing.
    """
    series, averages, jump = features.series, features.volatility.averages, features.jumps
    expected = series.volatility * step.stretch
    series.usual = usual = max(expected, series.unit, math.sqrt(averages.move))
    was = jump.outcome
    step.shift, change = jumps.follow(jump, step.change)
    crashes.learn(features.crashes, jump)
    if jump.outcome != was:
        steps = jump.age if was == UNSETTLED else 0
        fill(features.changes[:steps], 0.0)
        _move_values(features, step.shift, steps)
        if jump.outcome == UNDONE:
            _undo(features, step, jump.age)
            return change, change if jump.age == 1 else step.change
        if jump.age == 1:
            _take_back(features)
    if _is_jump(features, change):
        step.flags |= OUTLIER
        if jump.outcome != UNSETTLED:
            jumps.begin(jump, change, usual)
            jump.is_gap = step.marks & (AFTER_BREAK | DAYS) == AFTER_BREAK
            _keep(features)
    if jump.outcome == UNSETTLED:
        step.caution, step.jump = AFTER_JUMP, jump.size
        if jump.age == 0:
            return change, _tamed(change, usual)
        if jump.age == 1:
            return change, math.copysign(max(abs(change), jump.peak), change)
    return change, change


@kernel
def _is_jump(features: Features, change: float) -> bool:
    return bool(
        features.volatility.averages.moves > 5 and abs(change) > JUMP * features.series.usual
    )


@kernel
def _tamed(change: float, usual: float) -> float:
    return math.copysign(usual, change) if abs(change) > WILD * usual else change


@kernel
def _undo(features: Features, step: Record, steps: int) -> None:
    """The last so many steps were bad prints."""
    step.marks |= UNDOES
    surges.forget(features.surges, steps)
    if steps == 1 and step.marks & SLOW:  # among ticks they recur, and are part of the risk
        step.marks |= REVISES
        _take_back(features)
        seasons.take_back(features.seasons)
        sizes.revise_step(features.breaks.sizes)
    for _ in range(steps):
        aftershocks.take_back(features.aftershocks)
    if steps == 1 and features.series.after_break:
        sizes.take_back(features.breaks.sizes)


@kernel
def _move_values(features: Features, shift: float, steps: int) -> None:
    """Move the values before the last so many to a new level."""
    for j in range(steps, len(features.values)):
        features.values[j] = value_after(features.values[j], shift, features.series.log)


@kernel
def _watch_for_surge(features: Features, step: Record, change: float) -> None:
    """Ticks need no watch: they come in bursts that look like surges, and catch up in seconds."""
    series, averages = features.series, features.volatility.averages
    usual = series.usual / series.divisor if not step.marks & AFTER_BREAK else 0.0
    variance, steps = surges.learn(features.surges, change / series.divisor, usual, features.jumps)
    if not (steps and variance > averages.move and series.steps > _SETTLED and averages.moves > 5):
        return
    if averages.fresh and averages.steps < surges.WINDOW and variance < _FURTHER * averages.move:
        return  # it is the last surge, seen again without its smaller moves
    volatility.surge(features.volatility, variance, steps)
    variability.restart(features.variability, variance, steps)
    sizes.surge(features.breaks.sizes, variance, steps, step.elapsed)
    aftershocks.end(features.aftershocks)
    regimes.surge(features, step, variance, steps)
    step.marks |= SURGES
    series.usual = math.sqrt(variance)
    features.surges.status.highest = max(features.surges.status.highest, series.usual)
    fill(features.values, step.value)
    if features.jumps.outcome == UNSETTLED:
        features.jumps.outcome, step.shift, step.caution = HELD, features.jumps.size, 0


@kernel
def _correct(features: Features, step: Record) -> None:
    """Put a print in the place of the last, in the volatility and the lags. It is no move."""
    series, jump = features.series, features.jumps
    if step.change == 0.0:
        if jump.outcome == UNSETTLED:
            step.caution, step.jump = AFTER_JUMP, jump.size
        return
    if jump.outcome == UNSETTLED and jump.age == 0:
        jump.outcome = UNDONE
        _undo(features, step, 1)
    elif series.after_break:
        _move_values(features, step.change, 1)
    change = lasting = change_between(series.before, step.value, series.log)
    if _is_jump(features, change):
        jumps.begin(jump, change, series.usual)
        step.flags, step.caution, step.jump = step.flags | OUTLIER, AFTER_JUMP, change
        lasting = _tamed(change, series.usual)
    _take_back(features)
    if series.expected > 0.0:
        seasons.take_back(features.seasons)
        _learn_season(features, features.seasons.clock.kept_slot, change)
    step.marks, step.lasting = (
        step.marks | REVISES,
        lasting / series.divisor * math.sqrt(step.season),
    )
    step.square = clip(step.lasting, MAX_SCALED * series.usual) ** 2
    features.variability.status.baseline = volatility.current(features.volatility) ** 2
    variability.learn(features.variability, step, series.log)
    volatility.learn(features.volatility, lasting / series.divisor)
    features.changes[0], series.direction = clip(change, MAX_SCALED * series.usual), np.sign(change)
    step.change = 0.0


@kernel
def _restart(features: Features, step: Record) -> None:
    """The sizes of steps at another pace say nothing of these."""
    series = features.series
    volatility.restart(features.volatility)
    variability.restart(features.variability, 0.0, 0)
    for k in range(len(features.added.moves)):
        moves.restart(features.added.moves[k])
    aftershocks.end(features.aftershocks)
    crashes.restart(features.crashes)
    regimes.restart(features)
    features.seasons.clock.gaps, features.surges.status.highest = 0, 0.0
    series.scale = series.volatility = series.unit = series.fast = series.slow = 0.0
    fill(features.changes, 0.0)
    fill(features.values, series.value)
