"""Fuzzy decision trees as a river forecaster."""

import math
from collections import deque
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from river.time_series import base

from ..members.tree.fitting import Recipe, fit
from ..members.tree.forest import Forest, trace
from ..members.tree.indicators import AVERAGES, INDICATORS, advance
from ..members.tree.paths import conditions, leading_leaves
from ..numeric.types import Floats
from ..options.bounds import check_range
from ..options.tree import Classifier, Shape, check_choices
from .checks import check_number


class Rule(NamedTuple):
    """If each named input lies within its bounds, the series moves by `change`."""

    bounds: dict[Hashable, tuple[float, float]]
    change: float
    activation: float  # its share in the latest forecast
    support: float  # training rows


class FuzzyDecisionTree(base.Forecaster):
    """FDT-FTS: a classifier from the fuzzy sets of the inputs to the set of the coming change.

    The inputs are the latest changes, the RSI, the value less its moving average, a fast average
    less a slow one, `x["high"]` less `x["low"]` where both are given, and the drivers. Each step
    ahead has its own trees. They are refitted inside `learn_one`, and until the first fit the
    forecast is "no change". It cannot forecast a larger change than its window holds.

    Parameters
    ----------
    horizon
        The most steps ahead that it can forecast.
    classifier
        "entropy" or "gini" for one tree, or "forest" for the mean of 50.
    composite
        Whether a value takes both sets that it lies between, or only the better. A row expands to
        at most 256 combinations of sets, or 8 in a forest; beyond that they are sampled.
    shape
        Of the sets: "triangular", "trapezoidal" or "gaussian". It matters only if `composite`.
    sets, target_sets
        How many sets each input has, and the change.
    leaf_share
        The least share of the training rows in a leaf. The paper sets none.
    depth
        The most splits on a path.
    lags
        How many of the latest changes are inputs.
    drivers
        The keys of `x` whose values are inputs too. An absent one keeps its value, at first 0.
    window, first, every
        It fits to the last `window` values, after `first` values and then `every` so many.
    seed
        For the sampling and the classifier.

    Examples
    --------
    >>> model = FuzzyDecisionTree(horizon=3)
    >>> for t in range(300):
    ...     model.learn_one([100, 101, 105][t % 3])
    >>> [round(value) for value in model.forecast(3)]
    [100, 101, 105]
    >>> [round(bound) for bound in model.interval()]
    [100, 100]
    >>> round(model.rules()[0].change)
    -5
    >>> round(sum(model.importances().values()), 6)
    1.0

    References
    ----------
    Silva (2021), Previsão de séries temporais multivariadas utilizando modelo híbrido
    interpretável com árvores de decisão fuzzy. Master's dissertation, UFMG.
    """

    def __init__(
        self,
        horizon: int = 1,
        classifier: Classifier = "gini",
        composite: bool = True,
        shape: Shape = "triangular",
        sets: int = 20,
        target_sets: int = 100,
        depth: int = 10,
        leaf_share: float = 0.0,
        lags: int = 2,
        drivers: Sequence[Hashable] | None = None,
        window: int = 2000,
        first: int = 200,
        every: int = 400,
        seed: int = 0,
    ) -> None:
        self.horizon = horizon
        self.classifier = classifier
        self.composite = composite
        self.shape = shape
        self.sets = sets
        self.target_sets = target_sets
        self.depth = depth
        self.leaf_share = leaf_share
        self.lags = lags
        self.drivers = drivers
        self.window = window
        self.first = first
        self.every = every
        self.seed = seed
        check_choices(classifier, shape)
        check_range(self, sets=(2, 1000), target_sets=(2, 1000), depth=(1, 64), lags=(1, 64))
        check_range(self, leaf_share=(0, 0.5))
        check_range(self, window=(2, 1e6), first=(2, 1e9), every=(1, 1e9), seed=(0, 2**32 - 1))
        check_range(self, horizon=(1, min(window, first) - 1))
        changes = ["last change", *(f"change {lag} steps ago" for lag in range(2, lags + 1))]
        self._names: list[Hashable] = [*changes, *INDICATORS, *(drivers or ())]
        if isinstance(drivers, str) or len(set(self._names)) < len(self._names):
            raise ValueError(f"drivers must be a list of names not yet in use, not {drivers!r}")
        self._averages = np.zeros(1, AVERAGES)
        self._rows: deque[Floats] = deque(maxlen=window)
        self._values: deque[float] = deque(maxlen=window)
        self._forests: list[Forest] = []  # one for each step ahead
        self._steps = 0

    def learn_one(self, y: float, x: dict[Any, Any] | None = None) -> None:
        """Learn the next value. One that is refused changes nothing."""
        x = x or {}
        check_number("the value", y)
        for name in ("high", "low", *(self.drivers or ())):
            if name in x:
                check_number(f"feature {name!r}", x[name])
        row = self._rows[-1].copy() if self._rows else np.zeros(len(self._names))
        change = float(y) - self._values[-1] if self._values else 0.0
        row[: self.lags] = change, *row[: self.lags - 1]
        span = x["high"] - x["low"] if "high" in x and "low" in x else 0.0
        advance(self._averages[0], change, span, row[self.lags :])
        for j, name in enumerate(self.drivers or (), self.lags + len(INDICATORS)):
            row[j] = x.get(name, row[j])
        self._rows.append(row)
        self._values.append(float(y))
        self._steps += 1
        if self._steps >= self.first and (self._steps - self.first) % self.every == 0:
            self._refit()

    def forecast(self, horizon: int, xs: list[dict[Any, Any]] | None = None) -> list[float]:
        """The next `horizon` values. Each is forecast directly, so `xs` is not needed."""
        if self._forest(horizon) is None:
            return [self._values[-1] if self._values else 0.0] * horizon
        changes = (trace(forest, self._rows[-1]).mean for forest in self._forests[:horizon])
        return [self._values[-1] + change for change in changes]

    def interval(self, ahead: int = 1) -> tuple[float, float]:
        """The forecast, less and plus the deviation of the rules behind it; infinite at first.

        It shows how far the rules disagree, and promises no coverage.
        """
        if (forest := self._forest(ahead)) is None:
            return -math.inf, math.inf
        mean, deviation, *_ = trace(forest, self._rows[-1])
        return self._values[-1] + mean - deviation, self._values[-1] + mean + deviation

    def rules(self, ahead: int = 1, count: int = 12) -> list[Rule]:
        """The most active rules, then the best supported."""
        if (forest := self._forest(ahead)) is None:
            return []
        flows = trace(forest, self._rows[-1]).flows
        values, supports = forest.nodes["value"], forest.nodes["support"]
        return [
            Rule(self._bounds(forest, k), values.item(k), flows.item(k), supports.item(k))
            for k in leading_leaves(forest, flows, count)
        ]

    def importances(self, ahead: int = 1) -> dict[Hashable, float]:
        """Each input's share of the fall in impurity."""
        if (forest := self._forest(ahead)) is None:
            return dict.fromkeys(self._names, 0.0)
        return dict(zip(self._names, forest.importances.tolist(), strict=True))

    def _forest(self, ahead: int) -> Forest | None:
        if not 1 <= ahead <= self.horizon:
            raise ValueError(f"this model forecasts 1 to {self.horizon} steps ahead, not {ahead!r}")
        return self._forests[ahead - 1] if self._forests else None

    def _bounds(self, forest: Forest, leaf: int) -> dict[Hashable, tuple[float, float]]:
        return {
            self._names[j]: (-math.inf if low is None else low, math.inf if high is None else high)
            for j, low, high, _ in conditions(forest, leaf)
        }

    def _refit(self) -> None:
        recipe = Recipe(
            classifier=self.classifier,
            composite=self.composite,
            shape=self.shape,
            sets=self.sets,
            target_sets=self.target_sets,
            trees=50,
            combinations=8 if self.classifier == "forest" else 256,
            depth=self.depth,
            least_share=self.leaf_share,
        )
        rows, values = np.array(self._rows), np.array(self._values)
        self._forests = [
            fit(recipe, rows[:-ahead], values[ahead:] - values[:-ahead], self.seed)
            for ahead in range(1, self.horizon + 1)
        ]
