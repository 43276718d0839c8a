"""Risk after a peg breaks, a bad print, a corrected close and a change of pace."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import tickwise
from support.markets import NEW_YORK, STEP, daily, hours, learn, walk
from tickwise_models.numeric.batch import RESTARTS

MOVES = np.random.default_rng(1).normal(0, 0.01, 700)
AT = 600


def shocked(seed, before, jump, after=0.01):
    noise = np.random.default_rng(seed).normal(size=AT + 30)
    return daily(np.r_[before * noise[:AT], jump, after * noise[AT:]])


def tails(batch, ahead):
    """The quantiles, then the shortfalls, as changes from the forecast."""
    deviations = [batch.steps, *batch.horizons][ahead]["deviation"]
    return np.vstack([batch.quantiles[ahead], batch.shortfalls[ahead]]) * deviations


@pytest.mark.parametrize(("before", "jump"), [(3e-5, 0.2), (3e-5, 0.01), (3e-4, -0.03)])
def test_volatility_finds_a_new_size_within_days(before, jump):
    batches = [learn(shocked(seed, before, jump), 10) for seed in range(40)]
    next_day = np.array([batch.steps["deviation"][AT + 5 :] for batch in batches]) / 0.01
    ten_days = (
        np.array([batch.horizons["deviation"][0, AT + 5 :] for batch in batches]) / 0.001**0.5
    )
    for ratios in (next_day, ten_days):  # five moves are themselves that far off one time in 15
        assert (np.abs(np.log2(ratios)) < 1).all(axis=1).mean() >= 0.75
        assert np.median(ratios[:, 5]) == pytest.approx(1, abs=0.2)


def test_a_steady_series_follows_a_smaller_rise_after_a_jump():
    found = [learn(shocked(seed, 0.002, 0.03)).steps["deviation"][AT + 5] for seed in range(40)]
    assert np.median(found) > 0.007


@pytest.mark.parametrize("level", [0.8, 0.95, 0.99])
def test_the_quantiles_and_the_interval_tell_one_story(level):
    levels = 0.001, 0.01, 0.05, 0.25, 0.75, 0.95, 0.99, 0.999
    config = {"defaults": {"level": level, "quantiles": levels}}
    table = tickwise.backtest(shocked(0, 3e-5, 0.2)["price"], horizons=[10], config=config)
    table = table.forecasts[50:]
    for at in ("", "@10"):
        for each in levels:
            found, tail = table[f"q{each}{at}"], round(min(each, 1 - each), 6)
            is_inside = found.between(table[f"lower{at}"], table[f"upper{at}"])
            assert tail >= (1 - level) / 2 or not is_inside.any()
            assert tail < round(1 - level, 6) or is_inside.all()
            assert (np.sign(table[f"es{each}{at}"] - found) == np.sign(each - 0.5)).all()
    assert table["volatility"][AT] > 0.03


@pytest.mark.parametrize("factor", [100, 1.3, 0.85])
def test_a_lone_bad_print_leaves_almost_no_trace(factor):
    spoiled = daily(MOVES)
    spoiled.iloc[AT] *= factor
    clean, found = learn(daily(MOVES), 10), learn(spoiled, 10)
    for ahead in (0, 1):
        np.testing.assert_allclose(*(tails(b, ahead)[:, AT + 1 :] for b in (found, clean)), 0.25)


def test_a_bad_opening_print_does_not_widen_the_nights():
    table = walk(hours(NEW_YORK, 30, 30))
    spoiled = table.copy()
    spoiled.loc["2023-02-01 09:30", "price"] *= 1.1
    nights = [learn(each).steps["night"][-27::13] for each in (spoiled, table)]
    assert nights[1].all()
    np.testing.assert_allclose(*nights, rtol=0.15)


@pytest.mark.parametrize("factor", [10, 1.3, 1.05, 1.001, 1])
def test_a_corrected_close_is_no_move(factor):
    closes, horizons = daily(MOVES)["price"], [10, "14d"]
    sent = pd.concat([closes[:AT], closes[AT : AT + 1] * factor, closes[AT:]])
    clean, found = (tickwise.backtest(each, horizons=horizons) for each in (closes, sent))
    for name in ("q0.01", "q0.01@10", "q0.99@14d", "es0.05@10"):
        ours, right = (np.log(t.forecasts[name] / t.forecasts["last"]) for t in (found, clean))
        np.testing.assert_allclose(ours[AT + 1 :], right[AT:], rtol=0.15)
    ours, right = found.summary(), clean.summary()
    for each, expected in (
        (ours, right),
        *zip(*(s["horizons"].values() for s in (ours, right)), strict=True),
    ):
        assert each["scored"] == each["verdict"]["scored"] == expected["scored"]


def test_small_first_moves_do_not_stretch_the_shortfall():
    batch = learn(daily(np.r_[1e-4 * MOVES[:3], MOVES[3:]]), 2)
    assert np.abs(batch.shortfalls[:, :, 50:]).max() < 4


def test_after_a_peg_breaks_on_ticks_a_horizon_follows_the_next_step():
    random = np.random.default_rng(0)
    times = pd.to_datetime(1.6e9 + random.exponential(2, 3200).cumsum(), unit="s")
    moves = np.r_[random.normal(0, 1e-5, 3000), 0.05, random.normal(0, 1e-3, 199)]
    found = learn(daily(moves).set_axis(times), 30).horizons["deviation"][0, 3050:]
    assert np.abs(np.log2(found / (1e-3 * 30**0.5))).max() < 1


def test_daily_closes_after_bars_are_right_or_not_ready():
    bars = walk(hours(NEW_YORK, 5, 20))["price"]
    days = pd.bdate_range("2023-01-30 15:55", periods=80, normalize=False)
    closes = pd.Series(bars.iloc[-1] * np.exp(MOVES[:80].cumsum()), days)
    found = tickwise.backtest(pd.concat([bars, closes])).forecasts["volatility"][-78:]
    assert found.isna().sum() == 50
    assert found.dropna().between(0.005, 0.02).all()


@pytest.mark.parametrize("stamped", ["left", "right"])
@pytest.mark.parametrize(("quick", "slow"), [(1, 3), (1, 5), (1, 15), (1, 60), (5, 30), (0, 5)])
def test_slower_bars_are_right_or_not_ready(quick, slow, stamped):
    times = hours(NEW_YORK, quick or 1, 8, stamped=stamped)
    if not quick:  # ticks
        seconds = np.random.default_rng(0).uniform(0, 60, 4 * len(times))
        times = (times.repeat(4) + pd.to_timedelta(seconds, "s")).sort_values()
    first, later = len(times), hours(NEW_YORK, slow, 30, stamped=stamped)
    times = times.append(later[later > "2023-01-12"][:150])
    minutes = np.diff(times) / np.timedelta64(1, "m")
    truth = STEP * np.where(minutes > 600, 150, minutes) ** 0.5
    moves = np.random.default_rng(1).normal(0, np.r_[0, truth])
    found = tickwise.backtest(pd.Series(np.exp(moves.cumsum()), times), horizons=[2]).forecasts
    assert found[["volatility", "volatility@2"]][first + 4 : first + 50].isna().all(axis=None)
    ratios = (found["volatility"][:-1] / truth)[first + 4 :].dropna()
    assert 0.8 < ratios.median() < 1.25
    assert ratios.min() > 0.5


@pytest.mark.parametrize(("seconds", "gaps"), [(3, 14), (30, 6)])
def test_slower_bars_of_under_a_minute_need_a_longer_run(seconds, gaps):
    times = pd.Timestamp("2023") + pd.to_timedelta(np.repeat([1, seconds], 500).cumsum(), "s")
    marks = learn(walk(times, lunch=1.0)).steps["marks"]
    assert list(np.flatnonzero(marks & RESTARTS)) == [499 + gaps]


@pytest.mark.parametrize("kept", [0.7, 0.4, 0.15])
@pytest.mark.parametrize("bar", ["1s", "1min"])
def test_bars_that_go_missing_in_quiet_hours_are_no_change_of_pace(bar, kept):
    times, random = pd.date_range("2023", periods=30_000, freq=bar), np.random.default_rng(0)
    is_kept = (np.arange(len(times)) % 1440 < 600) | (random.random(len(times)) < kept)
    assert not (learn(walk(times[is_kept])).steps["marks"] & RESTARTS).any()


def test_trades_that_share_a_time_are_all_moves():
    times = pd.Timestamp("2024") + pd.to_timedelta(np.arange(len(MOVES)) // 4, "min")
    steps = learn(daily(MOVES).set_axis(times)).steps
    np.testing.assert_allclose(steps["change"][1:], MOVES[1:], atol=1e-12)


def test_a_price_that_has_not_moved_is_not_ready():
    table = tickwise.backtest(daily(np.r_[np.zeros(80), MOVES[:20]])["price"], horizons=[5])
    for name in ("volatility", "volatility@5"):
        assert table.forecasts[name][:80].isna().all()
        assert (table.forecasts[name][80:] > 0.002).all()


@pytest.mark.parametrize("bar", [60, 86_400])
def test_after_slower_steps_a_forecast_is_right_or_not_ready(bar, tmp_path):
    random = np.random.default_rng(0)
    gaps = np.r_[np.full(1000, bar), random.exponential(0.2, 1500)]
    times = pd.to_datetime(1.6e9 + gaps.cumsum(), unit="s")
    prices = pd.Series(100 * np.exp(random.normal(0, 1e-4 * gaps**0.5).cumsum()), times)
    result = tickwise.backtest(prices, horizons=["10s", 10])
    quotes = result.forecasts[1002:]
    assert quotes["lower"].isna().sum() == 50
    for at, seconds in (("", 0.2), ("@10s", 10), ("@10", 2)):
        widths = np.log(quotes[f"upper{at}"] / quotes[f"lower{at}"]).dropna()
        assert (widths / (3.92e-4 * seconds**0.5)).between(0.5, 2).all()
    summary = result.summary()
    assert summary["scored"] == summary["verdict"]["scored"] == 2500 - 50 - 50
    result.write_report(tmp_path / "report.html")
    assert "nan%" not in (tmp_path / "report.html").read_text()


def test_a_bad_closing_print_is_forgotten_at_the_open():
    table = walk(hours(NEW_YORK, 30, 30))
    spoiled, at = table.copy(), 13 * 20 - 1
    spoiled.iloc[at] *= 1.1
    found, clean = (learn(each).steps for each in (spoiled, table))
    assert clean["night"][at]
    np.testing.assert_allclose(found["deviation"][at + 1 :], clean["deviation"][at + 1 :], 0.25)


@pytest.mark.parametrize("memory", [0.0, 0.8])
def test_what_a_peg_taught_does_not_outlive_it(memory):
    """Within its band the price reverts, which the models learn. The first free moves are small."""
    held = []
    for seed in range(30):
        noise = np.random.default_rng(seed).normal(size=AT + 80)
        band = lfilter([2e-4], [1, -memory], noise[:AT])
        free = 0.01 * noise[AT:] * np.r_[0.1, 0.1, 0.2, np.ones(77)]
        batch = learn(daily(np.r_[0, np.diff(band), 0.1, free]), 10)
        assert not batch.steps["has_skill"][AT + 10 :].any()
        values = batch.steps["value"]
        for ahead, made in ((1, batch.steps), (10, batch.horizons[0])):
            made, met = made[AT + 10 : -ahead], values[AT + 10 + ahead :]
            held.append(np.mean((made["lower"] < met) & (met < made["upper"])))
    np.testing.assert_allclose([np.mean(held[::2]), np.mean(held[1::2])], 0.95, atol=0.04)


def test_volatility_is_unbiased_after_a_peg_that_reverted():
    found = []
    for seed in range(100):
        noise = np.random.default_rng(seed).normal(size=AT + 20)
        moves = np.r_[0, np.diff(2e-5 * noise[:AT]), 0.2, 0.01 * noise[AT:]]
        found.append(learn(daily(moves)).steps["deviation"][AT + 5 :] / 0.01)
    np.testing.assert_allclose(np.median(found, axis=0), 1, atol=0.1)


def test_crashes_that_recur_count_as_risk_and_against_skill():
    random = np.random.default_rng(0)
    moves = 1e-4 * (1 - 100 * (random.random(6000) < 0.01) + random.normal(0, 0.3, 6000))
    batch = learn(daily(moves), 10)
    for ahead, made in ((1, batch.steps[2000:]), (10, batch.horizons[0, 2000:])):
        assert not made["has_skill"].any()
        assert np.median(made["skill"]) < 0.02
        assert np.median(made["deviation"]) == pytest.approx(1e-3 * ahead**0.5, rel=0.3)


def test_two_splits_add_nothing_to_volatility():
    split = MOVES.copy()
    split[[300, 400]] -= np.log(2)
    found, clean = (learn(daily(each)).steps["deviation"][450:] for each in (split, MOVES))
    assert found.mean() == pytest.approx(clean.mean(), rel=0.05)
