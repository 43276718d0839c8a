"""The cells of a grid over scaled changes, as rules that can be read aloud."""

from itertools import product

import numpy as np

from ...detail.structs import Clause, Sentence, SentenceRules
from .grid import ranges
from .system import System, rule_models

_MOST_RULES = 12
_STRONGEST = 10  # of them may be chosen for their strength
_FIRING = 0.05
_DEGREES = {
    1: [""],
    2: [" gently", " fast"],
    3: [" gently", "", " fast"],
    4: [" gently", "", " fast", " very fast"],
}


def _words(sets: int) -> list[str]:
    degrees = _DEGREES[sets // 2]
    falling, rising = ([way + degree for degree in degrees] for way in ("falling", "rising"))
    return falling[::-1] + ["flat"] * (sets % 2) + rising


_WORDS = {sets: _words(sets) for sets in range(2, 10)}


def _clause(given: int, word: str, low: float, high: float) -> Clause:
    """A set may have moved on to zero, or off it, and its word must not contradict its range."""
    if word != "flat" and low < 0 < high:
        word += " or flat"
    elif word == "flat" and not low < 0 < high:
        word = "edging up" if low >= 0 else "edging down"
    return Clause(given, word, low, high, scaled=True)


def describe(system: System, since: int) -> SentenceRules:
    """The rules that are firing, strongest first, and then the best supported of the others."""
    grid = system.grid
    strengths, support = grid.strengths.tolist(), system.support.tolist()
    rules = range(len(support))
    strongest = sorted(rules, key=lambda rule: -strengths[rule])[:_STRONGEST]
    shown = [rule for rule in strongest if strengths[rule] >= min(_FIRING, strengths[strongest[0]])]
    shown += [rule for rule in sorted(rules, key=lambda rule: -support[rule]) if rule not in shown]

    words = _WORDS[grid.centres.shape[1]]
    clauses = [
        [_clause(given, word, *bounds) for word, bounds in zip(words, sets, strict=True)]
        for given, sets in zip(grid.antecedents.tolist(), ranges(grid).tolist(), strict=True)
    ]
    cells = list(product(*clauses))
    constants, slopes = rule_models(system)
    effects = np.abs(slopes) * np.sqrt(system.energy)
    shares = effects / np.maximum(effects.sum(axis=1, keepdims=True), 1e-300)
    return SentenceRules(
        [
            Sentence(
                id=rule + 1,
                clauses=list(cells[rule]),
                constant=constants.item(rule),
                coefficients=list(enumerate(slopes[rule].tolist())),
                importance=list(enumerate(shares[rule].tolist())),
                activation=strengths[rule],
                support=support[rule],
                since=since,
            )
            for rule in shown[:_MOST_RULES]
        ]
    )
