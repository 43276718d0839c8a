"""Splits, rolls and bad prints: what is forecast, what is claimed, and what is said."""

import numpy as np
import pandas as pd
import pytest
from benchmarks.measures import rmse_ratio_with_skill

import tickwise
from support.series import START, changes, data_file, prices

BOUNCING = prices(changes(3000, 0, -0.5, size=1e-4))
AT = 2500


def backtest(values, gap=1, **more):
    times = pd.to_datetime(START + gap * np.arange(len(values)), unit="s")
    return tickwise.backtest(pd.Series(values, times, name="A"), **more)


def shifted(values, factor, start=AT, stop=None):
    changed = np.array(values)
    changed[start:stop] *= factor
    return changed


def assert_is_the_new_level_at_once(values, factor, at):
    table = backtest(shifted(values, factor, at)).forecasts
    jump, after = table.iloc[at], table[at + 1 : at + 200]
    assert table["has_skill"][at - 1]
    assert not jump["has_skill"]
    assert (
        jump["lower"]
        < min(jump["last"], values[at - 1])
        < max(jump["last"], values[at - 1])
        < jump["upper"]
    )
    assert abs(np.log(jump["forecast"] / jump["last"])) < 0.005
    claimed, plain = after[after["has_skill"]], backtest(values).forecasts[at + 1 : at + 200]
    assert len(claimed) > 190
    moves = [np.log(rows["forecast"] / rows["last"]).abs().max() for rows in (claimed, plain)]
    assert moves[0] < 1.5 * moves[1]
    widths = [np.log(rows["upper"] / rows["lower"])[4:] for rows in (after, plain)]
    assert (widths[0] / widths[1]).between(0.5, 2).all()


@pytest.mark.parametrize("factor", [0.5, 0.1, 1.01, 1.002, 4])
def test_a_level_that_holds_is_the_new_level_at_once(factor):
    assert_is_the_new_level_at_once(BOUNCING, factor, AT)


@pytest.mark.parametrize("factor", [0.5, 1.01])
@pytest.mark.parametrize("at", [15_000, 20_001])
def test_the_same_on_real_trades(factor, at):
    trades = pd.read_csv(data_file("ibm_trades.csv.gz"))["price"].to_numpy()
    assert_is_the_new_level_at_once(trades, factor, at)


@pytest.mark.parametrize("prints", [1, 2, 3])
def test_after_bad_prints_the_old_level_is_back_at_once(prints):
    result = backtest(shifted(BOUNCING, 100, AT, AT + prints))
    back = result.forecasts.iloc[AT + prints]
    assert abs(np.log([back["forecast"], back["upper"]]) - np.log(back["last"])).max() < 0.002
    assert [e["step"] for e in result.summary()["events"] if e["kind"] == "outlier"] == [AT + 1]


def test_prints_that_have_reverted_are_expected_to_revert_but_not_as_skill():
    values = BOUNCING.copy()
    values[200::100] *= 1.003
    row = backtest(values).forecasts.iloc[AT]
    assert row["forecast"] < 0.999 * row["last"]
    assert not row["has_skill"]


def test_a_slide_as_large_as_a_jump_is_not_offered_as_skill():
    moves = changes(3000, 0, -0.5, size=1e-4)
    moves[AT : AT + 3] = -7e-4, -11e-4, -17e-4
    result = backtest(prices(moves)[: AT + 3])
    assert list(result.forecasts["has_skill"][[AT - 1, AT + 2]]) == [True, False]
    assert "together moved as far as a jump" in result.summary()["explanation"]["text"]


def test_a_driver_that_jumps_suspends_the_skill_for_that_step():
    lead = changes(2001, 1)
    times = pd.to_datetime(START + np.arange(2000), unit="s")
    driver = pd.Series(shifted(prices(lead[1:]), 0.5, 1999), times)
    result = backtest(prices(lead[:-1] + changes(2000, 2)), drivers={"LEAD": driver})
    assert list(result.forecasts["has_skill"][-2:]) == [True, False]
    assert "The driver LEAD has just jumped" in result.summary()["explanation"]["text"]


@pytest.mark.parametrize(
    ("then", "words"),
    [
        ([], "The last step was a jump: a fall of 15%"),
        ([0.85, 0.85], "There was a jump 2 steps ago: a fall of 15%"),
        ([0.85], "The new level has held"),
        ([1.0], "It has been undone"),
        ([0.8], "A jump began 1 step ago, and so far it is a fall of 20%"),
    ],
)
def test_the_explanation_names_the_jump(then, words):
    values = prices(changes(600))
    text = backtest([*values, *values[-1] * np.array([0.85, *then])]).summary()["explanation"][
        "text"
    ]
    assert words in text
    assert "apart from that jump, volatility is" in text


def test_small_wins_that_hide_large_losses_are_not_skill():
    """Calm spells bounce, and wild ones, thirty times as large, trend."""
    spells = [
        [*changes(900, seed, -0.6, 1e-4), *changes(60, seed, 0.3, 3e-3)] for seed in range(12)
    ]
    result = backtest(prices(np.concatenate(spells)), models=["ridge"])
    assert result.summary()["evidence"] > 2.33
    summary = result.summary()
    assert summary["scores"]["blend"]["rmse"] > summary["scores"]["naive"]["rmse"]
    assert result.forecasts["has_skill"][2000:].mean() < 0.02


@pytest.mark.parametrize("start", [16_000, 25_000])
def test_after_hours_prints_do_not_make_a_short_record_a_losing_one(start):
    trades = pd.read_csv(data_file("ibm_trades.csv.gz"))["price"].to_numpy()
    assert rmse_ratio_with_skill(backtest(trades[start:]).forecasts) < 0.99


def test_the_evidence_in_price_units_is_the_weighted_diebold_mariano_statistic():
    result = backtest(BOUNCING)
    table = result.forecasts
    following = table["last"].shift(-1)
    gains = ((following - table["last"]) ** 2 - (following - table["forecast"]) ** 2)[:-1]
    weighted = gains * (1 - 1 / 2000) ** np.arange(len(gains))[::-1]
    expected = weighted.sum() / np.linalg.norm(weighted)
    assert result.summary()["price_evidence"] == pytest.approx(expected, 1e-6)
