"""What a series' saved arrays would be if all its values, or a driver's, had been multiplied.

Most of a state has no unit. These tables name the rest, by the power of the unit that each has.
"""

import math
from collections.abc import Mapping
from typing import Any

from ..members.fuzzy import ellipsoids
from ..numeric.state import Arrays

# An array, the power, and its fields if it has any.
_OF_VALUES = [
    ("latest.steps", 1, "value span forecast lower upper"),
    ("features.series", 1, "value"),
    ("features.values", 1, ""),
    ("ensemble.latest", 1, "lower upper"),
    ("ensemble.forecasts", 1, ""),
    ("ensemble.scores", 1, "absolute"),
    ("ensemble.scores", 2, "square"),
    ("ensemble.price_evidence", 2, "gain noise"),
]
# These have a unit only where a change is a difference.
_OF_CHANGES = [
    ("latest.steps", 1, "change jump shift scale volatility"),
    ("features.series", 1, "scale volatility fast slow usual regime_trend"),
    ("features.series", 2, "regime_variance"),
    ("features.volatility.averages", 2, "fast slow move kept_fast kept_slow kept_move"),
    ("features.volatility.first_moves", 2, ""),
    ("features.changes", 1, ""),
    ("features.jumps", 1, "size peak largest_undone usual"),
    ("ensemble.latest", 1, "scale volatility"),
    ("ensemble.scores", 2, "change_square recent_square"),
    ("fuzzy.latest", 1, "volatility"),
    ("fuzzy.errors", 1, "absolute"),
    ("fuzzy.errors", 2, "square naive_square"),
    ("tree.progress", 1, "scale"),
    ("tree.averages", 1, "net gross above_fast above_slow"),
]


def rescale_series(arrays: Arrays, states: Mapping[str, Any], factor: float) -> None:
    """`states` are the pooled ones among the same arrays."""
    series = states["features"].series
    for path, power, fields in _OF_VALUES + ([] if series["log"] else _OF_CHANGES):
        if (array := arrays.get(path)) is not None:
            for part in [array[field] for field in fields.split()] or [array]:
                part *= factor**power
    if not series["log"] and "msed.ring.rows" in arrays:
        arrays["msed.ring.rows"][:, 0] *= factor
    if series["levels"]:
        _stretch_rules(states, 0, factor)
    elif not series["log"]:  # the first coordinate is log volatility
        shift = math.log(factor) / series["volatility_noise"]
        states["latest"].rule_coordinates[0] += shift
        if "fuzzy" in states:
            shapes = states["fuzzy"].clustering.shapes
            shapes.mean[shapes.totals["weight"] > 0, 0] += shift


def rescale_driver(arrays: Arrays, states: Mapping[str, Any], index: int, factor: float) -> None:
    driver = states["features"].drivers[index]
    driver["value"] *= factor
    if not driver["log"]:
        driver["change"] *= factor
        driver["variance"] *= factor**2
    if "msed.extremes.earlier" in arrays:
        arrays["msed.extremes.earlier"][index] *= factor
    if states["features"].series["levels"]:
        _stretch_rules(states, 1 + index, factor)


def _stretch_rules(states: Mapping[str, Any], axis: int, factor: float) -> None:
    states["latest"].rule_coordinates[axis] *= factor
    if "fuzzy" in states:
        shapes = states["fuzzy"].clustering.shapes
        shapes.mean[:, axis] *= factor
        shapes.scatter[:, axis] *= factor
        shapes.scatter[:, :, axis] *= factor
        for k in shapes.totals["weight"].nonzero()[0].tolist():
            ellipsoids.reshape(shapes, k)
