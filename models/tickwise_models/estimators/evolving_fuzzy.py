"""Evolving fuzzy rules as a river estimator."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from ..members.fuzzy import clustering
from ..members.fuzzy import rules as fuzzy
from ..members.fuzzy.consequents import Sample
from ..members.fuzzy.rules import Rules, new_rules
from ..numeric.jit import Direct, entry, kernel, layout, record
from ..numeric.state import copy_widened
from ..numeric.types import Floats, Ints, Record, Records
from ..options import FuzzyOptions
from ..options.bounds import check_range
from .base import LEARN, RowRegressor
from .scaling import calibrate, new_columns, observe, scale, unscale

_SETTLED = 10  # points for each dimension, after which one more hardly moves an ellipsoid

_CLOCK = layout(ints="steps stride")


class Rule(TypedDict):
    """IF the features lie in `ranges` THEN y = `intercept` + the sum of `weights` times them."""

    id: int
    since: int  # the sample at which it began, from 0
    support: float  # how many samples it has learned, weighted by its activation
    ranges: dict[Hashable, tuple[float, float]]  # two deviations either side of its centre
    intercept: float
    weights: dict[Hashable, float]


class _State(NamedTuple):
    clock: Record
    rules: Rules  # its inputs are a constant, then the features
    columns: Records  # (1 + features,): the target, then the features
    antecedents: Ints  # (dimensions,): indices of columns
    scratch: Floats  # (dimensions,): the sample's place among the rules


@entry
def _run(state: _State, rows: Floats, out: Floats, mode: int) -> None:
    rules, columns, point = state.rules, state.columns, state.scratch
    for i in range(len(rows)):
        rules.inputs[0] = 1.0
        for j in range(1, len(columns)):
            rules.inputs[j] = scale(columns[j], rows[i, j])
        for j in range(len(point)):
            point[j] = rules.inputs[state.antecedents[j]]
        clustering.activate(rules.clustering, point)
        out[i] = unscale(columns[0], fuzzy.predict(rules))
        if mode == LEARN:
            observe(columns, rows[i])
            if state.clock.steps % state.clock.stride == 0 or not _is_routine(state):
                fuzzy.learn_antecedents(rules, point, state.clock.steps)
            fuzzy.learn_target(rules, Sample(scale(columns[0], rows[i, 0]), 1.0, 1.0, 1.0))
            state.clock.steps += 1


@kernel
def _is_routine(state: _State) -> bool:
    """Whether the point lies inside a settled rule, with no run of anomalies for it to end."""
    status = state.rules.clustering.status
    nearest = state.rules.clustering.clusters[status.nearest]
    settled = nearest.support > _SETTLED * len(state.antecedents)
    return bool(settled and status.anomalies == 0 and nearest.distance <= status.boundary)


_RUN = Direct(_run)


class EvolvingFuzzy(RowRegressor):
    """IF-THEN rules, each an ellipsoid with a linear model, that appear as the stream moves.

    A rule is born when a run of samples falls outside all the others, and old rules keep what
    they learned for when their regime returns. So it suits streams with regimes: on shuffled
    samples it stays one rule, which is ridge regression. Features are standardised on the first
    samples, so their units do not matter. An absent feature counts as its mean.

    Moving an ellipsoid costs the cube of the number of antecedents. With more than three, a
    settled rule is therefore moved by only some of the points inside it. Every sample trains
    the linear models, and every anomaly counts.

    Parameters
    ----------
    antecedents
        The features that decide which rule applies; by default all. The linear models always
        use every feature.
    max_rules
        Beyond this many, a new rule replaces the least used.
    separation
        How far a new rule must be from each other one, in deviations of the wider of the two.
    warmup
        How many of the first samples the scales are fitted on. Until they have come, the
        prediction is the mean target.
    penalty, forgetting
        Of each linear model, as in `RecursiveRidge`, on the standardised features.

    Examples
    --------
    >>> import math
    >>> model = EvolvingFuzzy(antecedents=("heat",))
    >>> for heat, slope in [(10, 2), (30, -1)]:
    ...     for t in range(300):
    ...         x = {"heat": heat + math.sin(t), "load": math.cos(t / 7)}
    ...         model.learn_one(x, slope * x["load"])
    >>> [round(rule["weights"]["load"]) for rule in model.rules()]
    [2, -1]

    References
    ----------
    Souza (2024), with the clustering of Moshtaghi, Leckie and Bezdek (2016).
    """

    def __init__(
        self,
        antecedents: Sequence[Hashable] | None = None,
        max_rules: int = 10,
        separation: float = 2.0,
        warmup: int = 30,
        penalty: float = 0.1,
        forgetting: float = 0.999,
    ) -> None:
        self.antecedents = antecedents
        self.max_rules = max_rules
        self.separation = separation
        self.warmup = warmup
        self.penalty = penalty
        self.forgetting = forgetting
        check_range(self, warmup=(2, 1e6))
        if antecedents is not None and (isinstance(antecedents, str) or not len(antecedents)):
            raise ValueError(f"antecedents must list one feature or more, not {antecedents!r}")
        self._options = FuzzyOptions(
            max_rules=max_rules, separation=separation, penalty=penalty, forgetting=forgetting
        )
        super().__init__(warmup)

    def rules(self) -> list[Rule]:
        """The rules, oldest first, in the units of the features and the target."""
        if self._state is None:
            return []
        found, clusters = self._state.rules, self._state.rules.clustering
        shapes, coef = clusters.shapes, found.consequents.coef
        mean, unit = self._state.columns["mean"], self._state.columns["deviation"]
        per_unit = np.divide(1.0, unit, out=np.zeros(len(unit)), where=unit > 0)
        chosen = self._state.antecedents
        rules = []
        for k, cluster in enumerate(clusters.clusters[: clusters.status["count"]]):
            centre = mean[chosen] + unit[chosen] * shapes.mean[k]
            reach = 2 * unit[chosen] * np.sqrt(shapes.variances[k] @ np.square(shapes.axes[k]))
            weights = unit[0] * per_unit[1:] * coef[k][1:]
            rules.append(
                Rule(
                    id=int(cluster["id"]),
                    since=int(cluster["since"]),
                    support=float(found.errors[k]["weight"]),
                    ranges={
                        self._names[j - 1]: (float(middle - half), float(middle + half))
                        for j, middle, half in zip(chosen, centre, reach, strict=True)
                    },
                    intercept=float(mean[0] + unit[0] * coef[k][0] - weights @ mean[1:]),
                    weights=dict(zip(self._names, weights.tolist(), strict=True)),
                )
            )
        return sorted(rules, key=lambda rule: rule["id"])

    def _new_state(self) -> _State:
        wanted = self._names if self.antecedents is None else self.antecedents
        chosen = [j for j, name in enumerate(self._names, 1) if name in wanted]
        width, dimensions = 1 + len(self._names), len(chosen)
        # A rule is born from few points. In many dimensions they make it so thin that, without
        # a floor on its variance, no later point would fall inside to correct it.
        narrowest = min(0.1 * dimensions, 1.0)
        rules = new_rules(self._options, width, dimensions, (narrowest, math.inf))
        status = rules.clustering.status
        # The paper's gap grows with the root of the dimensions, which would let many steady
        # features hide a move in one.
        status["separation"] /= math.sqrt(max(dimensions, 1))
        if not chosen:  # then one rule holds every point
            status["boundary"] = status["guard"] = math.inf
        return _State(
            record(_CLOCK, stride=max(1, dimensions**2 // 8)),
            rules,
            new_columns(width, self.warmup),
            np.array(chosen, np.int64),
            np.zeros(dimensions),
        )

    def _inherit(self, old: _State) -> None:
        new = self._state
        status, shapes = new.rules.clustering.status, new.rules.clustering.shapes
        limits = {name: status[name] for name in ("boundary", "guard", "separation")}
        # Along a new antecedent, the old rules start as wide as a standardised feature.
        shapes.axes[:] = np.eye(len(new.antecedents))
        shapes.variances[:] = 1.0
        weights = old.rules.clustering.shapes.totals["weight"]
        shapes.scatter[:] = shapes.axes * weights[:, None, None]
        copy_widened(old.rules, new.rules)
        copy_widened(old.columns, new.columns)
        new.clock["steps"] = old.clock["steps"]
        for name, limit in limits.items():
            status[name] = limit

    def _calibrate(self, rows: Floats) -> None:
        calibrate(self._state.columns, rows)

    def _pass(self, rows: Floats, out: Floats, mode: int) -> None:
        _RUN.call(self._state, rows, out, mode)
