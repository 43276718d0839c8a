"""The forecast of volatility, and the quantiles."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import tickwise
from support.books import as_frame, outcomes, quotes
from support.books import learn as learn_book
from support.series import changes, prices
from tickwise_models.combine import quantiles
from tickwise_models.forecaster import Forecaster
from tickwise_models.inputs.registry import RANGE, VOLUMES
from tickwise_models.options import Options
from tickwise_models.options.horizons import Horizon

COUNT = 6000
TIMES = np.arange(COUNT) * 10**9
NO_INTERVAL = quantiles.Bounds(-np.inf, np.inf, 0.0)


def learn(moves, *sources, drivers=(), given=(), spans=0.0, volumes=np.nan, **options):
    market = np.full((len(moves), 6), np.nan)
    market[:, 4], values = volumes, prices(moves)
    forecaster = Forecaster(Options(**options), drivers, sources)
    return forecaster.run(TIMES[: len(moves)], values, given, spans * values, market)


def excess(moves, deviations, truth):
    """QLIKE above that of the true deviations, which are those of each row's next move."""
    losses = [
        (moves[1001:] / d[1000:-1]) ** 2 + 2 * np.log(d[1000:-1]) for d in (deviations, truth)
    ]
    return np.subtract(*losses).mean()


def gjr(seed=0):
    noise, variances, moves = np.random.default_rng(seed).normal(size=COUNT), [1e-4], [0.0]
    for shock in noise[1:]:
        moves.append(shock * variances[-1] ** 0.5)
        variances.append(2e-6 + 0.2 * min(moves[-1], 0) ** 2 + 0.88 * variances[-1])
    return np.array(moves), np.sqrt(variances)


def wandering(seed=0):
    """Moves, and the deviation of the move after each."""
    random = np.random.default_rng(seed)
    truth = 0.01 * np.exp(lfilter([0.2], [1, -0.9], random.normal(size=COUNT)))
    return np.r_[0, truth[:-1] * random.normal(size=COUNT - 1)], truth


@pytest.mark.parametrize("model", ["fuzzy", "esn", "ridge", "tree"])
def test_it_learns_that_falls_raise_volatility(model):
    moves, truth = gjr()
    steps = learn(moves, models=(model,)).steps
    assert excess(moves, steps["deviation"], truth) < 0.4 * excess(moves, steps["baseline"], truth)
    assert steps["volatility_skill"][-1] > 0.03


def test_constant_volatility_is_found():
    moves = changes(COUNT)
    assert excess(moves, learn(moves).steps["deviation"], np.full(COUNT, 0.01)) < 0.01


@pytest.mark.parametrize("hint", ["ranges", "volumes", "a driver", "an input"])
def test_each_kind_of_input_helps_and_in_any_unit(hint):
    moves, truth = wandering()
    noisy = truth * np.random.default_rng(1).lognormal(0, 0.1, COUNT)

    def deviations(unit):
        return {
            "ranges": lambda: learn(moves, RANGE, spans=min(unit, 2) * noisy),
            "volumes": lambda: learn(moves, VOLUMES, volumes=unit * noisy),
            "a driver": lambda: learn(moves, drivers=["log"], given=unit * noisy),
            "an input": lambda: learn(moves, "tip", given=unit * np.log(noisy)),
        }[hint]().steps["deviation"]

    alone = excess(moves, learn(moves).steps["deviation"], truth)
    assert excess(moves, deviations(1), truth) < 0.5 * alone
    np.testing.assert_allclose(
        deviations(1), deviations(1e6), rtol=0.1 if hint == "ranges" else 1e-5
    )


def test_the_variance_within_bars_is_used():
    _, truth = wandering()
    random = np.random.default_rng(2)
    ticks = np.repeat(truth[:2000], 30) * random.normal(size=60_000) / 30**0.5
    series = pd.Series(prices(ticks), pd.date_range("2020", periods=60_000, freq="s"), name="A")
    result = tickwise.backtest(series, config={"defaults": {"interval": "30s"}})
    table, parts = result.forecasts, result.summary()["explanation"]["volatility"]["contributions"]
    closes = tickwise.backtest(table.set_index("time")["last"]).forecasts
    misses = [np.log(t["volatility"][500:-1] / truth[501:2000]).std() for t in (table, closes)]
    assert misses[0] < 0.75 * misses[1]
    assert any(p["contribution"] for p in parts if p["feature"] == "movement within the last bar")


def test_a_horizon_reverts_to_the_mean_and_allows_for_a_bounce():
    moves, truth = gjr()
    ahead = {"horizons": (Horizon.of_steps(20),)}
    batch = learn(moves, **ahead)
    ratios = batch.horizons["deviation"][0, 2000:] / batch.steps["deviation"][2000:] / 20**0.5
    low, high = np.quantile(truth[2000:], [0.2, 0.9])
    assert ratios[truth[2000:] < low].mean() > 1.02 > 0.98 > ratios[truth[2000:] > high].mean()
    bouncing = np.diff(changes(COUNT + 1))  # so any horizon's change is as large as one step's
    assert learn(bouncing, **ahead).horizons["deviation"][0, -1] == pytest.approx(0.012, rel=0.35)


