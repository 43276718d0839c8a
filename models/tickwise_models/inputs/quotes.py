"""Which quotes to believe, and what crossing the spread and crossing it back later would cost."""

import math

from ..numeric.jit import kernel, layout
from ..numeric.types import Floats, Record
from ..numeric.vectors import average, finite
from . import market as tests
from .market import ASK, BID

is_crossed, is_stub, is_mid = kernel(tests.is_crossed), kernel(tests.is_stub), kernel(tests.is_mid)

_HELD = 10  # bad quotes in a row, through which the value does not move at all

# `steps` counts the good quotes, and `bad` the crossed or stub ones since the last.
QUOTES = layout(floats="fee usual_spread", ints="steps bad")


@kernel
def is_bad(market: Floats, log: int) -> bool:
    return bool(is_crossed(market[BID], market[ASK]) or is_stub(market[BID], market[ASK], log != 0))


@kernel
def screen(quotes: Record, market: Floats, step: Record, series: Record) -> None:
    """The mid of a bad quote is no price, and its return would look like skill. The last stands.

    If they go on, the value moves as little as keeps it within a usual spread of them. A feed that
    has never sent a good quote has only its mids to go by.
    """
    bid, ask = market[BID], market[ASK]
    if not is_bad(market, series.log):
        quotes.bad = 0
        return
    quotes.bad += 1
    if quotes.steps and is_mid(step.value, bid, ask):
        step.value = series.value
        if quotes.bad > _HELD:
            lowest, highest = min(bid, ask), max(bid, ask)
            reach = quotes.usual_spread
            step.value = min(max(step.value, lowest - reach), highest + reach)


@kernel
def learn(quotes: Record, market: Floats, value: float, break_even: Floats) -> None:
    """Write the mid to sell below, then that to buy above, for the next step and each horizon.

    A locked or bad quote has none. A narrow spread seldom lasts, so the closing trade is taken to
    meet at least the usual one.
    """
    spread, cost = market[ASK] - market[BID], math.nan
    if finite(spread) and spread > 0.0 and not quotes.bad:
        quotes.steps += 1
        quotes.usual_spread = average(quotes.usual_spread, spread, 0.005, quotes.steps)
        cost = max(spread, quotes.usual_spread) / 2 + 2 * quotes.fee * abs(value)
    for k in range(0, len(break_even), 2):
        break_even[k], break_even[k + 1] = market[BID] - cost, market[ASK] + cost
