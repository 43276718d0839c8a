"""A grid with its consequents, which recursive ridge learns one sample at a time."""

from typing import NamedTuple

import numpy as np

from ...numeric import ridge
from ...numeric.jit import kernel
from ...numeric.ridge import Ridge, new_ridge
from ...numeric.types import Floats
from ...numeric.vectors import copy
from ...options import RidgeOptions
from ...options.tsk import TskOptions
from .grid import Grid, expand, new_grid, regressor_count


class System(NamedTuple):
    grid: Grid
    consequents: Ridge
    inputs: Floats  # (inputs,): of the latest prediction
    regressors: Floats  # (regressors,): likewise
    support: Floats  # (rules,): samples learned, weighted by the rule's strength
    energy: Floats  # (inputs,): the sum of each input's squares


def new_system(options: TskOptions, inputs: int, antecedents: list[int]) -> System:
    grid = new_grid(antecedents, options.sets)
    width = regressor_count(grid, inputs)
    return System(
        grid,
        new_ridge(RidgeOptions(penalty=options.penalty, forgetting=options.forgetting), width),
        np.zeros(inputs),
        np.zeros(width),
        np.zeros_like(grid.strengths),
        np.zeros(inputs),
    )


@kernel
def predict(system: System, inputs: Floats) -> float:
    copy(inputs, system.inputs)
    expand(system.grid, inputs, system.regressors)
    return ridge.predict(system.consequents, 0, system.regressors)


@kernel
def learn(system: System, target: float) -> None:
    """Learn the target of the latest prediction."""
    ridge.learn(system.consequents, 0, system.regressors, target, 1.0)
    for rule in range(len(system.support)):
        system.support[rule] += system.grid.strengths[rule]
    for j in range(len(system.inputs)):
        system.energy[j] += system.inputs[j] ** 2


def rule_models(system: System) -> tuple[Floats, Floats]:
    """Each rule's whole consequent: constants (rules,), and slopes (rules, inputs)."""
    coef, rules, inputs = system.consequents.coef[0], len(system.support), len(system.inputs)
    own = coef[:-inputs].reshape(rules, -1)
    slopes = coef[None, -inputs:].repeat(rules, axis=0)
    slopes[:, system.grid.antecedents] += own[:, 1:]
    return own[:, 0], slopes
