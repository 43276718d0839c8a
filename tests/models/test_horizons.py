"""Horizons, and the inputs from books and trades: what they learn, and what they must not claim."""

import numpy as np
import pandas as pd
import pytest

from support.books import as_frame, learn, outcomes, quotes, random_book
from support.series import START, changes, data_file, prices
from tickwise_models.combine import evidence
from tickwise_models.combine.outcome import Outcome
from tickwise_models.horizons import pending

BOOK = as_frame(quotes(20_000))
FIRST_MOVE = (BOOK["bid"] + BOOK["ask"]).diff().abs().gt(1e-9).argmax()  # after the warm-up


def rmse_ratio(frame, batch, served, horizon, first=1000):
    values = batch.steps["value"]
    actual = outcomes(frame["time"], values, horizon)
    errors = (actual - np.stack([served["forecast"], values]))[:, first:]
    return np.sqrt(np.divide(*np.nansum(errors**2, axis=1)))


def test_sizes_are_learned_where_prices_alone_say_little():
    _, batch = learn(BOOK, 10, "1s")
    _, bare = learn(BOOK.drop(columns=["bid_size", "ask_size"]), 10, "1s")
    for k, horizon in enumerate((1, 10, "1s")):
        ours, theirs = ([b.steps, *b.horizons][k] for b in (batch, bare))
        assert rmse_ratio(BOOK, batch, ours, horizon) < 0.96
        assert (
            rmse_ratio(BOOK, bare, theirs, horizon) > rmse_ratio(BOOK, batch, ours, horizon) + 0.02
        )
        assert ours["has_skill"][-5000:].mean() > 0.9


def test_sides_are_learned():
    random = np.random.default_rng(0)
    sides = np.sign(changes(5000, autocorrelation=0.8))
    values = 100 + 0.01 * np.cumsum(np.r_[0, sides[:-1]] * (random.random(5000) < 0.3))
    frame = pd.DataFrame({"time": BOOK["time"][:5000], "price": values})
    frame["side"] = np.where(sides > 0, "buy", "sell")
    forecaster, batch = learn(frame)
    assert rmse_ratio(frame, batch, batch.steps, 1) < 0.86  # 0.837 is perfect
    coef = forecaster.states["esn"].readout.coef[0, : len(forecaster.inputs)]
    assert forecaster.inputs.all[coef.argmax()].name == "last trade was a buy"


@pytest.mark.parametrize("horizon", [1, 7, 64, "100ms"])
def test_scores_are_those_of_every_forecast_against_its_own_outcome(horizon):
    frame = BOOK[:3000].assign(time=BOOK["time"].dt.floor("20ms"))  # so that many share a time
    forecaster, batch = learn(frame, horizon)
    (detail,), (ahead,) = forecaster.detail().horizons.values(), batch.horizons[:, FIRST_MOVE:]
    actual = outcomes(frame["time"], batch.steps["value"], horizon)[FIRST_MOVE:]
    assert detail.scored == np.isfinite(actual).sum()
    assert detail.scores[-1].square == pytest.approx(np.nansum((actual - ahead["forecast"]) ** 2))
    assert detail.hits == ((ahead["lower"] <= actual) & (actual <= ahead["upper"])).sum()
    assert detail.scores[-1].square != detail.scores[0].square or horizon == 64


def test_an_hour_at_10000_ticks_a_second_is_scored_in_fixed_memory():
    """Each minute of two hours has one burst at that rate."""
    times = START * 10**9 + (np.arange(120)[:, None] * 60 * 10**9 + np.arange(2500) * 10**5).ravel()
    frame = pd.DataFrame(
        {"time": pd.to_datetime(times), "price": prices(changes(len(times), size=1e-4))}
    )
    young, _ = learn(frame[:10], "1h", models=("ridge",))
    forecaster, batch = learn(frame, "1h", models=("ridge",))
    assert len(forecaster.saved_bytes()) == len(young.saved_bytes()) < 50_000
    (detail,) = forecaster.detail().horizons.values()
    moves = outcomes(frame["time"], frame["price"], "1h") - frame["price"]
    assert detail.scored == pytest.approx(moves.count(), rel=0.07)
    assert detail.scores[0].square / detail.scored == pytest.approx((moves**2).mean(), rel=0.35)
    assert detail.scored / detail.overlap < 2
    assert not batch.horizons["has_skill"].any()


