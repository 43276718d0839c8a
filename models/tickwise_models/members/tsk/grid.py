"""A grid of Gaussian sets over standardised inputs, and the regressors that its rules make.

There is a rule for each choice of one set on every antecedent; the last antecedent's set changes
fastest. A rule has its own constant and its own slope on each antecedent, on top of a linear model
of all the inputs that the rules have in common. So the output is linear in the coefficients, and
a ridge penalty pulls a rule with little data towards the common model.
"""

import math
from typing import NamedTuple

import numpy as np

from ...numeric.jit import entry, kernel
from ...numeric.types import Floats, Ints

_REACH = 1.5  # the outer centres of the even grid, in deviations
_HALF_HEIGHT = math.sqrt(2 * math.log(2))  # widths from the centre
# What a gene of 1 does. Within that the sets stay in order, so a rule keeps its meaning.
_SHIFT = 0.45  # of the spacing
_STRETCH = 2.0


class Grid(NamedTuple):
    antecedents: Ints  # (dimensions,): indices of inputs
    genes: Floats  # (2, dimensions, sets): shifts, then stretches; 0 is the even grid
    centres: Floats  # (dimensions, sets)
    widths: Floats  # (dimensions, sets)
    strengths: Floats  # (rules,): at the latest inputs; they sum to 1
    scratch: Floats  # (sets,)


def new_grid(antecedents: list[int], sets: int) -> Grid:
    """Evenly spaced sets, whose neighbours cross at half height."""
    shape = len(antecedents), sets
    grid = Grid(
        np.array(antecedents, np.int64),
        np.zeros((2, *shape)),
        np.zeros(shape),
        np.zeros(shape),
        np.zeros(sets ** len(antecedents)),
        np.zeros(sets),
    )
    place_sets(grid, grid.genes)
    return grid


def place_sets(grid: Grid, genes: Floats) -> None:
    sets = genes.shape[-1]
    spacing = 2 * _REACH / (sets - 1)
    grid.genes[:] = genes
    grid.centres[:] = spacing * (np.arange(sets) + _SHIFT * genes[0]) - _REACH
    grid.widths[:] = spacing / (2 * _HALF_HEIGHT) * _STRETCH ** genes[1]


def ranges(grid: Grid) -> Floats:
    """Where each set's membership is over a half; shape (dimensions, sets, 2)."""
    bounds: Floats = grid.centres[..., None] + grid.widths[..., None] * [
        -_HALF_HEIGHT,
        _HALF_HEIGHT,
    ]
    return bounds


def regressor_count(grid: Grid, inputs: int) -> int:
    return len(grid.strengths) * (1 + len(grid.antecedents)) + inputs


@kernel
def fire(grid: Grid, inputs: Floats) -> None:
    """Set each rule's strength: the product of its memberships, over the sum of all rules'.

    On a full grid that is the product of memberships normalised input by input. Taking them
    relative to the largest keeps it from being 0/0 far from every set.
    """
    membership, strengths = grid.scratch, grid.strengths
    sets, rules = len(membership), 1
    strengths[0] = 1.0
    for j in range(len(grid.antecedents)):
        nearest, total = math.inf, 0.0
        for k in range(sets):
            distance = (inputs[grid.antecedents[j]] - grid.centres[j, k]) / grid.widths[j, k]
            membership[k] = distance * distance
            nearest = min(nearest, membership[k])
        for k in range(sets):
            # The floor keeps the products clear of subnormal numbers, which are slow.
            membership[k] = math.exp(max((nearest - membership[k]) / 2, -50.0))
            total += membership[k]
        for rule in range(rules - 1, -1, -1):  # backwards, so that it can split in place
            share = strengths[rule] / total
            for k in range(sets):
                strengths[rule * sets + k] = share * membership[k]
        rules *= sets


@kernel
def expand(grid: Grid, inputs: Floats, regressors: Floats) -> None:
    """Write each rule's strength times 1 and times each antecedent, and then the inputs."""
    fire(grid, inputs)
    each = 1 + len(grid.antecedents)
    for rule in range(len(grid.strengths)):
        regressors[rule * each] = grid.strengths[rule]
        for j in range(1, each):
            regressors[rule * each + j] = grid.strengths[rule] * inputs[grid.antecedents[j - 1]]
    first = len(grid.strengths) * each
    for j in range(len(inputs)):
        regressors[first + j] = inputs[j]


@entry
def _expand_rows(grid: Grid, inputs: Floats, out: Floats) -> None:
    for i in range(len(inputs)):
        expand(grid, inputs[i], out[i])


def design(grid: Grid, inputs: Floats) -> Floats:
    """The regressors for `inputs` (samples, inputs), a row for each sample."""
    out = np.empty((len(inputs), regressor_count(grid, inputs.shape[1])))
    _expand_rows(grid, np.ascontiguousarray(inputs), out)
    return out
