"""A verdict of skill says in its headline when something cheap explains it."""

import numpy as np
import pandas as pd
import pytest

from support.books import as_frame, quotes
from support.series import changes, predictable, prices
from tickwise import backtest

COUNT = 3000
TIMES = pd.date_range("2024-03-04 15:00", periods=COUNT, freq="s")
MIDS = prices(changes(COUNT, size=2e-5))
TRADES = MIDS * (1 + 1e-4 * np.random.default_rng(1).choice([-1, 1], COUNT))
PLAIN = 'The forecasts beat "no change".'


def verdicts(source):
    summary = backtest(source, horizons=[5]).summary()
    return summary["verdict"], summary["horizons"]["5"]["verdict"]


def test_trades_whose_mid_is_a_random_walk():
    table = pd.DataFrame({"price": TRADES, "bid": MIDS * 0.9999, "ask": MIDS * 1.0001}, TIMES)
    table.iloc[:20, 1:] = np.nan
    for verdict in verdicts(table):
        assert (verdict["outcome"], verdict["caveat"]) == ("better", "mid")
        assert verdict["headline"].endswith(
            "but the mid in the same file shows none of that skill."
        )


def test_trades_with_no_quotes_in_the_verdict_the_report_and_a_comparison(tmp_path):
    for verdict in verdicts(pd.Series(TRADES, TIMES)):
        assert (verdict["outcome"], verdict["caveat"]) == ("better", "bounce")
        assert verdict["headline"].endswith("but most moves are undone by the next.")
    results = backtest(pd.DataFrame({"ONE": TRADES, "TWO": predictable(COUNT)}, TIMES), all=True)
    assert results.table["finding"].to_dict() == {"ONE": "only a bounce", "TWO": "better"}
    assert results.summary()["luck"]["headline"].endswith("but 1 of them only by a bounce.")
    results["ONE"].write_report(tmp_path / "r.html")
    assert 'class="verdict mixed"' in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize("autocorrelation", [0.4, -0.4])
def test_skill_that_the_mid_shares_has_no_caveat(autocorrelation):
    mids = prices(changes(COUNT, autocorrelation=autocorrelation))
    table = pd.DataFrame(
        {"price": mids * 1.0001, "bid": mids * 0.9999, "ask": mids * 1.0001}, TIMES
    )
    assert verdicts(table)[0]["headline"] == PLAIN


def test_a_books_skill_has_no_caveat():
    assert verdicts(as_frame(quotes(10_000)))[0]["headline"] == PLAIN


def test_averages_of_a_random_walk_are_named_as_a_cause():
    averages = prices(changes(20 * COUNT)).reshape(COUNT, -1).mean(axis=1)
    verdict = verdicts(pd.Series(averages, TIMES))[0]
    assert (verdict["outcome"], "Averaged, smoothed" in verdict["text"]) == ("better", True)
