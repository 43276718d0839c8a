"""The THEN parts of the rules: a linear model for each, mixed by activation."""

from typing import NamedTuple

import numpy as np

from ...numeric import ridge
from ...numeric.jit import kernel, layout
from ...numeric.ridge import Ridge, new_ridge
from ...numeric.types import Floats, Records
from ...numeric.vectors import fill
from ...options import FuzzyOptions

_FAINT = 0.02  # a rule this faintly active does not pay for an update of its consequent

_ERRORS = layout(floats="weight absolute square naive_square scaled_square")


class Consequents(NamedTuple):
    ridge: Ridge
    input_energy: Floats  # (rules, inputs): weighted sums of squares
    errors: Records  # (rules,): of each consequent alone, while its rule was active


class Sample(NamedTuple):
    target: float
    unit: float  # errors are recorded times this
    weight: float
    aging: float


def new_consequents(options: FuzzyOptions, inputs: int, rules: int) -> Consequents:
    bank = new_ridge(options, inputs, rules)
    return Consequents(bank, np.zeros((rules, inputs)), np.zeros(rules, _ERRORS))


@kernel
def predict(rules: Consequents, activation: Floats, inputs: Floats) -> float:
    total = 0.0
    for k in range(len(activation)):
        if activation[k] > 0.0:
            total += activation[k] * ridge.predict(rules.ridge, k, inputs)
    return total


@kernel
def learn(rules: Consequents, activation: Floats, inputs: Floats, sample: Sample) -> None:
    target, unit = sample.target, sample.unit
    for k in range(len(activation)):
        if activation[k] < _FAINT:
            continue
        weight = activation[k] * sample.weight
        error = unit * (target - ridge.predict(rules.ridge, k, inputs))
        errors = rules.errors[k]
        errors.weight += weight
        errors.absolute += weight * abs(error)
        errors.square += weight * error**2
        errors.naive_square += weight * (unit * target) ** 2
        errors.scaled_square += weight * target**2
        for j in range(len(inputs)):
            rules.input_energy[k, j] += weight * inputs[j] ** 2
        ridge.learn_aged(rules.ridge, k, inputs, target, weight, activation[k] * sample.aging)


@kernel
def restart(rules: Consequents, born: int, elder: int) -> None:
    """Start a new rule's consequent from an older one's coefficients."""
    ridge.restart(rules.ridge, born, elder)
    fill(rules.input_energy[born], 0.0)
    errors = rules.errors[born]
    errors.weight = errors.absolute = errors.square = errors.naive_square = 0.0
    errors.scaled_square = 0.0


@kernel
def explain(rules: Consequents, activation: Floats, inputs: Floats, terms: Floats) -> None:
    fill(terms, 0.0)
    for k in range(len(activation)):
        if activation[k] > 0.0:
            for j in range(len(terms)):
                terms[j] += activation[k] * rules.ridge.coef[k, j] * inputs[j]
