"""One horizon of one series: judge the forecasts that have come due, then make the next."""

import math
from typing import NamedTuple

import numpy as np

from ..combine import blend, direction, ensemble, intervals
from ..combine.ensemble import Ensemble, Made, new_ensemble
from ..combine.outcome import Outcome
from ..detail.structs import AFTER_JUMP, IN_FILLER
from ..inputs.breaks.spacing import DAILY
from ..inputs.changes import change_between
from ..inputs.registry import SEASON
from ..inputs.variability import SEASON_GAIN
from ..members.fuzzy.consequents import Sample
from ..numeric.batch import (
    AFTER_BREAK,
    BEFORE_BREAK,
    CORRECTS,
    EVEN,
    MAX_SCALED,
    RESTARTS,
    SLOW,
    STEP,
    SURGES,
    Batch,
)
from ..numeric.blocks import shifted
from ..numeric.jit import direct_entry, kernel
from ..numeric.types import Floats, Record, Records
from ..numeric.vectors import clip, copy
from ..options import Options
from ..options.horizons import Horizon
from . import calibration, clock, deviation, pending, readouts, variance
from .calibration import Calibration, new_calibration
from .clock import new_clock
from .deviation import new_deviation
from .pending import Pending, new_pending
from .readouts import Readouts, new_readouts
from .variance import LATEST, Variance, new_variance

_UNSHARED = 64  # forecasts that can wait and each be scored
_INTERVAL_RATE = 0.05  # faster than a step's, since independent outcomes are few
_MOST_PRECISION = 4.0  # changes: volatility wanders within a horizon, however many it holds
_FIRST_SHARE = 0.1  # of the variance that one move implies, which may be a rare or a wild one
_SURGE_STEPS = 3.0  # that a surge is seen in
_FIRST_SLOPE = -0.08  # a calm spell can end within a horizon, and a wild one fade
_FIRST_WIDTH = 1.1  # over that for normal errors: the first deviations rest on few outcomes


class Waiting(NamedTuple):
    """What `Made` needs, for each slot."""

    pending: Pending
    latest: Records
    direction: Records
    scaled: Floats
    forecasts: Floats


class Scratch(NamedTuple):
    scaled: Floats  # (models,)
    terms: Floats  # (models, inputs + 1)


class HorizonState(NamedTuple):
    clock: Record
    steps: Records  # (1,): the latest, with this horizon's scale and forecast
    deviation: Record
    readouts: Readouts
    ensemble: Ensemble
    waiting: Waiting
    calibration: Calibration
    scratch: Scratch


def new_horizon(options: Options, horizon: Horizon, inputs: int) -> HorizonState:
    models, length = len(options.horizon_models), None if horizon.is_clock else horizon.length
    served, ring = new_ensemble(options, models), new_pending(_UNSHARED, length)
    for interval in (served.interval, served.across.interval):
        interval["rate"], interval["width"] = _INTERVAL_RATE, _FIRST_WIDTH * interval["width"]
    served.tilts.levels["slope"], slots = _FIRST_SLOPE, len(ring.slots)
    waiting = Waiting(
        ring,
        np.full(slots, served.latest),
        np.zeros(slots, direction.MADE),
        np.zeros((slots, models + 1)),
        np.zeros((slots, models + 2)),
    )
    steps = np.zeros(1, STEP)
    for name in ("forecast", "lower", "upper", "p_up", "p_down", "skill"):
        steps[name] = np.nan
    return HorizonState(
        new_clock(horizon),
        steps,
        new_deviation(),
        new_readouts(options, inputs, length),
        served,
        waiting,
        new_calibration(),
        Scratch(np.zeros(models), np.zeros((models, inputs + 1))),
    )


def new_horizon_variance(options: Options, state: HorizonState, inputs: int) -> Variance:
    """It is a state of its own, since its inputs grow at their end."""
    return new_variance(options, inputs, len(state.readouts.pending.slots))


