"""The tests of risk within groups: against references, on right forecasts, and on wrong ones."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from support.risks import Market, session_times
from tickwise.studies.backtest.risk.groups import States, find_breaks, find_jumps
from tickwise.studies.backtest.risk.overlap import (
    Runs,
    binomial_test,
    effective_counts,
    find_runs,
    ratio_test,
)
from tickwise.studies.backtest.risk.words import risk_verdict
from tickwise.studies.backtest.tails import describe_quantiles

SECOND = 10**9
DAYS = session_times(300)


def nanoseconds(times):
    return pd.DatetimeIndex(times).as_unit("ns").asi8


def bursts(seed, count=8000):
    random = np.random.default_rng(seed)
    paces = np.repeat(np.exp(2 * random.normal(size=count // 100)), 100)
    return (1 + random.exponential(paces) * SECOND / 10).astype(int).cumsum()


def faults(groups):
    return {(g.name, check.fault) for g in groups for check in g.checks() if check.fault}


@pytest.mark.parametrize("hits", [0, 3, 20, 41, 400])
def test_the_binomial_test_agrees_with_scipy(hits):
    sides = (stats.binomtest(hits, 400, 0.05, side).pvalue for side in ("less", "greater"))
    assert binomial_test(hits, 400, 0.05) == pytest.approx(min(2 * min(sides), 1))


def test_the_variance_of_overlapping_outcomes_agrees_with_statsmodels():
    numbers = np.convolve(np.random.default_rng(0).normal(size=3004), np.ones(5), "valid")
    runs = find_runs(np.arange(3000), np.arange(3000) + 5)
    assert runs.firsts.tolist() == list(range(0, 3000, 5))
    options = {"maxlags": 1, "kernel": "uniform", "use_correction": False}
    fit = sm.OLS(runs.sums(numbers), np.ones(600)).fit(cov_type="HAC", cov_kwds=options)
    variance = runs.variance(runs.sums(numbers - numbers.mean()))
    assert variance == pytest.approx((600 * fit.bse[0]) ** 2)
    assert variance == pytest.approx(3000 * 25, rel=0.2)


def test_the_ratio_test_is_a_paired_t_test_near_one():
    random = np.random.default_rng(1)
    forecast = random.uniform(1, 3, 20_000)
    realised = forecast * random.normal(size=20_000) ** 2
    found = ratio_test(realised, forecast, 0 * forecast, Runs(np.arange(20_000), 20_000))
    assert found == pytest.approx(stats.ttest_rel(realised, forecast).pvalue, abs=0.01)
    assert 0.02 < found < 0.9


def test_copies_of_an_outcome_count_once():
    hits, starts = np.random.default_rng(2).random(2000) < 0.1, np.repeat(np.arange(2000), 7)
    counts = effective_counts(np.repeat(hits, 7), find_runs(starts, starts + 1))
    assert counts == pytest.approx((hits.sum(), 2000), rel=0.08)


@pytest.mark.parametrize(
    ("times", "freedom", "ahead"),
    [
        (lambda _: DAYS, 1e6, {}),
        (lambda _: DAYS, 3, {}),
        (lambda _: DAYS, 1e6, {"steps": 6}),
        (lambda _: DAYS, 1e6, {"steps": 40}),
        (bursts, 1e6, {"span": 5 * SECOND}),
    ],
    ids=["Gaussian", "heavy tails", "6 steps", "40 steps", "5 s of bursts"],
)
def test_right_forecasts_are_seldom_faulted(times, freedom, ahead):
    markets = (Market(seed, times(seed), freedom) for seed in range(50))
    assert sum(bool(faults(m.check(next=m.outcomes(**ahead))["next"])) for m in markets) <= 4


def test_a_horizons_quantile_tests_keep_their_size_and_have_power():
    markets = [Market(seed, DAYS) for seed in range(80)]
    right = [describe_quantiles(market.outcomes(10))["0.05"] for market in markets]
    for test in ("rate_p_value", "clustering_p_value", "shortfall_p_value"):
        assert np.mean([each[test] < 0.05 for each in right]) <= 0.1
    narrow = [describe_quantiles(m.outcomes(10, believed=0.7 * m.sizes)) for m in markets[:20]]
    assert np.mean([each["0.05"]["rate_p_value"] < 0.05 for each in narrow]) >= 0.9


@pytest.mark.parametrize("steps", [1, 4])
def test_forgotten_nights_are_found_and_named(steps):
    market = Market(0, DAYS)
    believed = market.sizes / np.where(market.is_night, 3, 1)
    results = market.check(next=market.outcomes(steps, believed=believed))
    found = faults(results["next"])
    assert {("across a night", "understated"), ("at 15:00-16:00", "understated")} <= found
    assert not {"with no break", "at 10:00-11:00"} & {name for name, _ in found}
    (night,) = (group for group in results["next"] if group.name == "across a night")
    assert (night.outcomes, night.independent) == (240 * steps, 240)
    expected = np.sqrt((25 / 9 + steps - 1) / (25 + steps - 1))
    assert night.volatility.value == pytest.approx(expected, rel=0.15)
    verdict = risk_verdict(results, "UTC")
    assert verdict.outcome == "understated"
    assert "across a night" in verdict.findings[0]


def test_a_weekday_that_is_too_wide_is_found_and_named():
    market = Market(1, session_times(1000))
    is_tuesday = pd.DatetimeIndex(np.roll(market.times, 1)).day_of_week == 1
    results = market.check(next=market.outcomes(believed=market.sizes * (1 + is_tuesday)))
    assert [name for name, _ in faults(results["next"]) if name[:2] == "on"] == ["on Tuesdays"]
    verdict = risk_verdict(results, "UTC")
    assert verdict.outcome == "overstated"
    assert "On Tuesdays (2,800 outcomes), the 95% interval held 100.0%" in verdict.findings[0]


def test_a_shortfall_that_ignores_heavy_tails_is_found():
    market = Market(2, session_times(1500), freedom=3)
    right = market.outcomes()
    thin = right._replace(shortfalls={p: 1.15 * bounds for p, bounds in right.quantiles.items()})
    results = market.check(**{"next": thin, "1": right})
    wrong, sound = (results[name][0].shortfalls["0.05"] for name in ("next", "1"))
    assert (wrong.fault, sound.fault) == ("understated", None)
    assert wrong.value == pytest.approx(3.874 / 2.353 / 1.15, rel=0.07)  # from tables of t(3)
    assert sound.value == pytest.approx(1, abs=0.07)
    (finding,) = risk_verdict(results, "UTC").findings
    assert "times their expected shortfall" in finding


def test_a_slight_fault_is_near_enough_however_certain():
    market = Market(3, np.arange(200_000) * SECOND)
    overall = market.check(next=market.outcomes(believed=0.98 * market.sizes))["next"][0]
    assert overall.interval.p_value < 1e-6
    assert overall.interval.fault is None


@pytest.mark.parametrize(("days", "outcome"), [(5, "too_few"), (300, "no_fault")])
def test_finding_nothing_is_told_from_being_unable_to_tell(days, outcome):
    market = Market(4, session_times(days))
    verdict = risk_verdict(market.check(next=market.outcomes()), "UTC")
    assert (verdict.outcome, verdict.findings) == (outcome, [])
    words = "only 69 independent" if days == 5 else "too few outcomes to tell across a weekend"
    assert words in verdict.text


def test_one_wild_move_is_mentioned_and_proves_nothing():
    market = Market(4, DAYS)
    market.changes[2001] = 300
    verdict = risk_verdict(market.check(next=market.outcomes()), "UTC")
    assert verdict.outcome == "no_fault"
    assert "but a few large moves decide that" in verdict.text


def test_lunches_nights_and_weekends_are_told_apart():
    hours = [9, 10, 11, 13, 14]
    times = [f"2024-01-{day:02} {hour}:00" for day in (4, 5, 8) for hour in hours]
    assert find_breaks(nanoseconds(times)).tolist() == [0, 0, 0, 1, 0, 2, 0, 0, 1, 0, 3, 0, 0, 1, 0]
    days = pd.bdate_range("2024-03-04", periods=11, tz="America/New_York")  # the clocks change
    assert find_breaks(nanoseconds(days)).nonzero()[0].tolist() == [5, 10]


def test_months_and_slow_ticks_have_no_breaks():
    months = nanoseconds(pd.date_range("2000", periods=99, freq="MS"))
    ticks = (np.random.default_rng(0).exponential(600 * SECOND, 5000)).astype(int).cumsum()
    assert not find_breaks(months).any()
    assert not find_breaks(ticks).any()


def test_a_usual_night_is_no_jump():
    market = Market(5, DAYS)
    night = market.is_night.nonzero()[0][100]
    market.changes[[night, 3001]] = 80, 20
    assert find_jumps(market.changes, market.is_night).nonzero()[0].tolist() == [night, 3001]


def test_filler_is_a_break_and_is_not_judged():
    market = Market(6, nanoseconds(pd.date_range("2024-01-01", periods=240, freq="h")))
    is_open = np.arange(240) % 24 < 8
    states = States(market.times, 0 * market.times, market.changes, is_open)
    sizes = {name: len(members) for _, name, members in states.groups(market.outcomes())}
    assert (sizes["overall"], sizes["across a night"]) == (79, 9)