@pytest.mark.parametrize("factor", [100, 1.15, 0.5])
def test_a_bad_print_spoils_it_no_longer_than_it_does_the_baseline(factor):
    moves, _ = gjr()
    spoiled = moves.copy()
    spoiled[3000:3002] += np.log(factor), -np.log(factor)
    clean, steps = learn(moves).steps[3000:], learn(spoiled).steps[3000:]
    ours, baseline = (np.abs(np.log(steps[n] / clean[n])) for n in ("deviation", "baseline"))
    assert np.flatnonzero(ours > 0.15).max() <= np.flatnonzero(baseline > 0.15).max() + 3
    assert ours[50:].max() < 0.1


@pytest.mark.parametrize("horizon", [1, 10, "1s"])
def test_it_is_of_the_right_size_where_few_ticks_move(horizon):
    frame = as_frame(quotes(12_000))
    _, batch = learn_book(frame, *[horizon] * (horizon != 1))
    served, values = (batch.steps, *batch.horizons)[-1], batch.steps["value"]
    errors = np.log(outcomes(frame["time"], values, horizon) / served["forecast"])
    for rows in (slice(1500, 4000), slice(4000, -100)):
        assert np.mean(served["deviation"][rows] ** 2) == pytest.approx(
            np.mean(errors[rows] ** 2), rel=0.5
        )


def test_quantiles_follow_a_skewed_distribution():
    levels, errors = (0.01, 0.05, 0.5, 0.95, 0.99), stats.skewnorm(-5)
    state, found = quantiles.new_quantiles(levels), []
    for error in errors.rvs(6000, random_state=0):
        quantiles.learn(state, error, 1.0)
        quantiles.predict(state.shares, state.scratch, NO_INTERVAL, 1.0, 0.0)
        found.append(state.scratch.scaled.copy())
    np.testing.assert_allclose(np.mean(found[3000:], axis=0), errors.ppf(levels), atol=0.08)


@pytest.mark.parametrize("moving", [1.0, 0.01])
def test_quantiles_never_cross(moving):
    random, levels = np.random.default_rng(0), (0.001, 0.01, 0.0101, 0.4999, 0.5, 0.99, 0.999)
    moves = 0.001 * random.standard_t(2, COUNT) * (random.random(COUNT) < moving)
    found = learn(moves, quantiles=levels, horizons=(Horizon.of_steps(5),)).quantiles
    assert (np.diff(found, axis=1) >= 0).all()
    assert (found[:, 0, -1] < found[:, -1, -1]).all()


def test_shortfalls_are_the_means_beyond_the_quantiles():
    levels, errors = (0.01, 0.05, 0.5, 0.95, 0.99), stats.skewnorm(-5)
    state, found = quantiles.new_quantiles(levels), []
    for error in errors.rvs(8000, random_state=0):
        quantiles.learn(state, error, 1.0)
        quantiles.predict(state.shares, state.scratch, NO_INTERVAL, 1.0, 0.0)
        found.append(state.scratch.shortfalls.copy())
    expected = [
        errors.expect(**{"ub" if level <= 0.5 else "lb": errors.ppf(level)}, conditional=True)
        for level in levels
    ]
    np.testing.assert_allclose(np.mean(found[4000:], axis=0), expected, atol=0.1)


def test_a_horizons_volatility_is_that_of_its_error_in_bursts_whose_moves_cancel():
    random = np.random.default_rng(0)
    is_burst = np.repeat(random.random(600) < 0.3, 100)
    gaps = random.exponential(np.where(is_burst, 0.002, 0.1))
    noise = np.where(is_burst, 2e-4, 0.0) * random.normal(size=len(gaps))
    values = prices(random.normal(0, 1e-4 * gaps**0.5)) * np.exp(noise)
    frame = pd.DataFrame({"time": pd.to_datetime(1.6e9 + gaps.cumsum(), unit="s"), "price": values})
    served = learn_book(frame, "1s")[1].horizons[0, 3000:-2000]
    errors = np.log(outcomes(frame["time"], values, "1s")[3000:-2000] / served["forecast"])
    ratios = [
        np.sqrt(np.mean(served["deviation"][rows] ** 2) / np.mean(errors[rows] ** 2))
        for rows in (slice(None), served["deviation"] > np.quantile(served["deviation"], 0.9))
    ]
    assert 0.8 < ratios[0] < 1.25
    assert ratios[1] < 1.5


def test_the_interval_holds_at_low_and_high_forecasts_of_volatility():
    moves = changes(60_000)
    steps = Forecaster(Options()).run(np.arange(len(moves)) * 10**9, prices(moves)).steps[1000:]
    hits = (steps["lower"][:-1] <= steps["value"][1:]) & (steps["value"][1:] <= steps["upper"][:-1])
    tenths = np.array_split(hits[np.argsort(steps["deviation"][:-1])], 10)
    np.testing.assert_allclose([tenth.mean() for tenth in tenths], 0.95, atol=0.012)
