"""An invented market, for writing in the layouts of vendors."""

import numpy as np
import pandas as pd

from tickwise.core.ticks import tick_to_object

COUNT = 400
_RANDOM = np.random.default_rng(0)
TIMES = pd.Timestamp("2024-03-04 15:00:00.001", tz="UTC") + pd.to_timedelta(
    _RANDOM.integers(1, 500, COUNT).cumsum(), "ms"
)
NANOSECONDS = TIMES.as_unit("ns").asi8
DAYS = pd.bdate_range("2020-01-06", periods=COUNT, name="Date")
BIDS = (80 + 0.01 * _RANDOM.choice([-1, 0, 0, 0, 1], COUNT).cumsum()).round(2)
ASKS = (BIDS + 0.01).round(2)
MIDS = (BIDS + ASKS) / 2
BID_SIZES, ASK_SIZES, SIZES = 100 * _RANDOM.integers(1, 30, (3, COUNT))
IS_BUY = _RANDOM.random(COUNT) < 0.5
TRADES = np.where(IS_BUY, ASKS, BIDS)
_DEPTHS = 0.01 * _RANDOM.integers(0, 5, COUNT)
ORDERS = np.where(IS_BUY, BIDS - _DEPTHS, ASKS + _DEPTHS).round(2)
ACTIONS = _RANDOM.choice(3, COUNT, p=[0.45, 0.4, 0.15])  # an add, a cancel or a trade
IDS = 7_000_000 + np.arange(COUNT)


def walk(first, seed):
    return (first * np.exp(np.random.default_rng(seed).normal(0, 0.01, COUNT).cumsum())).round(2)


CLOSES = walk(40, 1)
OPENS = np.roll(CLOSES, 1)
HIGHS, LOWS = (np.maximum(OPENS, CLOSES) + 0.1).round(2), (np.minimum(OPENS, CLOSES) - 0.1).round(2)


def sides(buy, sell):
    return np.where(IS_BUY, buy, sell)


def actions(add, cancel, trade):
    return np.array([add, cancel, trade])[ACTIONS]


def save(path, columns):
    """As its suffix says. A list of columns has no header."""
    has_header = not isinstance(columns, list)
    table = pd.DataFrame(columns if has_header else dict(enumerate(columns)))
    if path.suffix == ".jsonl":
        table.to_json(path, orient="records", lines=True, date_format="iso")
    elif path.suffix == ".parquet":
        table.to_parquet(path)
    else:
        table.to_csv(path, index=False, header=has_header)
    return path


def fields_of(series):
    """Each field of its ticks, as a list."""
    return pd.DataFrame(map(tick_to_object, series.ticks())).to_dict("list")
