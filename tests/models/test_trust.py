"""The targets of the accuracy benchmark, and what a backtest says about its models."""

import numpy as np
import pandas as pd
import pytest
from benchmarks.datasets import HELD_OUT, PREDICTABLE, TICKS, UNPREDICTABLE
from river import dummy, stats, time_series

import tickwise
from benchmarks import accuracy, synthetic
from support.series import changes, data_file


def missed(targets):
    return [cells for *cells, met in targets if not met]


def test_the_defaults_meet_their_targets_on_real_data():
    data_file(".")
    names = [*UNPREDICTABLE, *PREDICTABLE]
    results = pd.DataFrame([accuracy.measure(name, {}) for name in names], names)
    assert missed([*accuracy.real_targets(results), *accuracy.ibovespa_targets()]) == []


def test_has_skill_means_better_in_price_units_and_splits_are_soon_forgotten():
    data_file("ticks")
    claims = accuracy.claims([*UNPREDICTABLE, *PREDICTABLE, *HELD_OUT, *TICKS])
    assert missed([*accuracy.claim_targets(claims), *accuracy.split_targets()]) == []


def test_the_defaults_meet_their_targets_on_synthetic_data():
    assert missed([*accuracy.noise_targets(10), *accuracy.structure_targets(3)]) == []


def test_losing_a_pattern_is_a_drift_and_soon_ends_the_skill():
    flipped = [*changes(3000, 0, 0.8, size=1), *changes(3000, 1, 0.0, size=1)]
    result = tickwise.backtest(synthetic.from_changes(flipped))
    drifts = [event["step"] for event in result.summary()["events"] if event["kind"] == "drift"]
    assert len(drifts) == 1
    assert 3000 < drifts[0] < 3200
    has_skill = result.forecasts["has_skill"]
    assert has_skill[500:3000].all()
    assert not has_skill[3500:].any()


def test_without_skill_the_text_says_so():
    text = tickwise.backtest(synthetic.random_walk(2000, 0)).summary()["explanation"]["text"]
    assert 'no skill over "no change"' in text
    assert "Rule 1 is active" in text


def test_running_scores_equal_those_of_the_forecasts():
    result = tickwise.backtest(synthetic.flipping(0, 2000))
    table, summary = result.forecasts[49:], result.summary()
    actual = table["last"].shift(-1)
    for name, column in [("blend", "forecast"), ("esn", "esn"), ("naive", "last")]:
        error, score = (actual - table[column]).abs(), summary["scores"][name]
        ratio = (np.log(actual / table[column]) ** 2).sum() / (
            np.log(actual / table["last"]) ** 2
        ).sum()
        assert score["mae"] == pytest.approx(error.mean())
        assert score["rmse"] == pytest.approx(np.sqrt((error**2).mean()))
        assert score["mape"] == pytest.approx(100 * (error / actual).mean())
        assert score["smape"] == pytest.approx(200 * (error / (actual + table[column])).mean())
        assert score["lifetime_skill"] == pytest.approx(1 - np.sqrt(ratio), abs=1e-9)
    inside = actual.between(table["lower"], table["upper"])[:-1]
    assert summary["coverage"] == pytest.approx(inside.mean())


def test_peers_are_scored_as_our_models_are():
    peers = {
        "zero": dummy.StatisticRegressor(stats.Min()).clone(),
        "snarimax": time_series.SNARIMAX(1, 0, 0),
    }
    peers["zero"].predict_one = lambda x: 0.0
    series = synthetic.from_changes(changes(2000, 0, -0.5, size=1))
    result = tickwise.backtest(series, peers=peers)
    scores = result.summary()["scores"]
    assert scores["zero"] == pytest.approx(scores["naive"], abs=1e-12)
    assert scores["snarimax"]["skill"] > 0.05
    assert result.forecasts["forecast"].equals(tickwise.backtest(series).forecasts["forecast"])
