"""`backtest --all` and `feed --all`."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
import typer
from river import linear_model
from statsmodels.stats.multitest import multipletests

from support.processes import error_line, tickwise
from support.series import changes, data_file, predictable, prices
from tickwise import ConfigError, TickwiseError, backtest, read
from tickwise.cli import app
from tickwise.core.config import DRIVER_CAPACITY
from tickwise.studies.backtest.luck import describe_luck
from tickwise.studies.verdict import judge

DAYS = pd.bdate_range("2015-01-01", periods=700, name="Date")


def run(*arguments):
    """In this process, which is quicker."""
    app([str(each) for each in arguments], standalone_mode=False)


def market(times=DAYS, lag=1):
    """LEAD's move foretells those of EARLY and LATE. `lag` is 2 if it is known a step later."""
    lead = changes(len(times), 9)
    led = [prices(np.roll(lead, lag) + changes(len(times), seed, size=0.005)) for seed in (1, 2)]
    table = pd.DataFrame({"EARLY": led[0], "LATE": led[1], "LEAD": prices(lead)}, times)
    table.iloc[len(times) // 3 :, 0] = table.iloc[:50, 1] = table.iloc[300:310, 1] = np.nan
    return table


def written(table, path):
    table.to_csv(path)
    return path


def test_each_stream_is_its_own_backtest_with_its_own_settings_and_drivers():
    table, rate = market(lag=2), pd.Series(prices(changes(700, 5)), DAYS)
    config = {"defaults": {"drivers": ["LEAD"]}, "streams": {"LATE": {"level": 0.8}}}
    given = {"config": config, "horizons": [3], "fee": 1e-4, "until": "2017-06-30", "ablate": True}
    peer = linear_model.LinearRegression()
    results = backtest(table, all=True, drivers={"R": rate}, peers={"p": peer}, **given)
    for summary, symbol in zip(results.summary()["streams"], table, strict=True):
        drivers = {"R": rate} | ({} if symbol == "LEAD" else {"LEAD": table["LEAD"]})
        own = backtest(table[symbol], drivers=drivers, peers={"p": peer.clone()}, **given)
        assert summary == own.summary()
        pd.testing.assert_frame_equal(results[symbol].forecasts, own.forecasts)
    assert results.table.index[0] == "LATE"
    assert results.table.loc["LATE", "finding"] == "better"
    assert results.summary()["luck"]["horizons"]["3"]["tried"] == 3


def test_real_shares_equal_their_own_backtests():
    path = data_file("stocks_daily_wide.csv")
    streams = backtest(path, all=True).summary()["streams"]
    assert len(streams) == 10
    for summary in streams:
        symbol = summary["symbol"]
        assert summary == backtest(read(path, symbol=symbol, column=symbol)).summary()


def test_files_that_fail_are_named_and_the_rest_are_printed(tmp_path):
    (tmp_path / "other").mkdir()
    good = pd.Series(predictable(700), DAYS, name="Close")
    names = "A.csv", "TWICE.csv", "other/TWICE.csv"
    paths = [written(good, tmp_path / name) for name in names]
    paths += [written(-good, tmp_path / "MINUS.csv"), tmp_path / "GONE.csv", paths[0]]
    result = tickwise("backtest", *paths, "--all", "--json")
    assert error_line(result) == "error: 3 of 4 series could not be backtested"
    printed = json.loads(result.stdout)
    assert printed["streams"] == [json.loads(json.dumps(backtest(paths[0]).summary()))]
    failed = {each["symbol"]: each["error"] for each in printed["failed"]}
    assert f"{paths[1]} and {paths[2]}" in failed["TWICE"]
    assert "No such file" in failed["GONE"]
    assert "not_positive" in failed["MINUS"]
    assert all(f"{symbol}: not backtested: " in result.stderr for symbol in failed)


def test_a_stream_is_not_run_without_a_driver_that_could_not_be_read():
    config = {"streams": {"LATE": {"drivers": ["LEAD"]}}}
    results = backtest(market().assign(LEAD="halted"), all=True, config=config)
    assert list(results) == ["EARLY"]
    assert results.failed["LATE"] == "its driver LEAD could not be read"


def test_a_series_that_begins_after_until_is_no_failure():
    results = backtest(dict(market().items()), all=True, until="2015-02-15")
    assert (list(results), results.failed) == (["EARLY", "LEAD"], {})
    assert "LATE: left out, with no row up to 2015-02-15" in results.notices


def test_the_terminal_report_and_forecasts_keep_odd_symbols_as_text(tmp_path, capsys):
    symbols = ["<img src=x>", "@SUM(1,2)", "[bold]" + "long" * 12]
    table = pd.DataFrame({s: predictable(700, n) for n, s in enumerate(symbols)}, DAYS)
    table[symbols[2]] = prices(changes(700))
    config, report, forecasts = (tmp_path / name for name in ("c.toml", "r.html", "f.csv"))
    config.write_text('[streams."@SUM(1,2)"]\nhorizons = [2]')
    path, outputs = written(table, tmp_path / "a.csv"), ["--report", report]
    run("backtest", path, "--all", "--config", config, *outputs, "--forecasts", forecasts)
    printed, page = capsys.readouterr().out, report.read_text()
    assert all(symbol in printed for symbol in symbols)
    assert '2 of 3 streams beat "no change" by more than luck.' in printed
    assert "luck alone would give up to 0.075" in " ".join(printed.split())
    assert "<td>&lt;img src=x&gt;</td>" in page
    assert symbols[0] not in page

    backtest(read(path, column="3"), horizons=[2]).write_forecasts(tmp_path / "own.csv")
    with forecasts.open() as file, (tmp_path / "own.csv").open() as other:
        rows, own = list(csv.DictReader(file)), list(csv.DictReader(other))
    assert [row["symbol"] for row in rows[::700]] == [symbols[0], "'@SUM(1,2)", symbols[2]]
    assert rows[700:1400] == [row | {"symbol": "'@SUM(1,2)"} for row in own]
    assert rows[699]["forecast@2"] == ""


def test_the_table_says_what_paid_and_what_was_useful(tmp_path, capsys):
    table = market(lag=2)
    quotes = {s: pd.DataFrame({"bid": table[s], "ask": table[s] + 1e-3}) for s in ("LATE", "LEAD")}
    path = written(pd.concat(quotes, names=["symbol"]), tmp_path / "a.csv")
    for fee, paid in (("0", "yes"), ("0.1", "no")):
        run("backtest", path, "--all", f"--driver=LEAD={path}", "--ablate", "--fee", fee)
        header, _, late, lead, *_ = map(str.split, capsys.readouterr().out.splitlines())
        assert (header[-2:], late[-2:], lead[-1]) == (["paid", "useful"], [paid, "LEAD"], "none")


@pytest.mark.parametrize(
    ("arguments", "kind", "words"),
    [
        ("backtest a.csv b.csv", typer.BadParameter, "add --all"),
        ("feed a.csv", typer.BadParameter, "--symbol"),
        ("backtest a.csv --all --symbol A", ConfigError, "leave one out"),
        ("feed a.csv --all --every 1h", ConfigError, "--every follows one stream"),
        ("backtest b.csv a.csv --all --forecasts a.csv", ConfigError, "would be overwritten"),
        ("backtest a.csv --all --horizon soon", ConfigError, "LATE, LEAD: horizons: 'soon'"),
        ("backtest a.csv --all --until 2001-01-01", ConfigError, "before any series starts"),
    ],
)
def test_what_cannot_be_done_is_refused(tmp_path, monkeypatch, arguments, kind, words):
    monkeypatch.chdir(tmp_path)
    market().to_csv("a.csv")
    with pytest.raises(kind, match=words):
        run(*arguments.split())


def test_luck_gives_the_expected_count_and_the_correction_removes_it():
    """Tiny blind forecasts of random walks are as likely to gain as to lose."""
    verdicts = {
        f"walk{n}": judge(changes(300, n), changes(300, 10**6 + n, size=1e-7), False)._asdict()
        for n in range(2000)
    }
    luck = describe_luck(verdicts)
    assert (luck["expected"], luck["beyond_luck"]) == (50, [])
    assert abs(luck["better"] - 50) < 3 * np.sqrt(50)

    verdicts["real"] = judge(changes(300), changes(300) / 2, True)._asdict()
    verdicts["worse"] = judge(changes(300), -changes(300), False)._asdict()
    verdicts["idle"] = judge(changes(300), np.zeros(300), False)._asdict()
    luck = describe_luck(verdicts | {"short": judge(changes(9), changes(9), False)._asdict()})
    assert (luck["tried"], luck["beyond_luck"]) == (2003, ["real"])
    p_values = [v["p_value"] if (v["skill"] or 0) > 0 else 1 for v in verdicts.values()]
    expected = multipletests(p_values, method="fdr_bh")[1]
    assert list(luck["adjusted_p_values"].values()) == pytest.approx(expected)


def test_random_walks_show_no_more_skill_than_luck_allows():
    walks = pd.DataFrame({f"W{n}": prices(changes(700, n)) for n in range(80)}, DAYS)
    luck = backtest(walks.assign(REAL=predictable(700)), all=True).summary()["luck"]
    assert luck["beyond_luck"] == ["REAL"]
    assert luck["better"] - 1 <= luck["expected"]


def assert_ends_as_its_backtest(service, table, driver):
    for symbol in table:
        drivers = {} if symbol == driver else {driver: table[driver]}
        own, served = backtest(table[symbol], drivers=drivers), service.get("forecasts", symbol)
        last = own.forecasts.iloc[-1]
        assert (served["step"], served["forecast"]) == (last["step"], last["forecast"])
        assert service.get("scores", symbol)["scores"] == own.summary()["scores"]


def test_fed_streams_end_as_their_backtests_with_a_driver_longer_than_is_held(
    tmp_path, service, capsys
):
    times = pd.date_range("2021-01-01", periods=DRIVER_CAPACITY + 2000, freq="min", tz="UTC")
    table, path = market(times).add_prefix("fed."), tmp_path / "a.csv"
    command = "feed", path, "--all", "--driver", f"fed.LEAD={path}", "--url", service.url
    for rows in (len(table) - 100, len(table), len(table)):
        table[:rows].to_csv(path)
        run(*command)
    lines = capsys.readouterr().out.splitlines()
    assert "fed.LATE: 100 learned, 10,032 already known, 0 refused; now at step 10,132" in lines
    assert [": 0 learned" in line and " 0 refused" in line for line in lines[-3:]] == [True] * 3
    assert_ends_as_its_backtest(service, table, "fed.LEAD")


def test_streams_that_drive_each_other_at_one_instant_are_named(tmp_path, service, capsys):
    table = market(pd.date_range("2021-01-01", periods=400, freq="min", tz="UTC"))
    path = written(table[["LATE", "LEAD"]].add_prefix("tie."), tmp_path / "a.csv")
    drivers = [f"--driver=tie.{name}={path}" for name in ("LATE", "LEAD")]
    run("feed", path, "--all", *drivers, "--url", service.url)
    assert "tie.LEAD: in a circle of streams that drive each other" in capsys.readouterr().err


def test_a_revised_series_is_refused_alone_until_it_is_replaced(tmp_path, service, capsys):
    table, path = market(lag=2).add_prefix("rev."), tmp_path / "a.csv"
    lead = written(table["rev.LEAD"], tmp_path / "lead.csv")
    command = "feed", path, "--all", "--driver", f"rev.LEAD={lead}", "--url", service.url
    streams = table.drop(columns="rev.LEAD")
    streams[:600].to_csv(path)
    run(*command)
    table["rev.EARLY"] *= 2
    table.to_csv(path)
    with pytest.raises(TickwiseError, match="1 of 3 series could not be fed"):
        run(*command)
    assert "rev.EARLY: not fed: the file's history differs" in capsys.readouterr().err
    assert service.get("forecasts", "rev.LATE")["step"] == 640
    run(*command, "--replace")
    assert_ends_as_its_backtest(service, table, "rev.LEAD")

    (table["rev.LEAD"] + 1).to_csv(lead)
    with pytest.raises(ConfigError, match="both a driver and one of the series"):
        run(*command)
