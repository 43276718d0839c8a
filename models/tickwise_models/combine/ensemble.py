"""From the models' scaled forecasts to what is served, and the record of how that went."""

import math
from typing import NamedTuple

import numpy as np

from ..detail.structs import AFTER_JUMP, IN_FILLER
from ..inputs.changes import change_between, value_after
from ..inputs.seasons import weekday
from ..numeric.batch import BEFORE_BREAK, MAX_SCALED, RESTARTS, SURGES, UNDOES, Batch
from ..numeric.jit import kernel, layout, record, separate_kernel
from ..numeric.types import Floats, Record, Records
from ..numeric.vectors import clip, finite
from ..options import SIGNIFICANT, WINDOW, Options
from . import blend, direction, evidence, intervals, price_evidence, quantiles, scores, tails, tilts
from .blend import Blend, new_blend
from .direction import Direction, new_direction
from .drift import new_drift
from .evidence import new_evidence
from .intervals import new_interval
from .outcome import Outcome
from .price_evidence import new_price_evidence
from .quantiles import Bounds, Errors, Quantiles, new_quantiles
from .scores import SCORE
from .tails import Across, new_across, new_held
from .tilts import Tilts, new_tilts

# A forecast is ready from step `warmup`, which is put off while its risk is unknown. If a break is
# expected within it, `across` is its weekday, from 1, and else 0. `tilt` is the factor on its tails
# for that, and for how `unusual` its volatility is. `summed` is a horizon's deviation before it was
# calibrated, or 0.
_LATEST = layout(
    floats="scale volatility scaled lower upper deviation width tilt unusual summed",
    ints="warmup steps caution across",
)
_TOTALS = layout(floats="recent_steps recent_hits", ints="scored hits")
# `crash` is the latest step's, and `surged` is the step of the last surge.
_SETTINGS = layout(floats="crash", ints="log warmup surged")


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
    quantiles: Quantiles
    across: Across
    held: Record
    settings: Record
    totals: Record
    tilts: Tilts


class Made(NamedTuple):
    """The parts of an ensemble that a forecast is judged by, as they were when it was made."""

    latest: Record
    direction: Record
    scaled: Floats  # the blend's forecasts
    forecasts: Floats
    mixed: float


def new_ensemble(options: Options, models: int) -> Ensemble:
    return Ensemble(
        record(_LATEST, warmup=options.warmup, tilt=1.0),
        new_blend(models),
        new_interval(options.level),
        new_direction(),
        new_drift(),
        new_evidence(),
        np.zeros(models + 2),
        np.zeros(models + 2, SCORE),
        new_price_evidence(),
        new_quantiles(options.quantiles),
        new_across(options.level),
        new_held(),
        record(_SETTINGS, log=options.transform == "log", warmup=options.warmup),
        record(_TOTALS),
        new_tilts(),
    )


def set_level(state: Ensemble, step: Record, level: float) -> None:
    """The bounds of the latest step follow, since they are served under that level."""
    intervals.set_level(state.across.interval, level)
    if (factor := intervals.set_level(state.interval, level)) == 1.0 or not state.latest["steps"]:
        return
    state.latest["width"] *= factor
    centre, is_log = float(state.forecasts[-1]), int(state.settings["log"])
    for name in ("lower", "upper"):
        reach = factor * change_between(centre, float(state.latest[name]), is_log)
        state.latest[name] = value_after(centre, reach, is_log)
        step[name] = state.latest[name] if math.isfinite(step[name]) else math.nan


@kernel
def is_ready(latest: Record) -> bool:
    return bool(latest.steps >= latest.warmup)


@kernel
def is_outdated(state: Ensemble, then: Record) -> bool:
    """Whether a forecast was made before a surge, so that its error says nothing of those after."""
    return bool(then.steps < state.settings.surged)


@kernel
def interval_of(state: Ensemble, across: int) -> Record:
    return state.across.interval if across else state.interval


@kernel
def _learn_error(state: Ensemble, across: int, error: float, weight: float) -> None:
    if across:
        quantiles.learn(state.across.errors, error, weight)
    else:
        quantiles.learn(Errors(state.quantiles.status, state.quantiles.shares), error, weight)


