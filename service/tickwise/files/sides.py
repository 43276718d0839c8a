"""Reads the aggressor's side of each trade."""

from collections.abc import Mapping
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from .table import Column, as_text

# For each role of a column, its words for a buy and for a sell. If the buyer made the quote, the
# seller took it.
_WORDS = {
    "side": ("buy b 1 +1 1.0 compra", "sell s -1 -1.0 venda"),
    "buyer_maker": ("false 0", "true 1"),
}
SIDE_ROLES = tuple(_WORDS)
_NO_SIDE = {"", "n", "none", "unknown", "-"}


def read_sides(
    column: Column, role: str, vendors: Mapping[str, str]
) -> tuple[NDArray[np.float64], int]:
    """1 for a buy, -1 for a sell and else NaN; and how many cells held some other word.

    `vendors` has the words for "buy" and "sell" that are the vendor's own.
    """
    signs: dict[str, float] = {}
    for buys, sells in (_WORDS[role], (vendors.get("buy", ""), vendors.get("sell", ""))):
        signs |= dict.fromkeys(buys.split(), 1.0) | dict.fromkeys(sells.split(), -1.0)
    coded = as_text(column).dictionary_encode()
    words = [normalize("NFKC", word).strip().lower() for word in coded.dictionary.to_pylist()]
    indices = coded.indices.to_numpy()
    is_unknown = np.array([word not in _NO_SIDE and word not in signs for word in words], bool)
    sides = np.array([signs.get(word, np.nan) for word in words], float)
    return sides[indices], int(is_unknown[indices].sum())


def is_half_understood(column: Column, role: str, vendors: Mapping[str, str]) -> bool:
    """Whether only one side's word is known, so that every trade would seem to be on that side."""
    sides, unknown = read_sides(column, role, vendors)
    return unknown > max(0.05 * len(sides), 1) and (sides > 0).any() != (sides < 0).any()