def begin_at(state: HorizonState, value: float) -> None:
    """Give a horizon that joins a series its "no change" forecast, until the next step."""
    state.steps["value"] = state.steps["forecast"] = state.ensemble.forecasts[:] = value


@direct_entry
def run(first: HorizonState, first_risk: Variance, runs: Records, batch: Batch, index: int) -> None:
    """After a run, even an empty one, the terms are those of its latest forecast."""
    for each in runs:
        state, risk = shifted(first, each.offset), shifted(first_risk, each.offset)
        for i in range(each.start, each.stop):
            own, ahead = state.steps[0], batch.horizons[index, i]
            ahead.after_break = _step(state, risk, batch, i, batch.outlooks[index, i])
            ahead.forecast, ahead.lower, ahead.upper = own.forecast, own.lower, own.upper
            ahead.p_up, ahead.p_down, ahead.deviation = own.p_up, own.p_down, own.deviation
            ahead.skill, ahead.has_skill = own.skill, own.has_skill
            for k in range(len(state.scratch.scaled)):
                batch.horizon_forecasts[index, k, i] = state.ensemble.forecasts[k + 1]
            ensemble.write_tails(state.ensemble, batch, 1 + index, i)
        if each.start == each.stop:
            ensemble.predict_tails(state.ensemble)
        variance.explain(risk)
        readouts.explain(state.readouts, state.scratch.terms)


@kernel
def _step(state: HorizonState, risk: Variance, batch: Batch, i: int, outlook: Record) -> bool:
    """Return whether the horizons that ended since the last step ended in a break."""
    step, time = batch.steps[i], state.clock
    readouts.follow(state.readouts, batch, i)
    variance.follow(risk, batch, i)
    after_break = False
    if step.marks & CORRECTS:
        pending.withdraw(state.waiting.pending, time.steps)
        pending.withdraw(state.readouts.pending, time.steps)
        time.value, time.is_doubted = step.value, step.caution == AFTER_JUMP
    elif step.caution != IN_FILLER:  # which is no step of the market's, so the clock stands still
        after_break = _advance(state, risk, step)
    _forecast(state, risk, step, outlook)
    if step.caution != IN_FILLER:
        _keep(state, risk, step, outlook)
    return after_break


@kernel
def _advance(state: HorizonState, risk: Variance, step: Record) -> bool:
    time = state.clock
    now = step.time if time.is_clock else time.steps
    gap = float(now) - float(time.now) if time.steps else 0.0
    reopens = bool(step.marks & AFTER_BREAK) and step.elapsed < DAILY
    is_silent = clock.is_break(time, gap)
    # Between two bars nothing can be seen of a horizon that is shorter than they are apart.
    after_break = time.is_clock and (
        is_silent or reopens or (step.marks & EVEN and gap > time.length)
    )
    if not time.is_clock:
        _realise(state, risk, step, reopens)
    _close(state, risk, step, now, after_break)
    if time.is_clock:  # it came after the horizons that it closed
        _realise(state, risk, step, reopens)
    elapsed = (step.elapsed if time.is_clock else 1.0) / time.length
    if step.marks & (SURGES | RESTARTS):
        calibration.restart(state.calibration)
    if step.marks & SURGES:
        deviation.restart(state.deviation, _SURGE_STEPS * step.baseline**2, _SURGE_STEPS * elapsed)
    elif step.marks & RESTARTS:
        time.outcomes, time.gap = 0.0, gap
        if not time.is_clock:
            deviation.restart(state.deviation, 0.0, 0.0)
    elif (
        state.steps[0].scale == 0.0 or state.deviation.slow_time == 0.0
    ):  # it has just begun to move
        if step.scale > 0.0 and elapsed > 0.0:
            deviation.restart(state.deviation, _FIRST_SHARE * step.baseline**2, elapsed)
    elif time.steps and (step.marks & AFTER_BREAK or not is_silent):
        deviation.learn_step(state.deviation, step.square / step.season, elapsed)
    clock.advance(time, now, gap, step.value)
    return bool(after_break)


