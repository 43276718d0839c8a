"""Fuzzy rules as sentences, with their shapes, coefficients and records."""

import math
from typing import Any

import numpy as np

from tickwise_models.detail.structs import EllipsoidRules, Member
from tickwise_models.detail.words import name_rules, rule_name

from ..core.times import format_time
from ..formats.former_drivers import FORMER_DRIVERS
from ..formats.published import Snapshot
from .book_rules import describe_book_rules
from .conditions import SPREAD, axis_names, condition, condition_on_levels
from .sentences import ACTIVE, describe_sentences, formula, unit_of
from .words import extra_input, horizon_words, percent, plain, size_words, unique_names

_FEWEST = 20  # steps, for a rule to say how large its moves are
_SEVERAL = 3  # stays
_APART = 0.2  # of log volatility


def describe_rules(snapshot: Snapshot, *, only_active: bool = False) -> dict[str, Any]:
    detail = snapshot.detail
    rules: list[dict[str, Any]] = []
    for model, member in detail.members.items():
        if isinstance(member.rules, EllipsoidRules):
            rules += _Ellipsoids(snapshot, model, member, member.rules).describe(only_active)
        elif member.rules is not None:
            rules += describe_sentences(snapshot, model, member.rules)
    if detail.book:
        rules += describe_book_rules(detail.book)
    point = np.array(detail.rule_coordinates) * coordinate_units(snapshot)
    return {
        "symbol": snapshot.symbol,
        "generation": snapshot.generation,
        "step": detail.step,
        "horizon": snapshot.horizon,
        "transform": snapshot.transform,
        "axes": axis_names(snapshot),
        "point": point.tolist() if np.isfinite(point).all() else None,
        "regime_since": format_time(detail.regime_time) if detail.regime else None,
        "rules": [rule for rule in rules if rule["active"] or not only_active],
    }


def active_rules(snapshot: Snapshot) -> dict[str, Any]:
    detail = snapshot.detail
    return {
        "symbol": snapshot.symbol,
        "generation": snapshot.generation,
        "step": detail.step,
        "time": format_time(detail.time),
        "regime_name": detail.regime_name,
        "rules": describe_rules(snapshot, only_active=True)["rules"],
    }


def habits(rule: dict[str, Any]) -> str:
    """How much of the time a described rule holds, for how long, and what follows it."""
    if rule["share"] is None:
        return ""
    words = f"It holds {percent(rule['share'])} of the time"
    if rule["duration"]:
        words += f", for about {plain(rule['duration'], 2)} steps on end"
    if rule["next_rule"]:
        times = f"{round(rule['next_share'] * rule['stays'])} of {rule['stays']}"
        words += f", and rule {rule['next_rule']} came next after {times} stays"
    return f"{words}."


def coordinate_units(snapshot: Snapshot) -> list[float]:
    """What turns the clustering's coordinates into those that `axis_names` names."""
    count = len(snapshot.detail.rule_coordinates)
    volatility, trend = snapshot.detail.coordinate_units
    return (
        [1.0] * count if snapshot.antecedent == "levels" else [volatility] + [trend] * (count - 1)
    )


