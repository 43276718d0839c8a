"""Bars that repeat the last price while the market is closed."""

import numpy as np
import pandas as pd
import pytest

import tickwise
from support.series import changes, prices
from tickwise_models.forecaster import Forecaster
from tickwise_models.options import Options


def filled(every, days, cents):
    times = pd.date_range("2001-01-01", periods=days * (pd.Timedelta("1D") // every), freq=every)
    hour = times.hour + times.minute / 60
    is_open = (times.day_of_week < 5) & (
        ((hour > 9.5) & (hour <= 16)) | (every == pd.Timedelta("1D"))
    )
    values = prices(changes(len(times), size=0.001) * is_open)
    return pd.Series(values.round(2) if cents else values, times, name="A"), is_open


@pytest.mark.parametrize("cents", [False, True])
@pytest.mark.parametrize(("every", "days"), [("1min", 20), ("5min", 90), ("1h", 900), ("1D", 6000)])
def test_the_interval_holds_its_level_in_trading_hours(every, days, cents):
    series, is_open = filled(pd.Timedelta(every), days, cents)
    table = tickwise.backtest(series).forecasts
    held = table["last"].shift(-1).between(table["lower"], table["upper"])[:-1]
    assert held[is_open[1:]][300:].mean() == pytest.approx(0.95, abs=0.008)


def test_while_closed_it_forecasts_no_change_and_says_why():
    series, _ = filled(pd.Timedelta("5min"), 27, False)  # it ends on a Saturday
    result = tickwise.backtest(series)
    night = result.forecasts[-250:]
    assert night["forecast"].equals(night["last"])
    assert night["upper"].nunique() == 1
    assert "as if the market were closed" in result.summary()["explanation"]["text"]


def test_quotes_that_rest_for_minutes_are_not_filler():
    random = np.random.default_rng(0)
    times = (1e9 * random.exponential(5, 20_000).cumsum()).astype(np.int64)
    is_lively = np.arange(20_000) % 400 < 100
    steps = Forecaster(Options()).run(times, prices(changes(20_000) * is_lively)).steps
    assert not np.isnan(steps["target"][2:]).any()