@kernel
def judge(state: Ensemble, made: Made, outcome: Outcome) -> None:
    """Score a forecast, and learn from how it went."""
    if is_ready(made.latest):
        _score(state, made, outcome)
    if made.latest.steps > 0:
        direction.learn(state.direction, outcome, made.direction)
    if not math.isnan(outcome.target):
        _learn(state, made, outcome)


@kernel
def _score(state: Ensemble, made: Made, outcome: Outcome) -> None:
    then, totals, crash = made.latest, state.totals, state.settings.crash
    for k in range(len(state.scores)):
        scaled = made.scaled[k] if k < len(made.scaled) else then.scaled
        error = outcome.change - scaled * then.scale
        scores.learn_value(state.scores[k], outcome, made.forecasts[k])
        scores.learn_change(state.scores[k], outcome, error, then.volatility, crash)
    hit = then.lower <= outcome.value <= then.upper
    totals.scored += outcome.forecasts
    totals.hits += outcome.forecasts * hit
    totals.recent_steps += outcome.weight * (1.0 - totals.recent_steps / WINDOW)
    totals.recent_hits += outcome.weight * (hit - totals.recent_hits / WINDOW)


@kernel
def error_of(then: Record, outcome: Outcome) -> float:
    """Of the forecast that was served, as a transformed change."""
    return float(outcome.change - then.scaled * then.scale)


@kernel
def _learn(state: Ensemble, made: Made, outcome: Outcome) -> None:
    then = made.latest
    evidence.learn(state.evidence, outcome, then.scaled)
    if not then.caution:
        last = made.forecasts[0]
        unit = last if state.settings.log else 1.0
        size, crash = then.scale * unit, state.settings.crash * unit
        move = price_evidence.counted(outcome.value - last, size, crash)
        price_evidence.learn(state.price_evidence, outcome, move, made.forecasts[-1] - last)
    if is_outdated(state, then):
        return
    blend.learn(state.blend, outcome, made.scaled, made.mixed)
    error = error_of(then, outcome) / then.deviation
    if then.across and not outcome.across:  # a break that did not come says nothing of breaks
        return
    interval = interval_of(state, then.across)
    missed = abs(error) > then.width
    intervals.learn(interval, outcome, missed)
    is_surprise = outcome.across and not then.across
    if intervals.is_halted(interval) or then.caution == AFTER_JUMP or is_surprise:
        return
    tilts.learn(state.tilts, then, outcome.weight, missed, interval.level)
    # The first deviations can be far too small, and a shortfall would remember that for years.
    if is_ready(then) and not tails.hold(state.held, outcome, error / then.tilt):
        _learn_error(state, then.across, error / then.tilt, outcome.weight)