@kernel
def _realise(state: HorizonState, risk: Variance, step: Record, reopens: bool) -> None:
    """A horizon's variance is learned from its summed squared changes, which say most about it."""
    state.clock.is_doubted = step.caution == AFTER_JUMP
    if reopens:
        state.clock.reopened = state.clock.steps + 1
    if step.lasting != 0.0:
        for row in range(len(risk.kept.made) - 1):
            made = risk.kept.made[row]
            made.realised = min(made.realised + step.lasting**2, 1e280)


@kernel
def _close(state: HorizonState, risk: Variance, step: Record, now: int, after_break: bool) -> None:
    """A clock horizon is over only when a later step shows that no other can come within it."""
    time = state.clock
    value = time.value if time.is_clock else step.value
    until = now - time.length + (not time.is_clock)
    index = pending.take_due(state.waiting.pending, until)
    while index >= 0:
        if clock.ends_in_session(time, state.waiting.pending.slots[index], after_break):
            _judge(state, index, value)
        index = pending.take_due(state.waiting.pending, until)

    index = pending.take_due(state.readouts.pending, until)
    while index >= 0:
        slot = state.readouts.pending.slots[index]
        if slot.scale > 0.0 and clock.ends_in_session(time, slot, after_break):
            _learn(state, risk, index, value)
        index = pending.take_due(state.readouts.pending, until)


@kernel
def _learn(state: HorizonState, risk: Variance, index: int, value: float) -> None:
    time, slot = state.clock, state.readouts.pending.slots[index]
    change = change_between(slot.value, value, state.ensemble.latest.log)
    share = clock.independent(time, slot.count)
    aging = share if change != 0.0 else 0.0
    target = clip(change, MAX_SCALED * slot.unit) / slot.scale
    sample = Sample(target, slot.scale, share * slot.weight, aging)
    readouts.learn(state.readouts, index, sample)
    size = math.sqrt(risk.kept.made[index].realised)
    is_jump = abs(change) > 2.0 * math.sqrt(time.steps - slot.step + 1.0) * size
    if not is_jump and time.reopened <= slot.step:
        deviation.learn_outcome(state.deviation, change - slot.expected, size, slot.unit, share)
    overlap = clock.overlap_with_last(time, risk.status, slot.time)
    outcome = Outcome(0.0, size, 0.0, 1, share, share, overlap, size > 0.0)
    variance.learn(risk, index, outcome, min(max(time.overlap / 2, 1.0), _MOST_PRECISION))


@kernel
def _judge(state: HorizonState, index: int, value: float) -> None:
    time, waiting = state.clock, state.waiting
    slot, then = waiting.pending.slots[index], waiting.latest[index]
    clock.note_overlap(time, time.steps - slot.step + (not time.is_clock), slot.count)
    weight, overlap = (
        clock.independent(time, slot.count),
        clock.overlap_with_last(time, time, slot.time),
    )
    change, target = change_between(slot.value, value, then.log), math.nan
    is_live = change != 0.0 or slot.weight != 1.0
    if then.scale > 0.0:
        target = clip(change / then.scale, MAX_SCALED)
    across = time.reopened > slot.step
    if then.scale > 0.0 and ensemble.is_ready(then) and across == bool(then.across):
        error = change - then.scaled * then.scale
        intervals.learn_size(
            ensemble.interval_of(state.ensemble, across), error / then.deviation, weight
        )
        if then.summed and not across and then.caution != AFTER_JUMP:
            calibration.learn(state.calibration, then.summed, error, weight, bool(time.is_doubted))
    aging = weight if change != 0.0 else 0.0
    outcome = Outcome(
        value,
        change,
        target,
        slot.count,
        weight,
        aging,
        overlap,
        is_live,
        across,
        bool(time.is_doubted),
    )
    scaled, forecasts = waiting.scaled[index], waiting.forecasts[index]
    made = Made(then, waiting.direction[index], scaled, forecasts, slot.mixed)
    ensemble.judge(state.ensemble, made, outcome)


