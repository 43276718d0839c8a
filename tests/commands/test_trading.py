"""The backtest's horizons, and whether acting on them would have paid."""

import json

import numpy as np
import pandas as pd
import pytest

import tickwise as library
from support.books import as_frame, outcomes, quotes, random_book
from support.processes import tickwise
from support.series import changes, prices
from tickwise.studies.aims import Aims
from tickwise.studies.verdict import judge


def tipped(count=3000):
    """An input foretells part of the move that comes three ticks later. The spread is 2 bp."""
    tips = changes(count + 3, seed=1, size=5e-4)
    mids = prices(changes(count, size=5e-4) + tips[:-3])
    times = pd.Timestamp("2020-01-06", tz="UTC") + pd.to_timedelta(100 * np.arange(count), "ms")
    coming = tips[1:-2] + tips[2:-1] + tips[3:]
    return pd.DataFrame({"time": times, "bid": 0.9999 * mids, "ask": 1.0001 * mids, "tip": coming})


def backtest(frame, **more):
    return library.backtest(frame, config={"defaults": {"inputs": ["tip"]}}, **more)


def trade_by_hand(frame, table, horizon, latency, fee):
    times, nets, free_at = frame["time"], [], frame["time"][0]

    def quote_at(time):
        return frame[times <= time].iloc[-1]

    for i, row in table[49:].iterrows():
        target = times[i] + pd.Timedelta(horizon)
        if row[f"edge@{horizon}"] > 0 and free_at < times[i] and target < times.iloc[-1]:
            opened, closed = quote_at(times[i] + latency), quote_at(free_at := target + latency)
            is_long = row[f"forecast@{horizon}"] > row["last"]
            gain = closed["bid"] - opened["ask"] if is_long else opened["bid"] - closed["ask"]
            nets.append(gain / row["last"] - 2 * fee)
    return np.array(nets)


@pytest.mark.parametrize(
    ("latency", "fee", "outcome"), [("0ms", 0, "yes"), ("100ms", 2e-5, "yes"), ("900ms", 0, "no")]
)
def test_trades_are_those_of_a_plain_loop(latency, fee, outcome):
    frame = tipped()
    result = backtest(frame, horizons=["300ms"], fee=fee, latency=latency)
    found = result.summary()["trading"]["results"]["300ms"]
    nets = trade_by_hand(frame, result.forecasts, "300ms", pd.Timedelta(latency), fee)
    assert (found["trades"], found["outcome"]) == (len(nets), outcome)
    assert (found["total"], found["net"]["mean"]) == pytest.approx((nets.sum(), nets.mean()))
    assert found["break_even_fee"] == pytest.approx(fee + nets.mean() / 2)
    reach = found["net"]["upper"] - found["net"]["mean"]
    assert reach == pytest.approx(1.97 * nets.std() / np.sqrt(len(nets)), rel=0.15)


def test_timing_saves_half_the_move_that_the_forecast_called():
    frame = tipped()
    result = backtest(frame, horizons=[3])
    table = result.forecasts[49:]
    moves = table["last"].shift(-3) / table["last"] - 1
    called = (np.sign(table["forecast@3"] - table["last"]) * moves).mean()
    saved = result.summary()["trading"]["results"]["3"]["saved"]
    assert saved["mean"] == pytest.approx(called / 2, rel=1e-3)
    assert 0 < saved["lower"] < saved["mean"] < saved["upper"]


def test_a_fee_that_no_forecast_covers_gives_a_plain_no_and_no_quotes_no_answer():
    frame = tipped(1000)
    trading = backtest(frame, horizons=[3], fee=0.01).summary()["trading"]
    assert trading["headline"].startswith("No. No forecast was ever large enough")
    assert trading["results"]["3"]["net"] is None
    bare = library.backtest(frame.set_index("time")["bid"].rename("A"))
    assert "no bid and ask" in bare.summary()["trading"]["text"]
    assert bare.forecasts["edge"].isna().all()


