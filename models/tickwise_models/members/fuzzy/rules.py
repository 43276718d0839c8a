"""Evolving fuzzy rules (Souza 2024): a linear model for each cluster, mixed by activation.

Each consequent learns by recursive ridge, weighted by its rule's activation, and starts from the
nearest older rule's coefficients. With `error_lags`, past errors join the inputs (ARMAX).
"""

import math
from typing import NamedTuple

import numpy as np

from ...detail.structs import Cluster, EllipsoidRules, RuleErrors, Terms
from ...numeric import ridge
from ...numeric.batch import REGIME, Batch
from ...numeric.jit import Floats, Record, Records, direct_entry, kernel, layout, record
from ...numeric.ridge import Ridge, new_ridge
from ...numeric.vectors import copy, fill, push
from ...options import FuzzyOptions, Options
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
def learn_antecedents(rules: Rules, place: Floats, time: int) -> None:
    """Move the antecedents, and give a rule that is born here its consequent."""
    born, elder = clustering.learn(rules.clustering, place, time)
    if born >= 0:
        ridge.restart(rules.consequents, born, elder)
        fill(rules.input_energy[born], 0.0)
        errors = rules.errors[born]
        errors.weight = errors.absolute = errors.square = errors.naive_square = 0.0


@direct_entry
def _run(rules: Rules, batch: Batch, out: Floats) -> None:
    status, clusters, latest = rules.clustering.status, rules.clustering.clusters, rules.latest
    for i in range(len(out)):
        step, place = batch.steps[i], batch.rule_coordinates[i]
        if not math.isnan(step.target):
            learn_target(rules, step.target, latest.volatility)
            push(rules.inputs[batch.inputs.shape[1] :], step.target - latest.forecast)
        regime = clusters[status.regime].id
        if not math.isnan(place.sum()):
            learn_antecedents(rules, place, step.time)
        copy(batch.inputs[i], rules.inputs)
        out[i] = latest.forecast = predict(rules)
        latest.volatility = step.volatility

        step.rule, step.regime = clusters[status.nearest].id, clusters[status.regime].id
        step.regime_time = status.regime_since
        if regime and step.regime != regime:
            step.flags |= REGIME


class Fuzzy:
    """The rules as a member of the blend."""

    def __init__(self, options: Options, inputs: int, dimensions: int) -> None:
        if options.antecedent == "levels":
            self.state = new_rules(options.fuzzy, inputs, dimensions, (0.0, math.inf))
        else:
            # In units of sampling noise, a narrower rule would split pure noise into regimes, and
            # a wider one would grow to cover them all. The coordinates are averages already, so
            # the tracker needs little memory.
            self.state = new_rules(options.fuzzy, inputs, dimensions, (2.0, 2.5), 0.7)
        self._extras = [f"error {lag + 1}" for lag in range(options.fuzzy.error_lags)]

    def run(self, batch: Batch, out: Floats) -> None:
        _run(self.state, batch, out)

    def explain(self) -> Terms:
        coef = self.state.clustering.activation @ self.state.consequents.coef
        return Terms((coef * self.state.inputs).tolist(), self._extras)

    def rules(self) -> EllipsoidRules:
        return describe(self.state)


def describe(rules: Rules) -> EllipsoidRules:
    state = rules.clustering
    count = state.status["count"]
    return EllipsoidRules(
        regime=int(state.status["regime"]),
        clusters=list(map(Cluster._make, state.clusters[:count].tolist())),
        activation=state.activation[:count].tolist(),
        mean=state.shapes.mean[:count].tolist(),
        axes=state.shapes.axes[:count].tolist(),
        variances=state.shapes.variances[:count].tolist(),
        coef=rules.consequents.coef[:count].tolist(),
        input_energy=rules.input_energy[:count].tolist(),
        errors=list(map(RuleErrors._make, rules.errors[:count].tolist())),
    )
