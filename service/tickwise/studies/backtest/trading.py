"""Whether acting on the forecasts would have paid. Results are shares of the price.

An order is filled in full at the best quote that stands when it arrives, and moves no price.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from tickwise_models.inputs.market import is_stub
from tickwise_models.numeric.types import Floats, Ints

from ...core.config import parse_horizon
from .trace import Trace

FEWEST_TRADES = 30

Outcome = Literal["yes", "no", "unproven"]


class Mean(NamedTuple):
    """With its 95% confidence interval, where there is one."""

    mean: float
    lower: float | None
    upper: float | None


class Result(NamedTuple):
    outcome: Outcome
    trades: int
    net: Mean | None  # of a trade, after the spread and fees
    total: float
    break_even_fee: float | None  # each way, for these same trades; negative if none would do
    saved: Mean | None  # by timing an order that had to be placed anyway


class _Orders(NamedTuple):
    """For each scored forecast: the rows whose quotes would open and close a trade on it."""

    made: Ints
    opens: Ints
    closes: Ints
    free_from: Ints  # the first row at which the position is known to be closed


def trade(trace: Trace, horizon: str | None, latency: int) -> Result:
    """Cross the spread whenever `edge` is positive and no position is open."""
    assert trace.quotes is not None
    bids, asks = _standing(
        trace.quotes[:, 0], trace.quotes[:, 1], trace.snapshot.transform == "log"
    )
    aims = trace.aims(horizon)
    made, opens, closes, free_from = _orders(trace, horizon, aims.made, aims.met, latency)
    forecasts, last = trace.served(horizon)["forecast"][made], trace.steps["value"][made]
    per_price = 1 / np.where(np.abs(last) > 1e-100, np.abs(last), np.nan)

    signals = (trace.edges(horizon)[made] > 0).nonzero()[0]
    taken = signals[_one_at_a_time(made[signals], free_from[signals])]
    long, short = bids[closes] - asks[opens], bids[opens] - asks[closes]
    gross = (np.where(forecasts > last, long, short) * per_price)[taken]
    nets = gross - 2 * trace.settings.fee

    # Half of all orders are buys, which wait for a fall. The others are sells, and wait for a rise.
    buyer, seller = asks[opens] - asks[closes], bids[closes] - bids[opens]
    savings = ((forecasts < last) * buyer + (forecasts > last) * seller) / 2 * per_price
    is_known = ~np.isnan(savings)
    saved = _mean(aims.by_block(np.nan_to_num(savings)), aims.by_block(1.0 * is_known))
    net = _mean(nets, np.ones(len(nets)))
    fee = float(gross.mean() / 2) if len(gross) else None
    return Result(_outcome(net, len(nets)), len(nets), net, float(nets.sum()), fee, saved)


def _standing(bids: Floats, asks: Floats, is_log: bool) -> tuple[Floats, Floats]:
    """Each step's quote. Where it has none, or a crossed or stub one, the last good one stands."""
    is_good = (bids <= asks) & ~is_stub(bids, asks, is_log)
    latest = np.maximum.accumulate(np.where(is_good, np.arange(len(bids)), -1))
    return np.append(bids, np.nan)[latest], np.append(asks, np.nan)[latest]


def _orders(trace: Trace, horizon: str | None, made: Ints, met: Ints, latency: int) -> _Orders:
    """The closing order is sent at the target, and takes as long to arrive as the opening one."""
    times, ahead = trace.steps["time"], parse_horizon(horizon or 1)
    if not latency:
        return _Orders(made, made, met, met + ahead.is_clock)
    targets = times[made] + ahead.length if ahead.is_clock else times[met]
    opens, closes = (times.searchsorted(t + latency, "right") - 1 for t in (times[made], targets))
    return _Orders(made, opens, closes, closes + 1)


def _one_at_a_time(rows: Ints, free_from: Ints) -> list[int]:
    """The places of the signals that find no position open."""
    following, taken, place = rows.searchsorted(free_from).tolist(), [], 0
    while place < len(rows):
        taken.append(place)
        place = following[place]
    return taken


def _mean(sums: Floats, counts: Floats) -> Mean | None:
    """Of what was summed in consecutive blocks, each of which may be like the next."""
    from scipy.special import stdtrit

    if not (count := counts.sum()):
        return None
    mean, blocks = float(sums.sum() / count), np.count_nonzero(counts)
    if blocks < 3:
        return Mean(mean, None, None)
    centred = sums - mean * counts
    variance = centred @ centred + 2 * max(float(centred[1:] @ centred[:-1]), 0.0)
    reach = float(stdtrit(blocks - 1, 0.975) * math.sqrt(variance * blocks / (blocks - 1)) / count)
    return Mean(mean, mean - reach, mean + reach)


def _outcome(net: Mean | None, trades: int) -> Outcome:
    if net is None or net.mean <= 0:
        return "no"
    return "yes" if trades >= FEWEST_TRADES and (net.lower or 0) > 0 else "unproven"
