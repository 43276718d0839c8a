"""Fitted trees as plain arrays, and the forecasts that they give."""

import math
from typing import NamedTuple

import numpy as np

from ...numeric.jit import entry, kernel, layout
from ...numeric.types import Floats, Records
from .sets import PARTITION, sets_of

ROOT = -1

# A node is entered from `parent`, an earlier node, by the sets of `input` that are `above` set
# `cut`, or else by the rest. A root has the `weight` of its tree. `support` counts training rows.
NODE = layout(floats="value support weight", ints="parent input cut above leaf")


class Forest(NamedTuple):
    """One tree or several."""

    partitions: Records  # (inputs,)
    nodes: Records  # (nodes,)
    importances: Floats  # (inputs,): shares of the fall in impurity


def empty_forest(inputs: int, nodes: int) -> Forest:
    """Roots of no weight: it forecasts 0."""
    forest = Forest(np.zeros(inputs, PARTITION), np.zeros(nodes, NODE), np.zeros(inputs))
    forest.nodes["parent"] = ROOT
    return forest


@kernel
def walk(forest: Forest, inputs: Floats, flows: Floats) -> float:
    """The mean forecast over the combinations of the inputs' sets, without listing them.

    `flows` gets the share of them that reaches each node. An input is in two sets at most, and a
    path parts those two only once, so each split can halve its flow without regard to the others.
    """
    mean = 0.0
    for k in range(len(forest.nodes)):
        node = forest.nodes[k]
        flow = node.weight if node.parent == ROOT else flows[node.parent]
        if flow > 0.0 and node.parent != ROOT:
            lower, upper = sets_of(forest.partitions[node.input], inputs[node.input])
            above = 0.5 * (lower > node.cut) + 0.5 * (upper > node.cut)
            flow *= above if node.above else 1.0 - above
        flows[k] = flow
        mean += node.leaf * flow * node.value
    return mean


class Trace(NamedTuple):
    """One forecast, and how it came about."""

    mean: float
    deviation: float  # of the forecasts that were averaged
    flows: Floats  # (nodes,)
    terms: Floats  # (inputs + 1,): what each input's splits added, then the roots' value


@entry
def _trace(forest: Forest, inputs: Floats, flows: Floats, terms: Floats) -> tuple[float, float]:
    mean, variance = walk(forest, inputs, flows), 0.0
    for k in range(len(flows)):
        node = forest.nodes[k]
        variance += node.leaf * flows[k] * (node.value - mean) ** 2
        if node.parent == ROOT:
            terms[-1] += flows[k] * node.value
        else:
            terms[node.input] += flows[k] * (node.value - forest.nodes[node.parent].value)
    return mean, math.sqrt(variance)


def trace(forest: Forest, inputs: Floats) -> Trace:
    flows, terms = np.empty(len(forest.nodes)), np.zeros(len(inputs) + 1)
    return Trace(*_trace(forest, inputs, flows, terms), flows, terms)
