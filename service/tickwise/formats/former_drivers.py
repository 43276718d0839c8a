"""A forecast's detail with no word of the drivers that have left, though the models keep them."""

import math
from collections.abc import Collection, Sequence
from typing import TypeVar

from msgspec.structs import replace

from tickwise_models.detail.structs import (
    AFTER_DRIVER_JUMP,
    EllipsoidRules,
    ForecastDetail,
    Member,
    Sentence,
    SentenceRules,
    Terms,
)
from tickwise_models.inputs.registry import DRIFT, Inputs

# The term of those that a forecast was made with, until the next step replaces it.
FORMER_DRIVERS = "drivers that have since left"

_Item = TypeVar("_Item")


def _without(items: Sequence[_Item], positions: Collection[int]) -> list[_Item]:
    return [item for position, item in enumerate(items) if position not in positions]


def without_former(
    detail: ForecastDetail, inputs: Inputs, left: Sequence[int], lacks_terms: bool
) -> ForecastDetail:
    """`inputs` have the drivers that remain, and `left` are the others' places among them all.

    With `lacks_terms`, whatever the terms leave unexplained is put down to former drivers too.
    """
    return _Hiding(inputs, left, lacks_terms).detail(detail)


class _Hiding:
    def __init__(self, inputs: Inputs, left: Sequence[int], lacks_terms: bool) -> None:
        self._lacks_terms = lacks_terms
        self._left, self._count = left, len(inputs.drivers) + len(left)
        whole = Inputs(inputs.lags, ("",) * self._count, inputs.added)
        self._drift, drivers = whole.position(DRIFT), whole.positions("driver")
        self._inputs = {drivers[place] for place in left}
        self._of_volatility = {j for place in left for j in _of_volatility(place)}
        remaining = _without(range(len(whole)), self._inputs)
        self._renumbered = {old: new for new, old in enumerate(remaining)}

    def detail(self, detail: ForecastDetail) -> ForecastDetail:
        caution = detail.caution
        if (place := caution - AFTER_DRIVER_JUMP) in self._left:
            caution = AFTER_DRIVER_JUMP + self._count  # which is no driver's
        else:
            caution -= sum(each < place for each in self._left)
        variance_terms = _without(detail.variance_terms, self._of_volatility)
        former = math.fsum(detail.variance_terms[j] for j in self._of_volatility)
        if self._lacks_terms and detail.volatility > 0 and detail.baseline > 0:
            former = 2 * math.log(detail.volatility / detail.baseline) - math.fsum(variance_terms)
        if former:
            variance_terms.append(former)
        return replace(
            detail,
            caution=caution,
            inputs=_without(detail.inputs, self._inputs),
            driver_changes=_without(detail.driver_changes, self._left),
            variance_terms=variance_terms,
            members={name: self._member(each, detail) for name, each in detail.members.items()},
            horizons={name: self.detail(each) for name, each in detail.horizons.items()},
        )

    def _member(self, member: Member, detail: ForecastDetail) -> Member:
        """A tree's split on an input that is always 0 adds a constant, which is drift."""
        whole, extras = member.explanation.terms, member.explanation.extras
        terms = _without(whole, self._inputs)
        terms[self._drift] += math.fsum(whole[j] for j in self._inputs if not detail.inputs[j])
        former = math.fsum(whole[j] for j in self._inputs if detail.inputs[j])
        if self._lacks_terms:
            former = member.scaled - math.fsum(terms)
        if former:
            terms, extras = [*terms, former], [*extras, FORMER_DRIVERS]
        rules = member.rules
        if isinstance(rules, EllipsoidRules):
            rules = self._ellipsoids(rules)
        elif rules is not None:
            rules = SentenceRules([self._sentence(r) for r in rules.rules if self._can_hold(r)])
        return replace(member, explanation=Terms(terms, extras), rules=rules)

    def _ellipsoids(self, rules: EllipsoidRules) -> EllipsoidRules:
        return replace(
            rules,
            coef=[_without(own, self._inputs) for own in rules.coef],
            input_energy=[_without(own, self._inputs) for own in rules.input_energy],
            clear=[self._bits(own) for own in rules.clear],
        )

    def _bits(self, words: Sequence[int]) -> list[int]:
        bits = _without([word >> j & 1 for word in words for j in range(32)], self._inputs)
        starts = range(0, len(bits), 32)
        return [sum(bit << j for j, bit in enumerate(bits[at : at + 32])) for at in starts]

    def _can_hold(self, rule: Sentence) -> bool:
        """Not if it waits for a move in a driver that has left."""
        asked = (clause for clause in rule.clauses if clause.input in self._inputs)
        return rule.activation > 0 or all((c.low or 0) <= 0 <= (c.high or 0) for c in asked)

    def _sentence(self, rule: Sentence) -> Sentence:
        clauses = (clause for clause in rule.clauses if clause.input not in self._inputs)
        importance = self._by_input(rule.importance)
        total = sum(share for _, share in importance) or 1.0
        return replace(
            rule,
            clauses=[replace(clause, input=self._input(clause.input)) for clause in clauses],
            coefficients=self._by_input(rule.coefficients),
            importance=[(given, share / total) for given, share in importance],
        )

    def _by_input(self, pairs: list[tuple[int | str, float]]) -> list[tuple[int | str, float]]:
        return [(self._input(given), n) for given, n in pairs if given not in self._inputs]

    def _input(self, given: int | str) -> int | str:
        return given if isinstance(given, str) else self._renumbered[given]


def _of_volatility(place: int) -> range:
    """The positions of a driver's inputs of volatility."""
    return range(*(len(Inputs(1, ("",) * count).of_volatility) for count in (place, place + 1)))
