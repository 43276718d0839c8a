"""`zone` and `session`, against pandas' own calendar."""

import numpy as np
import pandas as pd
import pytest

import tickwise
from support.engines import Bench
from support.series import changes, prices
from tickwise.core.config import make_config
from tickwise.errors import ConfigError
from tickwise.formats.records import Settings

NEW_YORK, SYDNEY = "America/New_York", "Australia/Sydney"


def backtest(times, values=None, **settings):
    values = prices(changes(len(times))) if values is None else values
    return tickwise.backtest(pd.Series(values, times, name="A"), config={"defaults": settings})


def sessions(zone, first, last):
    times = pd.date_range("2021-01-04", "2021-12-18", freq="30min", tz=zone)
    return times[(times.day_of_week < 5) & (times.hour >= first) & (times.hour < last)]


@pytest.mark.parametrize("zone", [SYDNEY, NEW_YORK, "Asia/Kolkata", "America/Santiago", "UTC"])
@pytest.mark.parametrize(("interval", "rule"), [("1d", "D"), ("1w", "W-MON"), ("1h", "h")])
def test_bars_are_those_of_the_local_calendar(zone, interval, rule):
    times = sessions(zone, 10, 16)
    series = pd.Series(prices(changes(len(times))), times)
    expected = series.resample(rule, closed="left", label="right").last().dropna()
    table = backtest(times, zone=zone, interval=interval).forecasts
    assert list(table["last"]) == list(expected)
    assert list(table["time"]) == list(expected.index)


def test_a_session_refuses_the_steps_outside_it_all_year():
    times = sessions(NEW_YORK, 4, 20)
    result = backtest(times, zone=NEW_YORK, session="09:30-16:00")
    inside = times[times.indexer_between_time("09:30", "16:00", include_end=False)]
    assert list(result.forecasts["time"]) == list(inside)
    assert result.summary()["rejected"] == {"session": len(times) - len(inside)}


@pytest.mark.parametrize(
    ("session", "close"), [("09:30-16:00", 16), ("18:00-17:00", 17), ("17:00-17:00", 17)]
)
def test_a_daily_bar_is_one_session_and_ends_at_its_close(session, close):
    times = pd.date_range("2021-03-01 10:00", "2021-03-30 11:00", freq="30min", tz=NEW_YORK)
    ends = backtest(times, zone=NEW_YORK, session=session, interval="1d").forecasts["time"]
    assert list(ends) == list(pd.date_range(f"2021-03-01 {close}:00", periods=30, tz=NEW_YORK))


def test_the_close_cuts_the_last_bar_short():
    times = pd.date_range("2021-03-01 09:00", periods=8, freq="15min", tz="UTC")
    ends = backtest(times, session="09:00-10:20", interval="1h").forecasts["time"]
    assert list(ends.dt.strftime("%H:%M")) == ["10:00", "10:20"]


def test_a_driver_keeps_to_its_own_session():
    bench = Bench(streams={"A": {"drivers": ["D"]}, "D": {"session": "09:00-10:00"}})
    bench.send(*({"symbol": "D", "time": f"2021-03-01T{h:02}:00Z", "value": h} for h in (8, 9, 10)))
    assert bench.engine.drivers["D"].values == [9]


def bursts():
    """Quarter hours, with one that is eight times as wild at 08:30 in New York."""
    times = pd.date_range("2019-06-01", "2022-01-01", freq="15min", tz=NEW_YORK)
    is_burst = (times.hour == 8) & (times.minute == 30)
    return times, prices(changes(len(times), size=1e-3) * np.where(is_burst, 8, 1)), is_burst


def test_a_time_of_day_keeps_its_interval_when_the_clocks_change():
    times, values, is_burst = bursts()
    offsets = pd.Series(times.tz_localize(None) - times.tz_convert(None))
    soon_after = is_burst & (offsets != offsets.shift(960).bfill()).to_numpy()

    def coverage(**settings):
        table = backtest(times, values, **settings).forecasts
        return (
            table["last"].between(table["lower"].shift(), table["upper"].shift())[soon_after].mean()
        )

    assert coverage() < 0.7
    assert coverage(zone=NEW_YORK) > 0.88


def test_a_stream_that_is_given_a_zone_keeps_its_times_of_day():
    times, values, _ = bursts()
    ticks = [
        {"symbol": "A", "time": time, "value": value}
        for time, value in zip(
            times.as_unit("s").asi8[:6000].tolist(), values.tolist(), strict=False
        )
    ]
    given_one = Bench().send(*ticks[:5000], Settings({"defaults": {"zone": NEW_YORK}}))
    had_one = Bench(defaults={"zone": NEW_YORK}).send(*ticks)
    assert list(given_one.send(*ticks[5000:]).steps("A")["upper"][60:]) == list(
        had_one.steps("A")["upper"][60:]
    )


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"zone": "New York"}, "defaults.zone: 'New York' is not a time zone"),
        ({"zone": "../etc"}, "not a time zone"),
        ({"zone": "America"}, "not a time zone"),
        ({"session": "9-16"}, "defaults.session: '9-16' is not a session"),
        ({"session": "09:30-24:30"}, "not a session"),
        ({"lateness": "2h"}, "longer than an hour"),
        ({"max_delay": "soon"}, 'or "any"'),
        ({"candles": True}, "candles needs an interval"),
    ],
)
def test_a_bad_setting_is_named(setting, words):
    with pytest.raises(ConfigError, match=words):
        make_config({"defaults": setting})