def test_a_shared_slot_keeps_each_of_its_forecasts_equally_often():
    ring, kept = pending.new_pending(0, None), []
    for start in range(0, 400_000, 100):
        for time in range(start, start + 4):
            pending.offer(ring, time, 160, 1)
        slot = ring.slots[pending.take_due(ring, start + 50)]
        kept.append((slot.time - start, slot.count))
    offsets, counts = np.transpose(kept)
    assert set(counts) == {4}
    np.testing.assert_allclose(np.bincount(offsets), 1000, rtol=0.1)


def test_evidence_on_overlapping_forecasts_is_about_standard_normal():
    """The gains of a small, fixed bet on a random walk. Taken as independent, they spread √10."""
    spreads = []
    for overlap in (1 - 1 / 20, 0.0):
        found = []
        for seed in range(60):
            moves = np.convolve(np.random.default_rng(seed).normal(size=509), np.ones(10), "valid")
            record = evidence.new_evidence()
            for move in moves:
                evidence.learn(record, Outcome(0, 0, 1e4 * move, 1, 0.1, 0.0, overlap, True), 0.01)
            found.append(evidence.statistic(record))
        spreads.append(np.std(found))
    assert 0.8 < spreads[0] < 1.3 < 2 < spreads[1]


@pytest.mark.parametrize("moving", [1.0, 0.02])
@pytest.mark.parametrize("seed", range(3))
def test_a_random_walk_with_random_sizes_shows_no_skill(seed, moving):
    frame, horizons = random_book(40_000, seed, moving), (10, "1s", "10s", "1m")
    _, batch = learn(frame, *horizons)
    for horizon, served in zip((1, *horizons), (batch.steps, *batch.horizons), strict=True):
        assert served["has_skill"].mean() <= 0.02
        assert rmse_ratio(frame, batch, served, horizon) <= 1.005


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_intervals_and_chances_hold_at_each_horizon(level):
    _, batch = learn(BOOK, 10, "1s", level=level)
    values = batch.steps["value"]
    for horizon, served in zip((1, 10, "1s"), (batch.steps, *batch.horizons), strict=True):
        kept = slice(1000, -200)
        actual, made = outcomes(BOOK["time"], values, horizon)[kept], served[kept]
        held = (made["lower"] <= actual) & (actual <= made["upper"])
        assert held.mean() == pytest.approx(level, abs=0.02)
        for chance, happened in (
            ("p_up", actual > values[kept]),
            ("p_down", actual < values[kept]),
        ):
            for fifth in np.array_split(made[chance].argsort(), 5):
                assert made[chance][fifth].mean() == pytest.approx(
                    happened[fifth].mean(), abs=0.02 if horizon == 1 else 0.08
                )


def test_a_clock_horizon_that_ends_in_a_night_is_neither_learned_nor_scored():
    day = BOOK[:2000]
    later = day.assign(time=day["time"] + pd.Timedelta(days=1))
    found = []
    for gap in (0.0, 0.005):
        opening = later[:1].assign(bid=later["bid"] + gap, ask=later["ask"] + gap)
        found.append(learn(pd.concat([day, opening]), "10s")[0])
    (detail,), ends = found[0].detail().horizons.values(), day["time"] + pd.Timedelta("10s")
    assert detail.scored == pytest.approx((ends <= day["time"].iloc[-1]).sum() - FIRST_MOVE, abs=30)
    before = learn(day, "10s")[0].states["horizon.10s"].readouts.esn.coef
    for forecaster in found:
        np.testing.assert_array_equal(forecaster.states["horizon.10s"].readouts.esn.coef, before)


def test_a_horizon_changes_nothing_else():
    (_, none), (_, one), (_, two) = (learn(BOOK[:3000], *h) for h in ((), ("1s",), (5, "1s")))
    assert none.steps.tobytes() == two.steps.tobytes()
    assert one.horizons[0].tobytes() == two.horizons[1].tobytes()


@pytest.mark.parametrize(
    ("name", "targets"),
    [
        ("quotes_amzn_lobster_2012", (0.945, 0.975, 0.975)),
        ("quotes_binance_spot_btcusdt_2024", (0.985, 0.91, 0.92)),
        ("trades_binance_spot_btcusdt_2024", (0.995, 0.92, 1.005)),
    ],
)
def test_real_books_and_trades_are_forecast(name, targets):
    frame = as_frame(pd.read_csv(data_file(f"ticks/{name}.csv.gz")))
    _, batch = learn(frame, 10, "1s")
    served = batch.steps, *batch.horizons
    for horizon, each, target in zip((1, 10, "1s"), served, targets, strict=True):
        assert rmse_ratio(frame, batch, each, horizon) <= target
