"""Notices a log of orders or of a book's updates.

Its prices are scattered around the market's, so each move is undone, and that looks like skill.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .sample import Sample

_ORDER = re.compile(r"\b(add|added|created?|cancel|delet|remov|modif|amend|replac|changed?\b|done)")
_TRADE = re.compile(r"t$|.*\b(trade|match|fill|exec|last\b)")
_BID, _ASK = re.compile(r"\bbids?\b"), re.compile(r"\b(asks?|offer)\b")
_BUY = re.compile(r"(buy|bids?|b)$")
_ACTION = re.compile(r"\b(type|action|event|operation)$")
_NO_EVENTS = {"symbol", "series", "venue", "buyer_maker"}
_MANY = 0.02  # of the rows, so that a few odd ones decide nothing
_MOST_WORDS = 12


class OrderLog(NamedTuple):
    sign: str  # what shows that it is one
    trades: str | None  # the --where that leaves its trades

    def refusal(self, has_quotes: bool) -> str:
        ways = ["leave out --column to forecast the mid"] * has_quotes
        ways += [f"--where '{self.trades}' reads its trades"] * bool(self.trades)
        advice = ", or ".join(ways) or "pick its trades with --where, or export the best quotes"
        return (
            f"it is a log of orders or of a book's updates, since {self.sign}. Their prices are "
            f"not the market's, and would show a skill that is not there: {advice} "
            "(--values prices takes them as they are)"
        )


class _Coded(NamedTuple):
    """A column that has a few different words or numbers."""

    column: Sample
    cells: NDArray[Any]
    words: list[str]  # the usual ones, commonest first

    @property
    def is_action(self) -> bool:
        return "action" in self.column.roles or bool(_ACTION.search(_spaced(self.column.name)))

    def has(self, pattern: re.Pattern[str]) -> list[str]:
        return [word for word in self.words if pattern.search(_spaced(word))]


def find_order_log(
    price: Sample, columns: Sequence[Sample], rows: NDArray[np.bool_], is_known: bool
) -> OrderLog | None:
    """`rows` are those of the first that are wanted. `is_known` if the vendor's layout says so."""
    rows = rows & np.isfinite(price.numbers)
    for symbols in (c.cell_texts for c in columns if "symbol" in c.roles and rows.any()):
        rows &= symbols == Counter(symbols[rows].tolist()).most_common(1)[0][0]
    coded = [each for c in columns if c is not price and (each := _coded(c, rows))]
    actions = [each for each in coded if each.is_action]
    if not rows.any() or any(each.has(_TRADE) == each.words for each in actions):
        return None
    sign = "each row is one such event" if is_known else _sign(price, columns, rows, coded)
    trades = (
        f"{each.column.name if each.column.labels else each.column.index + 1}:{word}"
        for each in actions or coded
        for word in sorted(each.has(_TRADE), key=lambda word: word.lower()[0] != "t")
    )
    return OrderLog(sign, next(trades, None)) if sign else None


def _coded(column: Sample, rows: NDArray[np.bool_]) -> _Coded | None:
    if column.roles & {"volume", "aside"} and any(text[0] == "-" for text in column.texts):
        cells = np.where(column.numbers[rows] < 0, "sell", "buy")  # a signed size
    elif (
        len(set(column.texts)) > _MOST_WORDS
        or column.roles & _NO_EVENTS
        or (column.has_numbers and column.roles - {None, "action", "side", "depth", "value"})
    ):
        return None
    else:
        cells = column.cell_texts[rows]
    counts = Counter(cells.tolist()).most_common(_MOST_WORDS)
    words = [text for text, count in counts if text and count > max(_MANY * len(cells), 1)]
    return _Coded(column, cells, words) if words else None


def _spaced(word: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", word).lower()


def _sign(
    price: Sample, columns: Sequence[Sample], rows: NDArray[np.bool_], coded: list[_Coded]
) -> str | None:
    roles, prices = set().union(*(column.roles for column in columns)), price.numbers[rows]
    has_orders = bool(roles & {"order", "depth"}) and "trade" not in roles
    for each in coded:
        says = f"{each.column.name} has {', '.join(each.words[:6])}"
        is_action, letters = each.is_action and len(each.words) > 1, set(map(_spaced, each.words))
        is_lettered = letters <= set("acdefmnrtux") and bool(letters & set("cdmx"))
        if is_action and is_lettered and "side" in roles:
            return says
        if is_action and has_orders and ("action" in each.column.roles or is_lettered):
            return says
        if each.has(_ORDER) and (is_action or has_orders or "side" in roles):
            return says
        if (bids := each.has(_BID)) and (asks := each.has(_ASK)):
            is_of_trades = "trade" in roles or _below(prices, each.cells, bids[0], asks[0]) < 0.5
            if each.has(_TRADE) or not is_of_trades:
                return says
        for pair in combinations(each.words[:3], 2):
            low, high = pair if _below(prices, each.cells, *pair) > 0.5 else pair[::-1]
            if _BUY.match(_spaced(high)) or _below(prices, each.cells, low, high) < 0.9:
                continue
            is_scattered = "trade" not in roles and _is_scattered(prices[each.cells == low])
            if is_scattered or (is_action and len(each.words) == 3):
                return f"its prices lie on either side of the market by {each.column.name}"
    for size in (column for column in columns if "volume" in column.roles and "side" in roles):
        if _MANY < (size.numbers[rows] == 0).mean() < 1:
            return f"a {size.name} of 0 removes a level"
    return None


def _below(prices: NDArray[np.float64], cells: NDArray[Any], one: str, other: str) -> float:
    """How often one word's price is under the other's, where their rows follow each other.

    A buy order lies below a sell order, but an aggressor buys above where one sells.
    """
    sides = (cells == one).astype(int) - (cells == other)
    turns = np.diff(sides[sides != 0]) * np.diff(prices[sides != 0])
    return float(((turns < 0).sum() + 1) / ((turns != 0).sum() + 2))


def _is_scattered(prices: NDArray[np.float64]) -> bool:
    """One side's price keeps going back and forth. That of one side's trades wanders."""
    changes = np.diff(prices)
    moves = changes[changes != 0]
    if len(moves) < max(50, 0.3 * len(changes)):
        return False
    levels = moves.cumsum()
    later = np.median(np.abs(levels[23:] - levels[:-23])) / np.abs(moves).mean()  # 4 for a walk
    return bool(later < 2 or (np.diff(np.sign(moves)) != 0).mean() > 0.6)
