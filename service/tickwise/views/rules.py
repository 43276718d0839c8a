"""Fuzzy rules as sentences, with their shapes, coefficients and records."""

import math
from typing import Any

import numpy as np

from tickwise_models.detail.structs import EllipsoidRules, Member

from ..core.times import format_time
from ..formats.published import Snapshot
from .sentences import ACTIVE, describe_sentences, formula, unit_of
from .words import (
    extra_input,
    horizon_words,
    plain,
    size_words,
    trend_word,
    unique_names,
    volatility_word,
)

_SPREAD = 1.2816  # ranges are those of the middle 80% of a rule
_FEWEST = 20  # steps, for a rule to say how large its moves are
_STEADY = 0.04  # its moves are within this share of the usual, for the volatility before them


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
        seen = errors.weight > 0
        move = math.sqrt(errors.naive_square / errors.weight) if errors.weight >= _FEWEST else None
        return {
            "id": cluster.id,
            "model": self._model,
            "text": f"IF {condition} THEN {self._outcome(k, outcome, move)}",
            "move": move,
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

    def _outcome(self, k: int, formula: str, move: float | None) -> str:
        """The coefficients are left unsaid while the blend takes them for noise."""
        snapshot = self._snapshot
        span = snapshot.horizon and f"over {horizon_words(snapshot.horizon)}"
        change = f"change {span} = {formula}" if span else f"next change = {formula}"
        if not move:
            return change
        size = f"the move {span}" if span else "the next move"
        size += f" is about {size_words(move, snapshot.transform)}"
        if not span and unit_of(snapshot) == "volatilities":
            size += self._direction(k)
        return f"{change}; {size}" if snapshot.detail.naive_weight < 1 else size

    def _direction(self, k: int) -> str:
        """Whether volatility has gone on to rise under a rule, more than under them all."""
        errors = self._rules.errors
        usual = sum(each.scaled_square for each in errors) / sum(each.weight for each in errors)
        if not usual:
            return ""
        excess = math.sqrt(errors[k].scaled_square / errors[k].weight / usual) - 1
        return (
            f", and {'steady' if abs(excess) < _STEADY else 'rising' if excess > 0 else 'falling'}"
        )

    def _condition(self, centre: Any, reach: Any) -> str:
        names = _axes(self._snapshot)
        if self._snapshot.antecedent == "levels":
            return " AND ".join(
                f"{name} is about {plain(at, 4)} ({plain(at - by, 4)} to {plain(at + by, 4)})"
                for name, at, by in zip(names, centre, reach, strict=True)
            )
        word, transform = volatility_word(centre[0] - self._usual[0]), self._snapshot.transform
        low, high = (
            size_words(math.exp(centre[0] + side * reach[0]), transform) for side in (-1, 1)
        )
        parts = [f"volatility is {word} ({low} to {high} a step)"]
        for name, trend in zip(names[1:], centre[1:], strict=True):
            parts.append(f"{name} is {trend_word(trend)}")
        return " AND ".join(parts)