@kernel
def _forecast(state: HorizonState, risk: Variance, step: Record, outlook: Record) -> None:
    own = state.steps[0]
    own.value, own.caution, own.jump, own.shift = step.value, step.caution, step.jump, step.shift
    own.time, own.zone_offset = step.time, step.zone_offset
    own.has_skill, own.marks = False, step.marks & ~BEFORE_BREAK | BEFORE_BREAK * outlook.across
    own.scale = own.volatility = per_unit = walk = 0.0
    if step.scale > 0.0:
        inputs, steps = risk.kept.inputs[LATEST], max(state.clock.overlap, 1.0)
        one_step = step.baseline * math.exp(-0.5 * inputs[SEASON] / SEASON_GAIN)  # with no season
        walk, usual = deviation.of_walk(state.deviation, one_step)
        inputs[SEASON] = clip(math.log(steps * (one_step / walk) ** 2), 3.0)
        walk *= math.sqrt(outlook.share)
        own.volatility = math.sqrt(state.deviation.ratio * outlook.share) * usual
        own.scale = own.volatility = max(math.sqrt(own.volatility**2 + outlook.night), step.scale)
        per_unit = step.scale / own.scale
    own.baseline = state.deviation.applied * walk
    own.deviation = state.deviation.applied * variance.predict(risk, walk, step.move)
    state.ensemble.latest.summed = 0.0
    if own.deviation > 0.0 and not step.marks & SLOW:
        overlap = max(state.clock.overlap, 1.0)
        factor = calibration.predict(
            state.calibration, own.deviation, overlap, bool(step.marks & EVEN)
        )
        state.ensemble.latest.summed = own.deviation
        own.baseline, own.deviation = factor * own.baseline, factor * own.deviation
    own.plain = own.deviation / math.sqrt(outlook.share)
    own.deviation = variance.widen(risk, own.deviation, outlook.night, step.doubt)
    is_one_step = outlook.steps == 1.0 and outlook.night == step.night
    if is_one_step and own.deviation > 0.0 and (step.marks & EVEN or not state.clock.is_clock):
        own.baseline, own.deviation = own.baseline * step.deviation / own.deviation, step.deviation
    readouts.predict(state.readouts, per_unit, state.scratch.scaled)
    ensemble.forecast(state.ensemble, own, state.scratch.scaled, True)


@kernel
def _keep(state: HorizonState, risk: Variance, step: Record, outlook: Record) -> None:
    """Offer the latest forecast to be scored, and its inputs to be learned."""
    time, waiting, served = state.clock, state.waiting, state.ensemble
    index = pending.offer(waiting.pending, time.now, time.length, 1)
    if index >= 0:
        _note(state, step, waiting.pending.slots[index])
        waiting.pending.slots[index].mixed = blend.mix(served.blend)
        waiting.latest[index] = served.latest
        direction.keep(served.direction, waiting.direction[index])
        copy(served.blend.forecasts, waiting.scaled[index])
        copy(served.forecasts, waiting.forecasts[index])
    index = readouts.offer(state.readouts, time, step.time)
    if index >= 0:
        _note(state, step, state.readouts.pending.slots[index])
        if outlook.night:  # the noisier a target, the less it says
            state.readouts.pending.slots[index].weight *= max(
                1.0 - outlook.night / state.steps[0].scale ** 2, 0.01
            )
        variance.keep(risk, index)


@kernel
def _note(state: HorizonState, step: Record, slot: Record) -> None:
    slot.value, slot.scale, slot.unit = step.value, step.scale, state.steps[0].scale
    slot.expected = state.ensemble.latest.scaled * slot.unit
    slot.weight, slot.step, slot.zone_offset = step.weight, state.clock.steps, step.zone_offset
