"""One horizon of one series: judge the forecasts that have come due, then make the next."""

import math
from typing import NamedTuple

import numpy as np

from ..combine import blend, ensemble
from ..combine.ensemble import Ensemble, Made, new_ensemble
from ..combine.outcome import Outcome
from ..detail.structs import IN_FILLER
from ..inputs.changes import change_between
from ..members.fuzzy.consequents import Sample
from ..numeric.batch import MAX_SCALED, STEP, Batch
from ..numeric.blocks import shifted
from ..numeric.jit import direct_entry, kernel
from ..numeric.types import Floats, Record, Records
from ..numeric.vectors import clip, copy
from ..options import Options
from ..options.horizons import Horizon
from . import clock, deviation, pending, readouts
from .clock import new_clock
from .deviation import new_deviation
from .pending import Pending, new_pending
from .readouts import Readouts, new_readouts

_UNSHARED = 64  # forecasts that can wait and each be scored
_INTERVAL_RATE = 0.05  # faster than a step's, since independent outcomes are few
_FIRST_WIDTH = 1.25  # over that for normal errors: the first deviations rest on few outcomes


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
    scratch: Scratch


def new_horizon(options: Options, horizon: Horizon, inputs: int) -> HorizonState:
    models, length = len(options.horizon_models), None if horizon.is_clock else horizon.length
    served, ring = new_ensemble(options, models), new_pending(_UNSHARED, length)
    served.interval["rate"], slots = _INTERVAL_RATE, len(ring.slots)
    served.interval["width"] *= _FIRST_WIDTH
    waiting = Waiting(
        ring,
        np.zeros(slots, served.latest.dtype),
        np.zeros(slots, served.direction.status.dtype),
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
        Scratch(np.zeros(models), np.zeros((models, inputs + 1))),
    )


def begin_at(state: HorizonState, value: float) -> None:
    """Give a horizon that joins a series its "no change" forecast, until the next step."""
    state.steps["value"] = state.steps["forecast"] = state.ensemble.forecasts[:] = value


@direct_entry
def run(first: HorizonState, runs: Records, batch: Batch, index: int) -> None:
    """After a run, even an empty one, the terms are those of its latest forecast."""
    for each in runs:
        state = shifted(first, each.offset)
        for i in range(each.start, each.stop):
            own, ahead = state.steps[0], batch.horizons[index, i]
            ahead.after_break = _step(state, batch, i)
            ahead.forecast, ahead.lower, ahead.upper = own.forecast, own.lower, own.upper
            ahead.p_up, ahead.p_down = own.p_up, own.p_down
            ahead.skill, ahead.has_skill = own.skill, own.has_skill
            for k in range(len(state.scratch.scaled)):
                batch.horizon_forecasts[index, k, i] = state.ensemble.forecasts[k + 1]
        readouts.explain(state.readouts, state.scratch.terms)


@kernel
def _step(state: HorizonState, batch: Batch, i: int) -> bool:
    """Return whether the step ends a break."""
    step, time = batch.steps[i], state.clock
    readouts.follow(state.readouts, batch, i)
    if step.caution == IN_FILLER:  # not a step of the market's, so the clock stands still
        _forecast(state, step)
        return False
    now = step.time if time.is_clock else time.steps
    gap = float(now) - float(time.now) if time.steps else 0.0
    after_break = clock.is_break(time, gap)
    _close(state, step, now, after_break)
    if time.steps and not after_break:
        change = clip(step.change, MAX_SCALED * step.volatility)
        deviation.learn_step(state.deviation, change, gap / time.length)
    clock.advance(time, now, gap, step.value)
    _forecast(state, step)
    _keep(state, step)
    return after_break


@kernel
def _close(state: HorizonState, step: Record, now: int, after_break: bool) -> None:
    """A clock horizon is over only when a later step shows that no other can come within it."""
    time, log = state.clock, state.ensemble.latest.log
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
            change = clip(change_between(slot.value, value, log), MAX_SCALED * slot.unit)
            share = clock.independent(time, slot.count)
            aging = share if change != 0.0 else 0.0
            sample = Sample(change / slot.scale, slot.scale, share * slot.weight, aging)
            readouts.learn(state.readouts, index, sample)
        index = pending.take_due(state.readouts.pending, until)


@kernel
def _judge(state: HorizonState, index: int, value: float) -> None:
    time, waiting = state.clock, state.waiting
    slot, then = waiting.pending.slots[index], waiting.latest[index]
    clock.note_overlap(time, time.steps - slot.step + (not time.is_clock), slot.count)
    weight, overlap = clock.independent(time, slot.count), clock.overlap_with_last(time, slot.time)
    change, target = change_between(slot.value, value, then.log), math.nan
    is_live = change != 0.0 or slot.weight != 1.0
    if then.scale > 0.0:
        target = clip(change / then.scale, MAX_SCALED)
        error = change - then.scaled * then.scale
        deviation.learn_outcome(state.deviation, error, slot.walk, weight)
    aging = weight if change != 0.0 else 0.0
    outcome = Outcome(value, change, target, slot.count, weight, aging, overlap, is_live)
    scaled, forecasts = waiting.scaled[index], waiting.forecasts[index]
    made = Made(then, waiting.direction[index], scaled, forecasts, slot.mixed)
    ensemble.judge(state.ensemble, made, outcome)


@kernel
def _forecast(state: HorizonState, step: Record) -> None:
    own = state.steps[0]
    own.value, own.caution, own.jump, own.shift = step.value, step.caution, step.jump, step.shift
    own.has_skill = False
    own.scale = own.volatility = own.deviation = per_unit = 0.0
    if step.scale > 0.0:
        own.deviation, usual = deviation.current(state.deviation, step.deviation)
        own.scale = own.volatility = max(usual, step.scale)
        per_unit = step.scale / own.scale
    readouts.predict(state.readouts, per_unit, state.scratch.scaled)
    ensemble.forecast(state.ensemble, own, state.scratch.scaled, True)


@kernel
def _keep(state: HorizonState, step: Record) -> None:
    """Offer the latest forecast to be scored, and its inputs to be learned."""
    time, waiting, served = state.clock, state.waiting, state.ensemble
    index = pending.offer(waiting.pending, time.now, time.length, 1)
    if index >= 0:
        _note(state, step, waiting.pending.slots[index])
        waiting.pending.slots[index].mixed = blend.mix(served.blend)
        waiting.latest[index], waiting.direction[index] = served.latest, served.direction.status
        copy(served.blend.forecasts, waiting.scaled[index])
        copy(served.forecasts, waiting.forecasts[index])
    index = readouts.offer(state.readouts, time)
    if index >= 0:
        _note(state, step, state.readouts.pending.slots[index])


@kernel
def _note(state: HorizonState, step: Record, slot: Record) -> None:
    slot.value, slot.scale, slot.unit = step.value, step.scale, state.steps[0].scale
    slot.walk = state.deviation.walk
    slot.weight, slot.step, slot.zone_offset = step.weight, state.clock.steps, step.zone_offset
