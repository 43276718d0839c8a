"""Evolving fuzzy rules (Souza 2024): a linear model for each cluster, mixed by activation.

Each consequent learns by recursive ridge, weighted by its rule's activation, and starts from the
nearest older rule's coefficients. With `error_lags`, past errors join the inputs (ARMAX).
"""

import math
from typing import NamedTuple

import numpy as np

from ...numeric import ridge
from ...numeric.batch import REGIME, Batch
from ...numeric.blocks import shifted
from ...numeric.jit import direct_entry, kernel, layout, record
from ...numeric.ridge import Ridge, new_ridge
from ...numeric.types import Floats, Record, Records
from ...numeric.vectors import copy, fill, push
from ...options import FuzzyOptions, Options
from ..protocols import CompiledMember
from . import clustering
from .clustering import Clustering, new_clustering

_FAINT = 0.02  # a rule this faintly active does not pay for an update of its consequent

_LATEST = layout(floats="forecast volatility")
_ERRORS = layout(floats="weight absolute square naive_square")


class Rules(NamedTuple):
    latest: Record
    clustering: Clustering
    consequents: Ridge
    inputs: Floats  # (inputs + error lags,): of the latest forecast
    input_energy: Floats  # (rules, inputs + error lags): weighted sums of squares
    errors: Records  # (rules,): of each consequent alone, while its rule was active


def new_rules(
    options: FuzzyOptions,
    inputs: int,
    dimensions: int,
    bounds: tuple[float, float],
    tracker_memory: float = 0.9,
) -> Rules:
    width, count = inputs + options.error_lags, options.max_rules
    return Rules(
        record(_LATEST),
        new_clustering(count, dimensions, options.separation, bounds, tracker_memory),
        new_ridge(options, width, count),
        np.zeros(width),
        np.zeros((count, width)),
        np.zeros(count, _ERRORS),
    )


@kernel
def predict(rules: Rules) -> float:
    """The forecast for `rules.inputs` under the current activations."""
    total = 0.0
    for k in range(rules.clustering.status.count):
        if rules.clustering.activation[k] > 0.0:
            own = ridge.predict(rules.consequents, k, rules.inputs)
            total += rules.clustering.activation[k] * own
    return total


@kernel
def learn_target(rules: Rules, target: float, unit: float) -> None:
    """Train the active consequents on `rules.inputs`. Errors are recorded times `unit`."""
    for k in range(rules.clustering.status.count):
        weight = rules.clustering.activation[k]
        if weight < _FAINT:
            continue
        error = unit * (target - ridge.predict(rules.consequents, k, rules.inputs))
        errors = rules.errors[k]
        errors.weight += weight
        errors.absolute += weight * abs(error)
        errors.square += weight * error**2
        errors.naive_square += weight * (unit * target) ** 2
        for j in range(len(rules.inputs)):
            rules.input_energy[k, j] += weight * rules.inputs[j] ** 2
        ridge.learn(rules.consequents, k, rules.inputs, target, weight)


@kernel
def learn_antecedents(rules: Rules, coordinates: Floats, time: int) -> None:
    """Move the antecedents, and give a rule that is born here its consequent."""
    born, elder = clustering.learn(rules.clustering, coordinates, time)
    if born >= 0:
        ridge.restart(rules.consequents, born, elder)
        fill(rules.input_energy[born], 0.0)
        errors = rules.errors[born]
        errors.weight = errors.absolute = errors.square = errors.naive_square = 0.0


@kernel
def _step(rules: Rules, step: Record, inputs: Floats, coordinates: Floats) -> float:
    status, clusters, latest = rules.clustering.status, rules.clustering.clusters, rules.latest
    if not math.isnan(step.target):
        learn_target(rules, step.target, latest.volatility)
        push(rules.inputs[len(inputs) :], step.target - latest.forecast)
    step.previous_regime = clusters[status.regime].id
    if not math.isnan(coordinates.sum()):
        learn_antecedents(rules, coordinates, step.time)
    copy(inputs, rules.inputs)
    latest.forecast, latest.volatility = predict(rules), step.volatility

    step.rule, step.regime = clusters[status.nearest].id, clusters[status.regime].id
    step.regime_time = status.regime_since
    if step.previous_regime and step.regime != step.previous_regime:
        step.flags |= REGIME
    return float(latest.forecast)


@kernel
def _explain(rules: Rules, terms: Floats) -> None:
    fill(terms, 0.0)
    for k in range(rules.clustering.status.count):
        activation = rules.clustering.activation[k]
        if activation > 0.0:
            for j in range(len(terms)):
                terms[j] += activation * rules.consequents.coef[k, j] * rules.inputs[j]


@direct_entry
def _run(first: Rules, first_terms: Floats, runs: Records, batch: Batch, out: Floats) -> None:
    for run in runs:
        rules = shifted(first, run.offset)
        for i in range(run.start, run.stop):
            out[i] = _step(rules, batch.steps[i], batch.inputs[i], batch.rule_coordinates[i])
        _explain(rules, shifted(first_terms, run.offset))


def _new_state(options: Options, inputs: int, dimensions: int) -> Rules:
    if options.antecedent == "levels":
        return new_rules(options.fuzzy, inputs, dimensions, (0.0, math.inf))
    # In units of sampling noise, a narrower rule would split pure noise into regimes, and a wider
    # one would grow to cover them all. The coordinates are averages already, so the tracker needs
    # little memory.
    return new_rules(options.fuzzy, inputs, dimensions, (2.0, 2.5), 0.7)


def _error_terms(options: Options) -> list[str]:
    return [f"error {lag + 1}" for lag in range(options.fuzzy.error_lags)]


MEMBER = CompiledMember(_new_state, _run, _error_terms)
