"""Notices a log of orders or of a book's updates.

Its prices are scattered around the market's, so each move is undone, and that looks like skill.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .sample import Sample

_ORDER = re.compile(r"\b(add|added|created?|cancel|delet|remov|modif|amend|replac|changed?\b|done)")
_TRADE = re.compile(r"t$|.*\b(trade|match|fill|exec|last\b)")
_BID, _ASK = re.compile(r"\b(bids?|best_bid)\b"), re.compile(r"\b(asks?|offer)\b")
_BUY, _SELL = re.compile(r"(buy|bids?|b|\+?1|true)$"), re.compile(r"(sell|asks?|a|s|-1|0|2|false)$")
_OF_ORDERS = {"order", "depth"}
_MANY = 0.02  # of the rows, so that a few odd ones decide nothing


class OrderLog(NamedTuple):
    sign: str  # what shows that it is one
    trades: str | None  # the --where that leaves its trades

    def refusal(self, has_quotes: bool) -> str:
        ways = ["leave out --column to forecast the mid"] * has_quotes
        ways += [f"--where '{self.trades}' reads its trades"] * bool(self.trades)
        advice = ", or ".join(ways) or "export the trades, or the best bid and ask, instead"
        return (
            f"it is a log of orders or of a book's updates, since {self.sign}. Their prices are "
            f"not the market's, and would show a skill that is not there: {advice} "
            "(--values prices takes them as they are)"
        )


def find_order_log(
    price: Sample, columns: Sequence[Sample], rows: NDArray[np.bool_], is_known: bool
) -> OrderLog | None:
    """`rows` are those of the first that are wanted. `is_known` if the vendor's layout says so."""
    coded = [c for c in columns if c.roles & {"action", "side"} or not c.has_numbers]
    coded = [c for c in coded if c.texts and not (c.has_dates or c.has_clocks)]
    rows = rows & np.isfinite(price.numbers)
    words = {c: _usual(c.cell_texts[rows]) for c in coded if not c.roles & {"symbol", "series"}}
    actions = {c: own for c, own in words.items() if "action" in c.roles}
    if not rows.any() or any(own and all(map(_is_trade, own)) for own in actions.values()):
        return None
    sign = "each row is one such event" if is_known else _sign(price, columns, rows, words)
    trades = (
        f"{column.name if column.labels else column.index + 1}:{word}"
        for column, own in (actions or words).items()
        for word in sorted(filter(_is_trade, own), key=lambda word: word.lower()[0] != "t")
    )
    return OrderLog(sign, next(trades, None)) if sign else None


def _usual(texts: NDArray[np.object_]) -> list[str]:
    counts = Counter(texts.tolist()).most_common(12)
    return [text for text, count in counts if text and count > max(_MANY * len(texts), 1)]


def _spaced(word: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", word).lower()


def _is_trade(word: str) -> bool:
    return bool(_TRADE.match(_spaced(word)))


def _sign(
    price: Sample,
    columns: Sequence[Sample],
    rows: NDArray[np.bool_],
    words: dict[Sample, list[str]],
) -> str | None:
    roles = set().union(*(column.roles for column in columns))
    has_orders = bool(roles & _OF_ORDERS) and "trade" not in roles
    for column, own in words.items():
        spaced, says = list(map(_spaced, own)), f"{column.name} has {', '.join(own[:6])}"
        is_action = "action" in column.roles and len(own) > 1
        is_lettered = set(spaced) <= set("acdefmnrtux") and set(spaced) & set("cdmx")
        if is_action and (has_orders or (is_lettered and "side" in roles)):
            return says
        if (is_action or has_orders or "side" in roles) and any(map(_ORDER.search, spaced)):
            return says
        if any(map(_BID.search, spaced)) and any(map(_ASK.search, spaced)):
            is_a_trades_side = "trade" in roles or _bids_below_asks(price, column, rows) < 0.5
            if any(map(_is_trade, own)) or not is_a_trades_side:
                return says
    for side in (column for column in words if "side" in column.roles):
        for size in (column for column in columns if "volume" in column.roles):
            if _MANY < (size.numbers[rows] == 0).mean() < 1:
                return f"a {size.name} of 0 removes a level"
        if _bids_below_asks(price, side, rows) > 0.9 and _is_scattered(price, side, rows):
            return "its buys lie scattered below its sells"
    return None


def _sides(side: Sample, rows: NDArray[np.bool_]) -> NDArray[np.int64]:
    """1 for a bid, -1 for an ask, and else 0."""
    texts = side.cell_texts[rows].tolist()
    signs = {
        text: bool(_BUY.match(word) or _BID.search(word))
        - bool(_SELL.match(word) or _ASK.search(word))
        for text in set(texts)
        for word in [_spaced(text)]
    }
    return np.array([signs[text] for text in texts], np.int64)


def _bids_below_asks(price: Sample, side: Sample, rows: NDArray[np.bool_]) -> float:
    """The share of changes of side that show it. An aggressor's buys are above the sells."""
    turns = np.diff(_sides(side, rows)) * np.diff(price.numbers[rows])
    return float((turns < 0).sum() / max((turns != 0).sum(), 1))


def _is_scattered(price: Sample, side: Sample, rows: NDArray[np.bool_]) -> bool:
    """One side's price keeps going back and forth, unlike that of trades by their maker's side."""
    changes = np.diff(price.numbers[rows][_sides(side, rows) > 0])
    moves = np.sign(changes[changes != 0])
    return bool(len(moves) > max(50, 0.3 * len(changes)) and (np.diff(moves) != 0).mean() > 0.6)
