"""The member's paths as sentences."""

from typing import NamedTuple

from ...detail.structs import Clause, Sentence
from ...inputs.registry import Inputs
from .forest import Forest
from .indicators import INDICATORS
from .paths import Condition, conditions

_MOVES = ("falling", "near flat", "rising")
_SIGNS = ("negative", "near zero", "positive")


class Column(NamedTuple):
    """One of the trees' inputs, and how it is spoken of."""

    input: int | str  # as in a clause
    scaled: bool
    words: tuple[str, str, str]  # for values under, around and over `neutral`
    neutral: float = 0.0


def name_columns(inputs: Inputs, shared: list[int]) -> list[Column]:
    """The given shared inputs, then the indicators."""
    strength, gap, trend, span = INDICATORS
    lags = inputs.positions("lag")
    return [
        *(Column(j, j in lags, _MOVES if j in lags else _SIGNS) for j in shared),
        Column(strength, False, ("weak", "near neutral", "strong"), 50.0),
        Column(gap, True, _SIGNS),
        Column(trend, True, _SIGNS),
        Column(span, True, ("narrow", "ordinary", "wide"), 1.6),  # a random walk's mean range
    ]


def sentence(forest: Forest, leaf: int, columns: list[Column], id: int, since: int) -> Sentence:
    """The rule of a leaf, with no activation."""
    asked, node = conditions(forest, leaf), forest.nodes[leaf]
    total = sum(abs(each.effect) for each in asked) or 1.0
    return Sentence(
        id=id,
        clauses=[_clause(each, columns[each.input]) for each in asked],
        constant=float(node["value"]),
        coefficients=[],
        importance=[(columns[each.input].input, abs(each.effect) / total) for each in asked],
        activation=0.0,
        support=float(node["support"]),
        since=since,
    )


def _clause(condition: Condition, column: Column) -> Clause:
    """An open range that takes in the neutral value gets no word: none would be true of it all."""
    _, low, high, _ = condition
    under, around, over = column.words
    if high is not None and high <= column.neutral:
        word = under
    elif low is not None and low >= column.neutral:
        word = over
    else:
        word = "" if low is None or high is None else around
    return Clause(column.input, word, low, high, column.scaled)
