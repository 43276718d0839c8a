"""Takes the splits on one input out of fitted trees."""

import numpy as np

from ...numeric.types import Record, Records
from .forest import ROOT, empty_forest
from .sets import sets_of


def without_input(nodes: Records, column: int, sets: Record) -> Records:
    """Each split on it gives way to the branch that a value of 0 takes, or the lower of two."""
    if not (nodes["input"] == column).any():  # it may not even have been given sets
        return nodes
    nodes, (lower, _) = nodes.copy(), sets_of(sets, 0.0)
    is_cut = np.zeros(len(nodes), bool)
    for k, node in enumerate(nodes):  # a parent comes before its children
        if (parent := node["parent"]) == ROOT:
            continue
        is_cut[k] = is_cut[parent] or node["input"] == column
        if is_cut[k] and not is_cut[parent] and node["above"] == (lower > node["cut"]):
            nodes["value"][parent], nodes["leaf"][parent] = node["value"], node["leaf"]
            nodes["parent"][nodes["parent"] == k] = parent
    nodes[is_cut] = empty_forest(0, 1).nodes
    return nodes
