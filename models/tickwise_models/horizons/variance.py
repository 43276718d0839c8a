"""The learned forecast of variance: a baseline, times the exponential of what the models say.

One gamma regression on the inputs of volatility is shared by all the models, and takes a Newton
step on QLIKE (Patton 2011) at each outcome. The fuzzy model adds a number for each rule, and the
echo state network a readout of its reservoir. They are blended with the baseline as the means are
with "no change". The guard is quicker to trust them, since they start at the baseline and most
series have something to teach them.
"""

import math
from typing import NamedTuple

import numpy as np

from ..combine import blend, evidence
from ..combine.blend import Blend, new_blend
from ..combine.outcome import Outcome
from ..numeric import ridge
from ..numeric.batch import SURGES, Batch
from ..numeric.jit import kernel, layout, record
from ..numeric.ridge import Ridge, new_ridge
from ..numeric.types import Floats, Record, Records
from ..numeric.vectors import clip, copy, dot, fill, smooth
from ..options import Options, RidgeOptions

LATEST = -1  # the row of the forecast that was made last
CAP = 24.0  # an outcome counts as this many variances, or squared usual moves, at most
_MOST = 4.0  # the logarithm of the largest factor on the baseline
_REGRESSION = RidgeOptions(penalty=50.0, forgetting=0.9996)
_RULE_PENALTY, _RESERVOIR_PENALTY, _MEMORY = 300.0, 3000.0, 0.9996

# Each model's place among the blend's forecasts, or 0. `moving` is the share of outcomes that are
# not zero, and `energy` the summed squares of the reservoir. `night` and `doubt` are the logarithms
# of the factors by which a break ahead, and a jump, widened the latest forecast.
_STATUS = layout(floats="moving energy night doubt", ints="fuzzy esn ridge outcomes judged")
# `realised` sums a horizon's squared changes so far, and `move` is the usual one.
_MADE = layout(floats="baseline mixed realised move")


class Kept(NamedTuple):
    """A row for each forecast that can wait for its outcome, then one for the latest."""

    made: Records
    inputs: Floats
    activation: Floats
    reservoir: Floats
    forecasts: Floats


class Variance(NamedTuple):
    status: Record
    shared: Ridge
    offsets: Floats  # (rules,)
    support: Floats  # (rules,)
    readout: Floats  # (units,)
    blend: Blend  # of logarithms of factors on the baseline
    kept: Kept
    scratch: Floats  # the latest as a sum: the inputs, then the registry's further terms


def new_variance(options: Options, inputs: int, slots: int = 0) -> Variance:
    models, rows = options.horizon_models, slots + 1
    places = {name: 1 + models.index(name) for name in models}
    rules = options.fuzzy.max_rules * ("fuzzy" in models)
    units = options.esn.units * ("esn" in models)
    widths = inputs, rules, units, 1 + len(models)
    return Variance(
        record(_STATUS, **places),
        new_ridge(_REGRESSION, inputs),
        np.zeros(rules),
        np.zeros(rules),
        np.zeros(units),
        new_blend(len(models), distrust=0.0),
        Kept(np.zeros(rows, _MADE), *(np.zeros((rows, width)) for width in widths)),
        np.zeros(inputs + 4),
    )


@kernel
def follow(state: Variance, batch: Batch, i: int) -> None:
    """Take the inputs, the activations and the reservoir of a step."""
    kept = state.kept
    if batch.steps[i].marks & SURGES:
        state.status.outcomes = 0  # a peg may have moved far less often
        blend.distrust(state.blend)  # and its errors were smaller than its moves, which reverted
    copy(batch.variance_inputs[i], kept.inputs[LATEST])
    if state.status.esn:
        copy(batch.reservoir[i], kept.reservoir[LATEST])
    if state.status.fuzzy:
        born = batch.births[i, 0]
        if born >= 0:
            state.offsets[born] = state.support[born] = 0.0
            fill(kept.activation[:, born], 0.0)
        copy(batch.activations[i], kept.activation[LATEST])


@kernel
def predict(state: Variance, baseline: float, move: float) -> float:
    """The standard deviation, given the baseline's."""
    status, kept, experts = state.status, state.kept, state.blend.forecasts
    shared = ridge.predict(state.shared, 0, kept.inputs[LATEST])
    if status.fuzzy:
        experts[status.fuzzy] = clip(shared + dot(state.offsets, kept.activation[LATEST]), _MOST)
    if status.esn:
        experts[status.esn] = clip(shared + dot(state.readout, kept.reservoir[LATEST]), _MOST)
    if status.ridge:
        experts[status.ridge] = clip(shared, _MOST)
    copy(experts, kept.forecasts[LATEST])
    made = kept.made[LATEST]
    made.baseline, made.mixed, made.move = baseline, blend.mix(state.blend), move
    return baseline * math.exp(0.5 * blend.predict(state.blend))


