"""Evolving fuzzy rules (Souza 2024): a linear model for each cluster, mixed by activation.

Each consequent learns by recursive ridge, weighted by its rule's activation, and starts from the
nearest older rule's coefficients. With `error_lags`, past errors join the inputs (ARMAX).
"""

import math
from typing import NamedTuple

import numpy as np

from ...numeric.batch import REGIME, Batch
from ...numeric.blocks import prefetch, prefetch_next, shifted
from ...numeric.jit import direct_entry, kernel, layout, record
from ...numeric.ridge import Ridge
from ...numeric.types import Floats, Record, Records
from ...numeric.vectors import copy, push
from ...options import FuzzyOptions, Options
from ..protocols import CompiledMember
from . import clustering, consequents
from .clustering import Clustering, new_clustering
from .consequents import Consequents, Sample, new_consequents

# The regime's centre: its first coordinate less the mean of all the rules', and its second.
_LATEST = layout(floats="forecast volatility regime_level regime_trend")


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
    clusters = new_clustering(count, dimensions, options.separation, bounds, tracker_memory)
    bank, energy, errors = new_consequents(options, width, count)
    return Rules(record(_LATEST), clusters, bank, np.zeros(width), energy, errors)


@kernel
def predict(rules: Rules) -> float:
    """The forecast for `rules.inputs` under the current activations."""
    then = Consequents(rules.consequents, rules.input_energy, rules.errors)
    return consequents.predict(then, rules.clustering.activation, rules.inputs)


@kernel
def learn_target(rules: Rules, sample: Sample) -> None:
    """Train the active consequents on `rules.inputs`."""
    then = Consequents(rules.consequents, rules.input_energy, rules.errors)
    consequents.learn(then, rules.clustering.activation, rules.inputs, sample)


@kernel
def learn_antecedents(rules: Rules, coordinates: Floats, time: int) -> tuple[int, int]:
    """Move the antecedents. If a rule is born, return its index and its elder's; else -1."""
    born, elder = clustering.learn(rules.clustering, coordinates, time)
    if born >= 0:
        then = Consequents(rules.consequents, rules.input_energy, rules.errors)
        consequents.restart(then, born, elder)
    return born, elder


@kernel
def _step(rules: Rules, batch: Batch, i: int) -> float:
    status, clusters, latest = rules.clustering.status, rules.clustering.clusters, rules.latest
    step, inputs, coordinates = batch.steps[i], batch.inputs[i], batch.rule_coordinates[i]
    if not math.isnan(step.target):
        learn_target(rules, Sample(step.target, latest.volatility, step.weight, step.aging))
        push(rules.inputs[len(inputs) :], step.target - latest.forecast)
    step.previous_regime = clusters[status.regime].id
    born = elder = -1
    if not math.isnan(coordinates.sum()):
        born, elder = learn_antecedents(rules, coordinates, step.time)
    copy(inputs, rules.inputs)
    latest.forecast, latest.volatility = predict(rules), step.volatility
    if len(batch.activations):
        copy(rules.clustering.activation, batch.activations[i])
        batch.births[i, 0], batch.births[i, 1] = born, elder

    step.rule, step.regime = clusters[status.nearest].id, clusters[status.regime].id
    step.regime_time = status.regime_since
    if step.previous_regime and step.regime != step.previous_regime:
        step.flags |= REGIME
    return float(latest.forecast)


@direct_entry
def _run(first: Rules, first_terms: Floats, runs: Records, batch: Batch, out: Floats) -> None:
    for index, run in enumerate(runs):
        prefetch_next((first.latest, first.clustering, first.inputs, first.errors), runs, index + 1)
        if index + 1 < len(runs):
            _prefetch_active(shifted(first, runs[index + 1].offset))
        rules = shifted(first, run.offset)
        for i in range(run.start, run.stop):
            out[i] = _step(rules, batch, i)
        then = Consequents(rules.consequents, rules.input_energy, rules.errors)
        consequents.explain(
            then, rules.clustering.activation, rules.inputs, shifted(first_terms, run.offset)
        )
        _place_regime(rules)


@kernel
def _prefetch_active(rules: Rules) -> None:
    bank = rules.consequents
    for k in range(len(rules.clustering.activation)):
        if rules.clustering.activation[k] > 0.0:
            prefetch((bank.coef[k], bank.inverse[k], bank.penalty[k], rules.input_energy[k]))


@kernel
def _place_regime(rules: Rules) -> None:
    status, centres = rules.clustering.status, rules.clustering.shapes.mean
    total = support = 0.0
    for k in range(status.count):
        total += rules.clustering.clusters[k].support * centres[k, 0]
        support += rules.clustering.clusters[k].support
    if support > 0.0 and centres.shape[1] > 1:
        rules.latest.regime_level = centres[status.regime, 0] - total / support
        rules.latest.regime_trend = centres[status.regime, 1]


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
