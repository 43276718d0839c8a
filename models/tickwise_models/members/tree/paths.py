"""Paths from root to leaf, read as rules."""

from typing import NamedTuple

import numpy as np

from ...numeric.types import Floats
from .forest import ROOT, Forest
from .sets import value_at


class Condition(NamedTuple):
    """All that a path asks of one input. A bound lies where two neighbouring sets cross."""

    input: int
    low: float | None
    high: float | None
    effect: float  # how far its splits move the forecast


def conditions(forest: Forest, leaf: int) -> list[Condition]:
    """One for each input on the path, in the order in which the path first asks about them."""
    path, node = [], forest.nodes[leaf]
    while node["parent"] != ROOT:
        path.append(node)
        node = forest.nodes[node["parent"]]
    merged: dict[int, Condition] = {}
    for node in reversed(path):  # a later bound on the same side is always the tighter
        j = int(node["input"])
        _, low, high, effect = merged.get(j, (j, None, None, 0.0))
        bound = value_at(forest.partitions[j], node["cut"] + 0.5)
        low, high = (bound, high) if node["above"] else (low, bound)
        effect += float(node["value"] - forest.nodes["value"][node["parent"]])
        merged[j] = Condition(j, low, high, effect)
    return list(merged.values())


def leading_leaves(forest: Forest, flows: Floats, count: int) -> list[int]:
    """The most active leaves, then the best supported."""
    leaves = np.flatnonzero(forest.nodes["leaf"])
    order = np.lexsort((-forest.nodes["support"][leaves], -flows[leaves]))
    return [int(leaf) for leaf in leaves[order[:count]]]