@kernel
def weight_of(state: Variance, position: int) -> float:
    """An input's coefficient, as far as the regression is served."""
    return float((1.0 - state.blend.weights[0]) * state.shared.coef[0, position])


@kernel
def widen(state: Variance, deviation: float, night: float, doubt: float) -> float:
    """Add the variances of a break ahead, and of a jump that may be undone."""
    state.status.night = state.status.doubt = 0.0
    if not (deviation > 0.0 and night + doubt > 0.0):
        return deviation
    wider = math.hypot(deviation, math.sqrt(night))
    widest = math.hypot(wider, math.sqrt(doubt))
    state.status.night = 2.0 * math.log(wider / deviation)
    state.status.doubt = 2.0 * math.log(widest / wider)
    return widest


@kernel
def keep(state: Variance, row: int) -> None:
    kept = state.kept
    kept.made[row] = kept.made[LATEST]
    copy(kept.inputs[LATEST], kept.inputs[row])
    copy(kept.activation[LATEST], kept.activation[row])
    copy(kept.reservoir[LATEST], kept.reservoir[row])
    copy(kept.forecasts[LATEST], kept.forecasts[row])


@kernel
def learn(state: Variance, row: int, outcome: Outcome, precision: float) -> None:
    """The outcome's `change` is the root of its variance, and `is_live` whether it moved at all.

    `precision` is how many single changes that measure of it is worth.
    """
    status, kept, made = state.status, state.kept, state.kept.made[row]
    if not made.baseline > 0.0:
        return
    status.outcomes += 1
    status.moving = smooth(status.moving, outcome.is_live, max(0.002, 1.0 / status.outcomes))
    weight = outcome.weight * status.moving  # the rarer the moves, the less each outcome says
    if weight < 1e-6:
        return
    factor = math.exp(made.mixed)
    most = CAP * max(factor, min(made.move / made.baseline, 30.0) ** 2)
    ratio = min(min(abs(outcome.change) / made.baseline, 1e6) ** 2, most)

    counted = Outcome(0.0, 0.0, 0.0, 1, weight, weight, outcome.overlap, True)
    evidence.learn_gain(state.blend.evidence, counted, ratio - ratio / factor - made.mixed)
    blend.reweigh(state.blend, counted, kept.forecasts[row], made.mixed, 1.0 - ratio / factor)

    inputs, activation, reservoir = kept.inputs[row], kept.activation[row], kept.reservoir[row]
    shared = clip(ridge.predict(state.shared, 0, inputs), _MOST)
    left, most = ratio * math.exp(-shared), CAP / status.moving  # what the regression leaves
    step, memory = precision * weight, 1.0 - weight * (1.0 - _MEMORY)
    ridge.learn_aged(state.shared, 0, inputs, shared + min(left, most) - 1.0, step, weight)
    if status.fuzzy:
        error = min(left * math.exp(-dot(state.offsets, activation)), most) - 1.0
        for k in range(len(activation)):
            if activation[k] > 0.0:
                state.support[k] = memory * state.support[k] + step * activation[k]
                moved = step * activation[k] * error / (state.support[k] + _RULE_PENALTY)
                state.offsets[k] = clip(state.offsets[k] + moved, _MOST)
    if status.esn:
        own = clip(dot(state.readout, reservoir), _MOST)
        error = min(left * math.exp(-own), most) - 1.0
        status.energy = memory * status.energy + step * dot(reservoir, reservoir)
        rate = step * error / (status.energy + _RESERVOIR_PENALTY)
        for j in range(len(reservoir)):
            state.readout[j] += rate * reservoir[j]


@kernel
def explain(state: Variance) -> None:
    """The logarithm of the factor that was served, as a sum, but for any clipping."""
    status, kept, terms, weights = state.status, state.kept, state.scratch, state.blend.weights
    for j in range(len(terms) - 4):
        terms[j] = weight_of(state, j) * kept.inputs[LATEST, j]
    terms[-4] = weights[status.fuzzy] * dot(state.offsets, kept.activation[LATEST])
    terms[-3] = weights[status.esn] * dot(state.readout, kept.reservoir[LATEST])
    terms[-2], terms[-1] = status.night, status.doubt
