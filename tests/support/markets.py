"""Random walks that keep a market's hours, with the true size of every move."""

import numpy as np
import pandas as pd

from tickwise.core.config import parse_horizon
from tickwise_models.forecaster import Forecaster
from tickwise_models.options import Options

STEP = 0.001
NEW_YORK = ["09:30-16:00"]


def hours(sessions, minutes, days, *, stamped="left", weekdays="Mon Tue Wed Thu Fri"):
    dates = pd.bdate_range("2023-01-02", periods=days, freq="C", weekmask=weekdays)
    spans = [[pd.Timedelta(f"{time}:00") for time in each.split("-")] for each in sessions]
    bars = [
        pd.date_range(date + opens, date + closes, freq=f"{minutes}min", inclusive=stamped)
        for date in dates
        for opens, closes in spans
    ]
    return bars[0].append(bars[1:])


def walk(times, seed=0, *, night=6.0, lunch=3.0, bar=None):
    """A table of prices, with the true size of the move after each."""
    gaps = times.to_series().diff().shift(-1).fillna(pd.Timedelta(0))
    bar = bar or gaps.median()
    sizes = STEP * np.select([gaps > pd.Timedelta("4h"), gaps > 1.5 * bar], [night, lunch], 1.0)
    moves = np.random.default_rng(seed).normal(0, np.r_[0, sizes[:-1]])
    return pd.DataFrame({"price": 50 * np.exp(moves.cumsum()), "truth": sizes}, times)


def daily(moves):
    days = pd.bdate_range("2015-01-05", periods=len(moves))
    return pd.DataFrame({"price": 40 * np.exp(np.cumsum(moves))}, days)


def learn(table, *horizons, schedule=None, **options):
    forecaster = Forecaster(Options(horizons=tuple(map(parse_horizon, horizons)), **options))
    return forecaster.run(table.index.as_unit("ns").asi8, table["price"], schedule=schedule)


def ahead(table, steps):
    """The true deviation over so many steps."""
    return (table["truth"] ** 2).rolling(steps).sum().shift(1 - steps).to_numpy() ** 0.5


def held(table, served, steps=1):
    """For each forecast, whether its interval held the outcome."""
    outcomes = table["price"].shift(-steps).to_numpy()
    return (served["lower"] <= outcomes) & (outcomes <= served["upper"])
