"""The forecasts beyond which crossing the spread, and crossing it back later, would pay."""

import math

from ..numeric.jit import kernel, layout
from ..numeric.types import Floats, Record
from ..numeric.vectors import average, finite
from .market import ASK, BID

QUOTES = layout(floats="fee usual_spread", ints="steps")


@kernel
def learn(quotes: Record, market: Floats, value: float, break_even: Floats) -> None:
    """Write the level to sell below, then that to buy above. A locked or crossed quote has none.

    A narrow spread seldom lasts, so the closing trade is taken to meet at least the usual one.
    """
    spread = market[ASK] - market[BID]
    break_even[0] = break_even[1] = math.nan
    if not (finite(spread) and spread > 0.0):
        return
    quotes.steps += 1
    quotes.usual_spread = average(quotes.usual_spread, spread, 0.005, quotes.steps)
    cost = max(spread, quotes.usual_spread) / 2 + 2 * quotes.fee * abs(value)
    break_even[0], break_even[1] = market[BID] - cost, market[ASK] + cost