class _Ellipsoids:
    def __init__(self, snapshot: Snapshot, model: str, member: Member, rules: EllipsoidRules):
        self._snapshot, self._model, self._rules = snapshot, model, rules
        extras = (name for name in member.explanation.extras if name != FORMER_DRIVERS)
        self._inputs = [*snapshot.inputs.all, *map(extra_input, extras)]
        self._units = np.array(coordinate_units(snapshot))

    def describe(self, only_active: bool) -> list[dict[str, Any]]:
        rules = self._rules
        if not rules.clusters:
            return []
        self._centres = np.array(rules.mean) * self._units
        support = np.array([cluster.support for cluster in rules.clusters])
        self._shares, self._words = support / support.sum(), rules.words
        if not any(self._words):  # an earlier release learned them, and they have not moved since
            places, self._words = self._centres.copy(), [0] * len(support)
            places[:, 0] -= self._shares @ places[:, 0]
            name_rules(places, self._words, self._snapshot.antecedent == "levels")
        chosen = [k for k in range(len(support)) if self._is_active(k) or not only_active]
        return sorted(map(self._rule, chosen), key=lambda rule: rule["id"])

    def _is_active(self, k: int) -> bool:
        return self._rules.activation[k] >= min(ACTIVE, max(self._rules.activation))

    def _rule(self, k: int) -> dict[str, Any]:
        rules = self._rules
        cluster, activation, errors = rules.clusters[k], rules.activation[k], rules.errors[k]
        axes = np.array(rules.axes[k]) * self._units
        covariance = axes.T @ np.diag(rules.variances[k]) @ axes
        snapshot, words, centre = self._snapshot, int(self._words[k]), self._centres[k].tolist()
        if snapshot.antecedent == "levels":
            said = condition_on_levels(
                snapshot, words, centre, SPREAD * covariance.diagonal() ** 0.5
            )
        else:
            said = condition(snapshot, words, centre)
        sizes = np.abs(rules.coef[k]) * np.sqrt(rules.input_energy[k])
        shares = (sizes / sizes.sum() if sizes.any() else sizes).tolist()
        names = unique_names(self._inputs)
        is_clear = [self._is_clear(k, j) for j in range(len(names))]
        told = [share * clear for share, clear in zip(shares, is_clear, strict=True)]
        outcome = formula(self._inputs, rules.coef[k], told, unit_of(snapshot))
        seen = errors.weight > 0
        move = math.sqrt(errors.naive_square / errors.weight) if errors.weight >= _FEWEST else None
        return {
            "id": cluster.id,
            "model": self._model,
            "name": rule_name(words, [driver.symbol for driver in snapshot.drivers]),
            "text": f"IF {said} THEN {self._outcome(k, outcome, move, any(told))}",
            "move": move,
            "condition": said,
            "activation": activation,
            "active": self._is_active(k),
            "regime": k == rules.regime,
            "support": cluster.support,
            "since": format_time(cluster.since),
            "importance": dict(sorted(zip(names, shares, strict=True), key=lambda p: -p[1])),
            "noise": [name for name, clear in zip(names, is_clear, strict=True) if not clear],
            "coefficients": dict(zip(names, rules.coef[k], strict=True)),
            "mae": errors.absolute / errors.weight if seen else None,
            "rmse": math.sqrt(errors.square / errors.weight) if seen else None,
            "skill": 1 - math.sqrt(errors.square / errors.naive_square)
            if errors.naive_square
            else None,
            "centre": self._centres[k].tolist(),
            "covariance": covariance.tolist(),
            "share": float(self._shares[k]),
            **self._stays(k),
            "merged": sorted(filter(None, rules.merged[k])) if rules.merged else [],
        }

    def _is_clear(self, k: int, j: int) -> bool:
        """What an earlier release published has no verdicts, so nothing in it is called noise."""
        clear = self._rules.clear
        return not clear or bool(clear[k][j // 32] >> j % 32 & 1)

    def _stays(self, k: int) -> dict[str, Any]:
        if not (self._rules.stays and (own := self._rules.stays[k]).stays):
            return dict.fromkeys(("stays", "duration", "next_rule", "next_share"))
        return {
            "stays": own.stays,
            "duration": own.stayed / own.stays,
            "next_rule": own.next_id or None,
            "next_share": own.next_stays / own.stays if own.next_id else None,
        }

    def _outcome(self, k: int, formula: str, move: float | None, is_clear: bool) -> str:
        """The coefficients are left unsaid while the blend takes them for noise."""
        snapshot = self._snapshot
        span = snapshot.horizon and f"over {horizon_words(snapshot.horizon)}"
        change = f"change {span} = {formula}" if span else f"next change = {formula}"
        if not move:
            return change if is_clear else "it is too soon to say what follows"
        size = f"the move {span}" if span else "the next move"
        size += f" is about {size_words(move, snapshot.transform)}"
        size += self._what_follows(k)
        return f"{change}; {size}" if is_clear and snapshot.detail.naive_weight < 1 else size

    def _what_follows(self, k: int) -> str:
        """Only if most of several stays have ended in one rule, of another level."""
        stays, ids = self._rules.stays, [cluster.id for cluster in self._rules.clusters]
        if (
            not stays
            or (own := stays[k]).next_id not in ids
            or self._snapshot.antecedent == "levels"
        ):
            return ""
        rise = self._centres[ids.index(own.next_id), 0] - self._centres[k, 0]
        if own.stays < _SEVERAL or 2 * own.next_stays <= own.stays or abs(rise) < _APART:
            return ""
        return f", and when this ends volatility usually {'rises' if rise > 0 else 'falls'}"