@kernel
def forecast(state: Ensemble, step: Record, scaled: Floats, by_strength: bool) -> None:
    """Fill in a step from its deviation and the models' scaled forecasts."""
    latest, experts, is_log = state.latest, state.blend.forecasts, state.settings.log
    if step.shift != 0.0 and is_log:
        price_evidence.rescale(state.price_evidence, value_after(1.0, step.shift, True))
    latest.steps += 1
    if step.marks & RESTARTS:
        _restart(state)
    if step.marks & SURGES:
        _surge(state)
    if not step.deviation > 0.0:  # it has not moved yet, and a risk of zero would be believed
        latest.warmup = max(latest.warmup, latest.steps + 1)
    if state.held.weight and (step.caution != AFTER_JUMP or step.marks & UNDOES):
        held, was_bad = state.held, bool(step.marks & UNDOES)
        shares = state.across.errors.shares if held.across else state.quantiles.shares
        error, weight = tails.release(held, shares, was_bad)
        _learn_error(state, held.across, error, weight)
    ready = is_ready(latest)
    latest.across = 1 + weekday(step.time, step.zone_offset) if step.marks & BEFORE_BREAK else 0
    interval = interval_of(state, latest.across)
    for k in range(len(scaled)):
        experts[k + 1] = clip(scaled[k], MAX_SCALED) if finite(scaled[k]) else 0.0
    latest.scale, latest.volatility, latest.caution = step.scale, step.volatility, step.caution
    latest.deviation, state.settings.crash = step.deviation, step.crash
    latest.tilt, latest.unusual = 1.0, 0.0
    if step.plain > 0.0 and not step.aftershock:
        latest.tilt = tilts.predict(state.tilts, latest, step.plain)
    latest.width = interval.width * interval.size * latest.tilt
    latest.scaled = blend.predict(state.blend) if ready and step.caution != IN_FILLER else 0.0
    up, down = direction.predict(state.direction, latest.scaled, by_strength)

    for k in range(len(experts)):
        state.forecasts[k] = _value(step, experts[k] if ready else 0.0, is_log)
    step.forecast = state.forecasts[-1] = _value(step, latest.scaled, is_log)
    expected, half_width = latest.scaled * step.scale, latest.width * step.deviation
    latest.lower = value_after(step.value, expected - half_width, is_log)
    latest.upper = value_after(step.value, expected + half_width, is_log)
    if step.caution == AFTER_JUMP:  # it may hold, or be undone
        before = value_after(step.value, -step.jump, is_log)
        reach = interval.width * step.volatility
        latest.lower = min(latest.lower, value_after(min(before, step.value), -reach, is_log))
        latest.upper = max(latest.upper, value_after(max(before, step.value), reach, is_log))
    predict_tails(state)
    step.lower = latest.lower if ready else np.nan
    step.upper = latest.upper if ready else np.nan
    step.p_up = up if ready else np.nan
    step.p_down = down if ready else np.nan
    step.evidence = evidence.statistic(state.evidence)
    step.price_evidence = price_evidence.statistic(state.price_evidence)
    naive, served = state.scores[0].recent_square, state.scores[-1].recent_square
    step.skill = 1.0 - math.sqrt(served / naive) if naive > 0.0 else np.nan
    is_trusted = state.blend.weights[0] < 1.0 and not step.caution
    if ready and is_trusted and step.evidence > SIGNIFICANT and step.skill > 0.0:
        unit, lean = step.value if is_log else 1.0, step.forecast - step.value
        size, crash = step.scale * unit, step.crash * unit
        at_worst = price_evidence.stressed(state.price_evidence, lean, size, crash)
        step.has_skill = at_worst > SIGNIFICANT


@kernel
def predict_tails(state: Ensemble) -> None:
    """The quantiles and shortfalls of the latest forecast, which are not saved."""
    latest, is_log = state.latest, state.settings.log
    lower, upper = -latest.width, latest.width
    if latest.caution == AFTER_JUMP and latest.deviation > 0.0:
        lower = change_between(state.forecasts[-1], latest.lower, is_log) / latest.deviation
        upper = change_between(state.forecasts[-1], latest.upper, is_log) / latest.deviation
    bounds = Bounds(lower, upper, 1.0 - state.interval.level)
    shares = state.across.errors.shares if latest.across else state.quantiles.shares
    quantiles.predict(
        shares, state.quantiles.scratch, bounds, latest.tilt, latest.deviation * is_log
    )


@separate_kernel
def _restart(state: Ensemble) -> None:
    """Skill and intervals that were earned on slower steps must be earned again."""
    state.latest.warmup = state.latest.steps + state.settings.warmup
    state.interval.steps = 0
    tilts.restart(state.tilts)
    blend.distrust(state.blend)
    evidence.forget(state.evidence)
    price_evidence.forget(state.price_evidence)


@separate_kernel
def _surge(state: Ensemble) -> None:
    """A peg's small moves revert, and have a shape of their own. None of that outlives it."""
    state.settings.surged, state.held.error, state.held.weight = state.latest.steps, 0.0, 0.0
    intervals.restart(state.interval)
    intervals.restart(state.across.interval)
    quantiles.restart(Errors(state.quantiles.status, state.quantiles.shares))
    quantiles.restart(state.across.errors)
    direction.restart(state.direction)
    tilts.restart(state.tilts)
    blend.distrust(state.blend)


@kernel
def write_tails(state: Ensemble, batch: Batch, ahead: int, i: int) -> None:
    """`ahead` is 0 for the next step, and counts the horizons from 1."""
    found = state.quantiles.scratch
    for k in range(len(found.levels)):
        batch.quantiles[ahead, k, i] = found.scaled[k]
        batch.shortfalls[ahead, k, i] = found.shortfalls[k]


@kernel
def _value(step: Record, scaled: float, log: int) -> float:
    """The value that a scaled change from this step leads to."""
    return value_after(step.value, scaled * step.scale, log)
