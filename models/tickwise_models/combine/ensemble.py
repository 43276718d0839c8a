"""From the models' scaled forecasts to what is served, and the record of how that went."""

import math
from typing import NamedTuple

import numpy as np

from ..detail.structs import AFTER_JUMP, IN_FILLER
from ..inputs.changes import value_after
from ..numeric.batch import DRIFT, MAX_SCALED, Batch
from ..numeric.blocks import prefetch_next, shifted
from ..numeric.jit import direct_entry, kernel, layout, record
from ..numeric.types import Floats, Record, Records
from ..numeric.vectors import clip, finite
from ..options import SIGNIFICANT, WINDOW, Options
from . import blend, direction, drift, evidence, intervals, price_evidence, scores
from .blend import Blend, new_blend
from .direction import Direction, new_direction
from .drift import new_drift
from .evidence import new_evidence
from .intervals import new_interval
from .price_evidence import FULL_UP_TO, new_price_evidence
from .scores import SCORE

_LATEST = layout(
    floats="scale volatility scaled lower upper recent_steps recent_hits",
    ints="log warmup steps scored hits caution",
)


class Ensemble(NamedTuple):
    latest: Record
    blend: Blend
    interval: Record
    direction: Direction
    drift: Record
    evidence: Record  # for the served forecast
    forecasts: Floats  # (models + 2,): "no change", each model and the blend, as values
    scores: Records  # (models + 2,): in the same order
    price_evidence: Record


def new_ensemble(options: Options, models: int) -> Ensemble:
    return Ensemble(
        record(_LATEST, log=options.transform == "log", warmup=options.warmup),
        new_blend(models),
        new_interval(options.level),
        new_direction(),
        new_drift(),
        new_evidence(),
        np.zeros(models + 2),
        np.zeros(models + 2, SCORE),
        new_price_evidence(),
    )


@direct_entry
def combine(first: Ensemble, runs: Records, batch: Batch) -> None:
    for index, run in enumerate(runs):
        prefetch_next(first, runs, index)
        state = shifted(first, run.offset)
        for i in range(run.start, run.stop):
            _step(state, batch, i)


@kernel
def _step(state: Ensemble, batch: Batch, i: int) -> None:
    """Judge the forecast that aimed at a step, then make the next."""
    latest, step = state.latest, batch.steps[i]
    if latest.steps >= latest.warmup:
        _score(state, step)
    if latest.steps > 0:
        direction.learn(state.direction, step.change)
    if not math.isnan(step.target):
        _learn(state, step)
    latest.steps += 1
    _forecast(state, step, batch.scaled[:, i])
    for k in range(len(batch.forecasts)):
        batch.forecasts[k, i] = state.forecasts[k + 1]
    is_served = latest.steps >= latest.warmup and step.caution != IN_FILLER
    for k in range(len(batch.weights)):
        batch.weights[k, i] = state.blend.weights[k] if is_served else (1.0 if k == 0 else 0.0)


@kernel
def _score(state: Ensemble, step: Record) -> None:
    latest, experts = state.latest, state.blend.forecasts
    for k in range(len(state.scores)):
        scaled = experts[k] if k < len(experts) else latest.scaled
        scores.learn_value(state.scores[k], step.value, state.forecasts[k])
        scores.learn_change(state.scores[k], step.change - scaled * latest.scale, latest.volatility)
    hit = latest.lower <= step.value <= latest.upper
    latest.scored += 1
    latest.hits += hit
    latest.recent_steps += 1.0 - latest.recent_steps / WINDOW
    latest.recent_hits += hit - latest.recent_hits / WINDOW


@kernel
def _learn(state: Ensemble, step: Record) -> None:
    latest = state.latest
    error = abs(step.change / latest.scale - latest.scaled)
    blend.learn(state.blend, step.target)
    evidence.learn(state.evidence, step.target, latest.scaled)
    if not latest.caution:
        last, move = state.forecasts[0], step.value - state.forecasts[0]
        most = FULL_UP_TO * latest.scale * (last if latest.log else 1.0)
        price_evidence.learn(state.price_evidence, clip(move, most), state.forecasts[-1] - last)
    if step.shift != 0.0 and latest.log:
        price_evidence.rescale(state.price_evidence, value_after(1.0, step.shift, True))
    intervals.learn(state.interval, error > state.interval.width, step.change != 0.0)
    if drift.learn(state.drift, min(error, 3.0), step.time):
        step.flags |= DRIFT
        step.drift_time = state.drift.since


@kernel
def _forecast(state: Ensemble, step: Record, scaled: Floats) -> None:
    latest, experts = state.latest, state.blend.forecasts
    ready = latest.steps >= latest.warmup
    for k in range(len(scaled)):
        experts[k + 1] = clip(scaled[k], MAX_SCALED) if finite(scaled[k]) else 0.0
    latest.scale, latest.volatility, latest.caution = step.scale, step.volatility, step.caution
    latest.scaled = blend.predict(state.blend) if ready and step.caution != IN_FILLER else 0.0
    direction.predict(state.direction, latest.scaled)

    for k in range(len(experts)):
        state.forecasts[k] = _value(step, experts[k] if ready else 0.0, latest.log)
    step.forecast = state.forecasts[-1] = _value(step, latest.scaled, latest.log)
    latest.lower = _value(step, latest.scaled - state.interval.width, latest.log)
    latest.upper = _value(step, latest.scaled + state.interval.width, latest.log)
    if step.caution == AFTER_JUMP:  # it may hold, or be undone
        before = value_after(step.value, -step.jump, latest.log)
        reach = state.interval.width * step.volatility
        latest.lower = min(latest.lower, value_after(min(before, step.value), -reach, latest.log))
        latest.upper = max(latest.upper, value_after(max(before, step.value), reach, latest.log))
    step.lower = latest.lower if ready else np.nan
    step.upper = latest.upper if ready else np.nan
    step.p_up = state.direction.status.up if ready else np.nan
    step.p_down = state.direction.status.down if ready else np.nan
    step.evidence = evidence.statistic(state.evidence)
    step.price_evidence = price_evidence.statistic(state.price_evidence)
    naive, served = state.scores[0].recent_square, state.scores[-1].recent_square
    step.skill = 1.0 - math.sqrt(served / naive) if naive > 0.0 else np.nan
    is_trusted = state.blend.weights[0] < 1.0 and not step.caution
    if is_trusted and step.evidence > SIGNIFICANT and step.skill > 0.0:
        size = step.scale * (step.value if latest.log else 1.0)
        at_worst = price_evidence.stressed(state.price_evidence, step.forecast - step.value, size)
        step.has_skill = at_worst > SIGNIFICANT


@kernel
def _value(step: Record, scaled: float, log: int) -> float:
    """The value that a scaled change from this step leads to."""
    return value_after(step.value, scaled * step.scale, log)
