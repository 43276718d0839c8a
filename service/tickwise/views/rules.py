"""Fuzzy rules as sentences, with their shapes, coefficients and records."""

import math
from typing import Any

import numpy as np

from tickwise_models.detail.structs import EllipsoidRules, Member

from ..core.times import format_time
from ..formats.published import Snapshot
from .sentences import ACTIVE, describe_sentences, formula, unit_of
from .words import extra_input, horizon_words, percent, plain, unique_names

_SPREAD = 1.2816  # ranges are those of the middle 80% of a rule
_VOLATILITY_WORDS = ((0.5, "very low"), (0.75, "low"), (1.33, "normal"), (2.0, "high"))


def describe_rules(snapshot: Snapshot) -> dict[str, Any]:
    detail = snapshot.detail
    rules: list[dict[str, Any]] = []
    for model, member in detail.members.items():
        if isinstance(member.rules, EllipsoidRules):
            rules += _Ellipsoids(snapshot, model, member, member.rules).describe()
        elif member.rules is not None:
            rules += describe_sentences(snapshot, model, member.rules)
    point = np.array(detail.rule_coordinates) * coordinate_units(snapshot)
    return {
        "symbol": snapshot.symbol,
        "generation": snapshot.generation,
        "step": detail.step,
        "horizon": snapshot.horizon,
        "transform": snapshot.transform,
        "axes": _axes(snapshot),
        "point": point.tolist() if np.isfinite(point).all() else None,
        "regime_since": format_time(detail.regime_time) if detail.regime else None,
        "rules": rules,
    }


def _axes(snapshot: Snapshot) -> list[str]:
    drivers = [driver.symbol for driver in snapshot.drivers]
    if snapshot.antecedent == "levels":
        return [snapshot.symbol, *drivers]
    trends = [f"{driver} trend" for driver in drivers if snapshot.antecedent != "volatility"]
    return ["log volatility", "trend", *trends]


def coordinate_units(snapshot: Snapshot) -> list[float]:
    """What turns the clustering's coordinates into those that `_axes` names."""
    count = len(snapshot.detail.rule_coordinates)
    volatility, trend = snapshot.detail.coordinate_units
    return (
        [1.0] * count if snapshot.antecedent == "levels" else [volatility] + [trend] * (count - 1)
    )


class _Ellipsoids:
    def __init__(self, snapshot: Snapshot, model: str, member: Member, rules: EllipsoidRules):
        self._snapshot, self._model, self._rules = snapshot, model, rules
        self._inputs = snapshot.inputs.all + [extra_input(n) for n in member.explanation.extras]
        self._units = np.array(coordinate_units(snapshot))

    def describe(self) -> list[dict[str, Any]]:
        rules = self._rules
        if not rules.clusters:
            return []
        self._centres = np.array(rules.mean) * self._units
        self._usual = np.average(self._centres, axis=0, weights=[c.support for c in rules.clusters])
        return sorted(map(self._rule, range(len(rules.clusters))), key=lambda rule: rule["id"])

    def _rule(self, k: int) -> dict[str, Any]:
        rules = self._rules
        cluster, activation, errors = rules.clusters[k], rules.activation[k], rules.errors[k]
        axes = np.array(rules.axes[k]) * self._units
        covariance = axes.T @ np.diag(rules.variances[k]) @ axes
        condition = self._condition(self._centres[k], _SPREAD * np.sqrt(covariance.diagonal()))
        sizes = np.abs(rules.coef[k]) * np.sqrt(rules.input_energy[k])
        shares = (sizes / sizes.sum() if sizes.any() else sizes).tolist()
        names = unique_names(self._inputs)
        outcome = formula(self._inputs, rules.coef[k], shares, unit_of(self._snapshot))
        horizon = self._snapshot.horizon
        change = f"change over {horizon_words(horizon)}" if horizon else "next change"
        seen = errors.weight > 0
        return {
            "id": cluster.id,
            "model": self._model,
            "text": f"IF {condition} THEN {change} = {outcome}",
            "condition": condition,
            "activation": activation,
            "active": activation >= min(ACTIVE, max(rules.activation)),
            "regime": k == rules.regime,
            "support": cluster.support,
            "since": format_time(cluster.since),
            "importance": dict(sorted(zip(names, shares, strict=True), key=lambda p: -p[1])),
            "coefficients": dict(zip(names, rules.coef[k], strict=True)),
            "mae": errors.absolute / errors.weight if seen else None,
            "rmse": math.sqrt(errors.square / errors.weight) if seen else None,
            "skill": 1 - math.sqrt(errors.square / errors.naive_square)
            if errors.naive_square
            else None,
            "centre": self._centres[k].tolist(),
            "covariance": covariance.tolist(),
        }

    def _condition(self, centre: Any, reach: Any) -> str:
        names = _axes(self._snapshot)
        if self._snapshot.antecedent == "levels":
            return " AND ".join(
                f"{name} is about {plain(at, 4)} ({plain(at - by, 4)} to {plain(at + by, 4)})"
                for name, at, by in zip(names, centre, reach, strict=True)
            )
        ratio = math.exp(min(centre[0] - self._usual[0], 10))
        word = next((word for bound, word in _VOLATILITY_WORDS if ratio < bound), "very high")
        show = percent if self._snapshot.transform == "log" else lambda size: plain(size, 2)
        low, high = (show(math.exp(centre[0] + side * reach[0])) for side in (-1, 1))
        parts = [f"volatility is {word} ({low} to {high} a step)"]
        for name, trend in zip(names[1:], centre[1:], strict=True):
            word = "flat" if abs(trend) < 0.12 else "rising" if trend > 0 else "falling"
            parts.append(f"{name} is {word}")
        return " AND ".join(parts)
