"""Carries a series' state over to one that has places for more drivers, or for fewer.

The drivers lie in the middle of the inputs, so every array that has them gains or loses cells
there. A new cell keeps the value of a state that has learned nothing, which is no weight.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..detail.structs import AFTER_DRIVER_JUMP
from ..inputs.registry import OWN_COUNT, VOLATILITY_COUNT, Inputs
from ..inputs.series import Features
from ..members.fuzzy.clustering import Clustering
from ..numeric.state import named_arrays
from ..numeric.types import Ints, Records

if TYPE_CHECKING:
    from ..members.tree.model import Trees
    from ..members.tsk.model import State as Tsk
    from ..msed.live import State as Multiscale

_NO_PLACE = 255 - AFTER_DRIVER_JUMP  # a caution is published as one byte


def carry_over(
    old: Mapping[str, Any], new: Mapping[str, Any], inputs: Inputs, places: Sequence[int]
) -> None:
    """Fill the new states, which have learned nothing, from the old. Both are by name.

    Only one of the two has the drivers at `places`, and `inputs` are that one's.
    """
    drivers = np.array(places, np.int64)
    among_inputs = inputs.position(OWN_COUNT) + drivers
    each = (len(inputs.without_added().of_volatility) - VOLATILITY_COUNT) // len(inputs.drivers)
    of_volatility = (VOLATILITY_COUNT + each * drivers[:, None] + np.arange(each)).ravel()
    dimensions = max(len(states["latest"].rule_coordinates) for states in (old, new))
    axes = dimensions - len(inputs.drivers) + drivers

    for name, source in old.items():
        target = new[name]
        match name.partition(".")[0]:
            case "scratch":
                pass
            case "latest":
                _copy(source, target, among_inputs, rule_coordinates=axes)
            case "features":
                _carry_features(source, target, drivers)
            case "risk" | "variance":
                _copy(source, target, of_volatility)
            case "fuzzy":
                _copy(source, target, among_inputs, clustering=None)
                _carry_clusters(source.clustering, target.clustering, axes)
            case "esn":  # like any late input, a driver goes to the readout alone
                target.weights[:] = 0.0
                _copy(source, target, among_inputs)
            case "tree":
                _carry_trees(source, target, among_inputs - 1)  # they do not see the drift
            case "tsk":
                _carry_tsk(source, target, among_inputs)
            case "msed":
                _carry_multiscale(source, target, drivers)
            case _:
                _copy(source, target, among_inputs)
    if len(new["features"].drivers) < len(inputs.drivers):
        _renumber_caution(new["latest"].steps, drivers)


def _copy(old: Any, new: Any, cells: Ints, **others: Ints | None) -> None:
    """Along an axis that differs, only the longer has `cells`.

    `others` are the fields that have other cells, or None for those to leave alone.
    """
    for (path, source), (_, target) in zip(
        named_arrays(old, "state"), named_arrays(new, "state"), strict=True
    ):
        own = others.get(path.split(".")[1], cells) if others else cells
        if own is None:
            continue
        if source.shape == target.shape:
            target[...] = source
        else:
            target[_shared(target, source, own)] = source[_shared(source, target, own)]


def _shared(array: NDArray[Any], other: NDArray[Any], cells: Ints) -> tuple[Ints, ...]:
    """An index of the cells that the other array has too."""
    sizes = zip(array.shape, other.shape, strict=True)
    return np.ix_(*(np.delete(np.arange(a), cells) if a > b else np.arange(a) for a, b in sizes))


def _carry_features(old: Features, new: Features, drivers: Ints) -> None:
    """The added sources write their inputs after the drivers', so their positions are the new."""
    added, sizes = new.added, new.variability
    sources = added.book, added.flow, added.users, sizes.ranges, sizes.intrabar, sizes.volume
    positions = [sizes.shared, *(source["start"] for source in sources)]
    fresh = [each.copy() for each in positions]
    _copy(old, new, drivers)
    for each, values in zip(positions, fresh, strict=True):
        each[...] = values


def _carry_clusters(old: Clustering, new: Clustering, axes: Ints) -> None:
    """On a new axis every rule is flat and equally wide, so none gains or loses activation."""
    bounds = new.status["boundary"], new.status["guard"]
    _copy(old, new, axes)
    before, after = old.shapes.mean.shape[1], new.shapes.mean.shape[1]
    if before != after:
        new.status["boundary"], new.status["guard"] = bounds
        # Separation asks for a wider gap with each dimension, which would merge rules at once.
        new.status["separation"] *= math.sqrt(before / after)
        new.shapes.axes[:, axes, axes] = 1.0
        new.shapes.variances[:, axes] = new.shapes.bounds["narrowest"]


def _carry_trees(old: "Trees", new: "Trees", columns: Ints) -> None:
    from ..members.tree.pruning import without_input

    _copy(old, new, columns, ring=None)
    # With more inputs the window can be shorter, and the latest rows are kept.
    _copy(old.ring.count, new.ring.count, columns)
    count = int(old.ring.count["rows"])
    rows = np.arange(max(count - min(len(old.ring.rows), len(new.ring.rows)), 0), count)
    kept = np.zeros((len(rows), new.ring.rows.shape[1]))
    _copy(old.ring.rows[rows % len(old.ring.rows)], kept, columns)
    new.ring.rows[rows % len(new.ring.rows)] = kept

    nodes = new.forest.nodes
    if len(new.inputs) > len(old.inputs):
        nodes["input"] = np.delete(np.arange(len(new.inputs)), columns)[nodes["input"]]
        return
    for column in columns.tolist():
        nodes[:] = without_input(nodes, column, old.forest.partitions[column])
    nodes["input"] -= columns.searchsorted(nodes["input"])


def _carry_tsk(old: "Tsk", new: "Tsk", inputs: Ints) -> None:
    """The regressors end in the inputs, and a row of the ring begins with its target."""
    regressors = len(old.system.regressors) - len(old.system.inputs) + inputs
    _copy(old, new, 1 + inputs, system=None)
    _copy(old.system, new.system, inputs, consequents=regressors, regressors=regressors)


def _carry_multiscale(old: "Multiscale", new: "Multiscale", drivers: Ints) -> None:
    """A row of the ring ends in whether each driver was extreme."""
    from ..msed.extremes import UNKNOWN

    first = old.ring.rows.shape[1] - len(old.extremes.drivers)
    new.ring.rows[:, first:] = UNKNOWN
    _copy(old, new, drivers, ring=first + drivers)


def _renumber_caution(steps: Records, dropped: Ints) -> None:
    """It names a driver that has just jumped by its place."""
    if 0 <= (place := int(steps["caution"][0]) - AFTER_DRIVER_JUMP) < _NO_PLACE:
        place = _NO_PLACE if place in dropped else place - int(dropped.searchsorted(place))
        steps["caution"] = AFTER_DRIVER_JUMP + place
