"""What a tick can say beside its value, and what trading on it would cost. No numba here."""

from typing import Any

import numpy as np

from ..numeric.types import Flags, Floats
from .registry import BOOK, FLOW, QUOTES, VOLUMES

# A row of these goes with a step, with NaN for what it lacks. A side is +1 for a buy and -1 for a
# sell; a bar's lies between, by volume.
MARKET_FIELDS = ("bid", "ask", "bid_size", "ask_size", "volume", "side")
BID, ASK, BID_SIZE, ASK_SIZE, VOLUME, SIDE = range(len(MARKET_FIELDS))
SIDES = {"buy": 1.0, "sell": -1.0}
SOURCES = (QUOTES, BOOK, FLOW, VOLUMES)  # that need those rows
FAR_APART = 10.0  # times: no real ask is that far above its bid, nor a high above its low


# These three take numbers or columns, and are compiled into kernels too.
def is_crossed(bid: Any, ask: Any) -> Any:
    return bid > ask


def is_stub(bid: Any, ask: Any, is_log: Any) -> Any:
    """Whether a side only holds a place, as 0.01 or 99999 does. A ratio needs a `log` series."""
    return is_log & (ask > FAR_APART * bid) & (ask > bid)


def is_mid(value: Any, bid: Any, ask: Any) -> Any:
    return abs(2.0 * value - bid - ask) <= 1e-12 * (abs(bid) + abs(ask))


def carried(market: Floats) -> dict[str, Flags]:
    """For each source, the rows that carry it."""
    return {
        QUOTES: ~np.isnan(market[:, BID] + market[:, ASK]),
        BOOK: market[:, BID_SIZE] + market[:, ASK_SIZE] > 0,
        FLOW: ~np.isnan(market[:, SIDE]),
        VOLUMES: market[:, VOLUME] > 0,
    }


def edge(forecast: Any, last: Any, sell_below: Any, buy_above: Any) -> Any:
    """How far a forecast lies beyond the nearer break-even level, as a share of the price.

    All are numbers, or all are columns.
    """
    gain = np.maximum(forecast - buy_above, sell_below - forecast)
    return gain / np.where(np.abs(last) > 1e-100, np.abs(last), np.nan)
