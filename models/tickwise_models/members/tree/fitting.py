"""Grows trees on set indices with scikit-learn, and copies them into plain arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.tree import DecisionTreeClassifier

from ...numeric.types import Floats, Records
from ...options.tree import Classifier, Shape
from .forest import NODE, ROOT, Forest
from .sets import expand, partition, value_at


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """How trees are grown.

    Without a `prior`, a node forecasts the peak of its commonest set, as in the paper. With one, it
    forecasts its mean target, drawn towards its parent's forecast as if by that many rows.
    """

    classifier: Classifier
    composite: bool
    shape: Shape
    sets: int
    target_sets: int
    trees: int  # of a forest
    combinations: int  # the most that a row expands to
    depth: int
    leaves: int | None = None
    least_share: float = 0.0  # of the rows, in any leaf
    prior: float | None = None


def new_classifier(recipe: Recipe, seed: int) -> Any:
    limits = {
        "max_depth": recipe.depth,
        "max_leaf_nodes": recipe.leaves,
        "min_weight_fraction_leaf": recipe.least_share,
        "random_state": seed,
    }
    if recipe.classifier == "forest":
        return RandomForestClassifier(recipe.trees, **limits)
    return DecisionTreeClassifier(criterion=recipe.classifier, **limits)


def fit(recipe: Recipe, inputs: Floats, targets: Floats, seed: int) -> Forest:
    """Fit `inputs` (rows, inputs) to `targets` (rows,). The sets come from these rows alone."""
    partitions = partition(inputs, recipe.sets, recipe.shape, recipe.composite)
    outcomes = partition(targets[:, None], recipe.target_sets, recipe.shape, recipe.composite)
    table = np.column_stack([inputs, targets])
    expanded = expand(np.concatenate([partitions, outcomes]), table, recipe.combinations, seed)
    copies, flat = expanded.shape[1], expanded.reshape(-1, table.shape[1])
    indices = flat[:, :-1].astype(np.float32)
    classifier = new_classifier(recipe, seed).fit(indices, flat[:, -1])

    trees = getattr(classifier, "estimators_", [classifier])
    parts: list[Records] = []
    for tree in trees:
        nodes = _branches(tree.tree_)
        paths = tree.decision_path(indices).T
        nodes["support"] = paths @ np.ones(len(flat)) / copies
        if recipe.prior is None:
            commonest = classifier.classes_[tree.tree_.value[:, 0].argmax(axis=1)]
            nodes["value"] = [value_at(outcomes[0], index) for index in commonest]
        else:
            _set_means(nodes, paths @ np.repeat(targets, copies) / copies, recipe.prior)
        nodes["weight"][0] = 1 / len(trees)
        nodes["parent"][1:] += sum(map(len, parts))
        parts.append(nodes)
    return Forest(partitions, np.concatenate(parts), classifier.feature_importances_)


def _branches(tree: Any) -> Records:
    nodes = np.zeros(tree.node_count, NODE)
    nodes["parent"], nodes["leaf"] = ROOT, tree.children_left < 0
    splits = np.flatnonzero(tree.children_left >= 0)
    for above, children in enumerate((tree.children_left[splits], tree.children_right[splits])):
        nodes["parent"][children], nodes["above"][children] = splits, above
        nodes["input"][children] = tree.feature[splits]
        nodes["cut"][children] = np.floor(tree.threshold[splits])
    return nodes


def _set_means(nodes: Records, sums: Floats, prior: float) -> None:
    values, supports = nodes["value"], nodes["support"]
    for k, parent in enumerate(nodes["parent"]):
        inherited = 0.0 if parent == ROOT else values[parent]
        values[k] = (sums[k] + prior * inherited) / (supports[k] + prior)