def test_the_verdict_on_overlapping_bursty_forecasts_rejects_a_true_null_at_its_level():
    """The forecast is tiny and fixed, so the gains have a mean of zero and overlap wholly."""
    rejected = []
    for seed in range(100):
        frame = random_book(6000, seed)
        times, mids = frame["time"].astype("int64").to_numpy(), frame["bid"].to_numpy()
        moves = outcomes(frame["time"], mids, "1s") - mids
        (made,) = np.isfinite(moves).nonzero()
        aims, bets = Aims(made, made, times[made] // (2 * 10**9)), np.full(len(made), 1e-9)
        verdicts = judge(moves[made], bets, False, aims), judge(moves[made], bets, False)
        rejected.append([verdict.outcome in ("better", "worse") for verdict in verdicts])
    by_blocks, as_independent = np.mean(rejected, axis=0)
    assert by_blocks <= 0.1 < 0.4 < as_independent


def test_the_command_prints_writes_and_reports_its_horizons(tmp_path, browser):
    as_frame(quotes(8000)).to_csv(path := tmp_path / "book.csv", index=False)
    flags = "--horizon", "10", "--horizon", "1s", "--fee", "0.0001", "--latency", "5ms"
    outputs = "--forecasts", tmp_path / "out.csv", "--report", tmp_path / "out.html"
    printed = tickwise("backtest", path, *flags, *outputs).stdout
    assert "Would it have paid? No." in printed
    assert "a fee of 1 bp and 5 ms of latency" in printed
    summary = json.loads(tickwise("backtest", path, *flags, "--json").stdout)
    table = pd.read_csv(tmp_path / "out.csv")
    for name, horizon in (("10", 10), ("1s", "1s")):
        actual = outcomes(pd.to_datetime(table["time"], format="ISO8601"), table["last"], horizon)
        is_ready = table["last"].diff().abs().cumsum() > 1e-9  # its first move is after the warm-up
        errors = [
            np.log(actual / table[column])[is_ready] for column in (f"forecast@{name}", "last")
        ]
        verdict = summary["horizons"][name]["verdict"]
        assert (verdict["outcome"], verdict["scored"]) == ("better", errors[0].count())
        assert verdict["skill"] == pytest.approx(
            1 - np.sqrt((errors[0] ** 2).sum() / (errors[1] ** 2).sum())
        )
        assert table[f"has_skill@{name}"].dtype == bool
    page = browser.new_page()
    page.goto((tmp_path / "out.html").as_uri())
    assert {"Horizons", "Would it have paid?"} <= set(page.locator("h2").all_inner_texts())
    assert "THEN change over 10 steps" in page.inner_text("body")


@pytest.mark.parametrize(
    ("flag", "value", "words"),
    [
        ("--horizon", "soon", "not a duration"),
        ("--latency", "5", "latency:"),
        ("--fee", "2", "fee must"),
    ],
)
def test_a_bad_flag_is_named(tmp_path, flag, value, words):
    tipped(10).to_csv(path := tmp_path / "book.csv", index=False)
    result = tickwise("backtest", path, flag, value)
    assert (result.returncode != 0, words in result.stderr) == (True, True), result.stderr


@pytest.mark.parametrize("case", ["one row", "sixty rows", "no move", "one instant", "negative"])
def test_odd_histories_give_a_summary_and_a_report(tmp_path, case):
    frame = as_frame(quotes(400))
    frame = {
        "one row": frame[:1],
        "sixty rows": frame[:60],
        "no move": frame.assign(bid=5.0, ask=5.1),
        "one instant": frame.assign(time=frame["time"][0]),
        "negative": frame.assign(bid=frame["bid"] - 50.01, ask=frame["ask"] - 50.01),
    }[case]
    config = {"defaults": {"transform": "difference" if case == "negative" else "log"}}
    result = library.backtest(frame, config=config, horizons=[1, 100, "1s", "1w"], latency="1s")
    summary = json.loads(json.dumps(result.summary(), allow_nan=False))
    assert summary["horizons"]["1w"]["verdict"]["outcome"] == "too_few"
    assert summary["trading"]["headline"].startswith("No.")
    assert not np.isinf(result.forecasts.select_dtypes(float)).any(axis=None)
    result.write_report(tmp_path / "out.html")


def test_tune_searches_for_a_horizon(tmp_path):
    as_frame(quotes(10_000)).to_csv(path := tmp_path / "book.csv", index=False)
    (config := tmp_path / "a.toml").write_text('defaults.models = ["ridge"]')
    texts = [
        tickwise("tune", path, "--config", config, "--evaluations", "4", *flags).stdout
        for flags in (["--horizon", "1s"], [])
    ]
    assert "1s ahead, RMSE" in texts[0]
    assert texts[0].partition("went from")[2][:8] != texts[1].partition("went from")[2][:8]
