"""A horizon's own consequents for the series' fuzzy rules, and its own readout of the reservoir.

Neighbouring steps have nearly the same inputs and outcome, so once a series is past its first few
thousand steps, only a sample of them is learned, unless they come slowly.
"""

from typing import NamedTuple

import numpy as np

from ..members import esn
from ..members.fuzzy import consequents
from ..members.fuzzy.consequents import Consequents, Sample, new_consequents
from ..numeric import ridge
from ..numeric.batch import Batch
from ..numeric.jit import kernel, layout, record
from ..numeric.ridge import Ridge, new_ridge
from ..numeric.types import Floats, Record
from ..numeric.vectors import copy, fill
from ..options import Options
from . import pending
from .pending import Pending, new_pending

_UNSHARED = 12
_STEPS_A_STRIDE, _LONGEST_STRIDE = 2500, 5
_SLOW = 50e9  # nanoseconds between steps

# Each model's place among the forecasts, or -1. `skipped` steps have passed, of the `stride` due.
_STATUS = layout(floats="per_unit", ints="fuzzy esn ridge skipped stride time")


class Readouts(NamedTuple):
    """A model that is not used has no members in its bank."""

    status: Record
    fuzzy: Consequents
    esn: Ridge
    ridge: Ridge
    activation: Floats  # (rules,): at the latest step
    extended: Floats  # (inputs + units,): the inputs above the reservoir, at the latest step
    pending: Pending
    kept_activation: Floats  # (slots, rules)
    kept_extended: Floats  # (slots, inputs + units)


def new_readouts(options: Options, inputs: int, length: int | None) -> Readouts:
    models = options.horizon_models
    places = {m: models.index(m) if m in models else -1 for m in ("fuzzy", "esn", "ridge")}
    rules = options.fuzzy.max_rules * ("fuzzy" in models)
    width = inputs + options.esn.units * ("esn" in models)
    waiting = new_pending(_UNSHARED, length)
    return Readouts(
        record(_STATUS, **places),
        new_consequents(options.fuzzy, inputs, rules),
        new_ridge(options.esn, width, int("esn" in models)),
        new_ridge(options.ridge, inputs, int("ridge" in models)),
        np.zeros(rules),
        np.zeros(width),
        waiting,
        np.zeros((len(waiting.slots), rules)),
        np.zeros((len(waiting.slots), width)),
    )


@kernel
def follow(state: Readouts, batch: Batch, i: int) -> None:
    """Take the inputs, the activations and the reservoir of a step."""
    copy(batch.inputs[i], state.extended)
    if state.status.esn >= 0:
        copy(batch.reservoir[i], state.extended[batch.inputs.shape[1] :])
    if state.status.fuzzy >= 0:
        copy(batch.activations[i], state.activation)
        born = batch.births[i, 0]
        if born >= 0:
            consequents.restart(state.fuzzy, born, batch.births[i, 1])
            fill(state.kept_activation[:, born], 0.0)  # those were of the rule that it replaces


@kernel
def predict(state: Readouts, per_unit: float, out: Floats) -> None:
    """They learn in the step's scale, which `per_unit` turns into the horizon's."""
    status, inputs = state.status, state.extended[: len(state.ridge.scratch)]
    status.per_unit = per_unit
    if status.fuzzy >= 0:
        out[status.fuzzy] = per_unit * consequents.predict(state.fuzzy, state.activation, inputs)
    if status.esn >= 0:
        out[status.esn] = per_unit * ridge.predict(state.esn, 0, state.extended)
    if status.ridge >= 0:
        out[status.ridge] = per_unit * ridge.predict(state.ridge, 0, inputs)


@kernel
def offer(state: Readouts, clock: Record, time: int) -> int:
    """Keep the latest step to be learned, if its turn has come. Return its slot, or -1."""
    status = state.status
    status.skipped += 1
    is_slow, status.time = float(time) - float(status.time) > _SLOW, time
    if status.skipped < status.stride and not is_slow:
        return -1
    index = pending.offer(state.pending, clock.now, clock.length, status.skipped)
    stride = min(1 + clock.steps // _STEPS_A_STRIDE, _LONGEST_STRIDE)
    # An even stride would fall in step with a weekday, or with quotes that come in pairs.
    status.skipped, status.stride = 0, stride + (pending.draw(state.pending, 3) - 1) * (stride > 1)
    if index >= 0:
        copy(state.activation, state.kept_activation[index])
        copy(state.extended, state.kept_extended[index])
    return index


@kernel
def learn(state: Readouts, index: int, sample: Sample) -> None:
    """Learn the step that was kept in a slot."""
    extended = state.kept_extended[index]
    inputs = extended[: len(state.ridge.scratch)]
    consequents.learn(state.fuzzy, state.kept_activation[index], inputs, sample)
    if state.status.esn >= 0:
        ridge.learn_aged(state.esn, 0, extended, sample.target, sample.weight, sample.aging)
    if state.status.ridge >= 0:
        ridge.learn_aged(state.ridge, 0, inputs, sample.target, sample.weight, sample.aging)


@kernel
def explain(state: Readouts, terms: Floats) -> None:
    """Each model's latest forecast as a sum, in `terms` (models, inputs + 1)."""
    status, inputs = state.status, state.extended[: len(state.ridge.scratch)]
    if status.fuzzy >= 0:
        consequents.explain(state.fuzzy, state.activation, inputs, terms[status.fuzzy, :-1])
    if status.esn >= 0:
        esn.explain(state.esn, state.extended, terms[status.esn])
    if status.ridge >= 0:
        for j in range(len(inputs)):
            terms[status.ridge, j] = state.ridge.coef[0, j] * inputs[j]
    for k in range(len(terms)):
        for j in range(terms.shape[1]):
            terms[k, j] *= status.per_unit
