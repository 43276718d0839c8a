"""Invented order books and trades."""

from itertools import islice

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tickwise.core.config import parse_horizon
from tickwise.core.ticks import tick_to_object
from tickwise.demo.book import simulate
from tickwise_models.forecaster import Forecaster
from tickwise_models.inputs.market import MARKET_FIELDS, carried
from tickwise_models.options import Options

from .series import START


def quotes(count, seed=0, symbol="BOOK"):
    """Ticks of a book whose sizes foretell its moves."""
    ticks = islice(simulate(START * 10**9, seed=seed, symbol=symbol), count)
    return [tick_to_object(tick) for tick in ticks]


def as_frame(ticks):
    frame = pd.DataFrame(ticks).drop(columns=["symbol", "value"], errors="ignore")
    return frame.assign(time=pd.to_datetime(frame["time"], format="ISO8601").dt.as_unit("ns"))


def random_book(count, seed=0, moving=1.0):
    """A random walk with bursty times, and with sizes that last and mean nothing."""
    random = np.random.default_rng(seed)

    def wandering(memory):
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=count))

    gaps = 2e7 * np.exp(1.4 * wandering(0.99)) * random.exponential(size=count)
    mids = 1000 + 0.01 * np.cumsum(random.standard_t(4, count) * (random.random(count) < moving))
    times = pd.to_datetime(START * 10**9 + gaps.astype(np.int64).cumsum(), utc=True)
    sizes = {"bid_size": np.exp(wandering(0.95)), "ask_size": np.exp(wandering(0.5))}
    return pd.DataFrame({"time": times, "bid": mids - 0.005, "ask": mids + 0.005, **sizes})


def learn(frame, *horizons, **options):
    """A forecaster that has learned a frame of quotes or trades, and its batch."""
    frame = (
        frame.assign(side=frame["side"].map({"buy": 1, "sell": -1})) if "side" in frame else frame
    )
    market = frame.reindex(columns=list(MARKET_FIELDS)).to_numpy(float)
    values = frame["price"] if "price" in frame else (frame["bid"] + frame["ask"]) / 2
    sources = [source for source, rows in carried(market).items() if rows[0]]
    forecaster = Forecaster(
        Options(horizons=tuple(map(parse_horizon, horizons)), **options), (), sources
    )
    return forecaster, forecaster.run(frame["time"].astype("int64"), values, market=market)


def outcomes(times, values, horizon):
    """The value that each forecast aimed at, by pandas, or NaN if the history ends first."""
    series = pd.Series(np.asarray(values), pd.DatetimeIndex(times))
    if isinstance(horizon, int):
        return series.shift(-horizon).to_numpy()
    ends = series.index + pd.Timedelta(
        horizon.replace("m", "min") if horizon[-1] == "m" else horizon
    )
    met = series[~series.index.duplicated(keep="last")].reindex(ends, method="ffill")
    return met.where(ends < series.index[-1]).to_numpy()
