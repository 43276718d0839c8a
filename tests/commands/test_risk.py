"""Risk within groups, as a backtest gives it: in its summary, the terminal and the report."""

import json

import numpy as np
import pandas as pd
import pytest

import tickwise as library
from support.processes import tickwise
from support.risks import Market, session_times

ZONE = "America/New_York"


@pytest.fixture(scope="module")
def bars():
    """Wild steps come at noon on Wednesdays alone, and the models know no such pattern."""
    market = Market(0, session_times(400))
    times = pd.DatetimeIndex(market.times, name="time").tz_localize(ZONE)
    changes = market.changes * np.where((times.day_of_week == 2) & (times.hour == 12), 6, 1)
    return pd.Series(100 * np.exp(changes.cumsum() / 1000), times, name="close")


@pytest.fixture(scope="module")
def result(bars):
    return library.backtest(bars, horizons=[4, "1h"], config={"defaults": {"zone": ZONE}})


@pytest.mark.parametrize(("name", "steps", "suffix"), [("next", 1, ""), ("4", 4, "@4")])
def test_each_groups_numbers_are_those_of_the_forecasts(result, name, steps, suffix):
    table = result.forecasts
    table = table.assign(outcome=table["last"].shift(-steps), then=table["time"].shift(-steps))
    table = table.dropna(subset=["outcome", f"lower{suffix}"])
    local, passed = table["time"].dt.tz_convert(ZONE).dt, table["then"] - table["time"]
    volatility = table[f"volatility{suffix}"]
    chosen = {
        "overall": table,
        "with no break": table[passed < "5h"],
        "across a night": table[(passed > "5h") & (passed < "24h")],
        "across a weekend or holiday": table[passed > "24h"],
        "at 11:00-12:00": table[local.hour == 11],
        "on Wednesdays": table[local.day_of_week == 2],
        "in the highest tenth of volatility": table[volatility > volatility.quantile(0.9)],
    }
    groups = {group["name"]: group for group in result.summary()["risk"]["results"][name]}
    for key, rows in chosen.items():
        group, outcome = groups[key], rows["outcome"]
        errors = np.log(outcome / rows[f"forecast{suffix}"])
        assert group["outcomes"] == len(rows)
        found = (
            group["interval"],
            group["volatility"],
            *map(group["quantiles"].get, ("0.05", "0.99")),
        )
        assert [check["value"] for check in found] == pytest.approx(
            [
                outcome.between(rows[f"lower{suffix}"], rows[f"upper{suffix}"]).mean(),
                np.linalg.norm(rows[f"volatility{suffix}"]) / np.linalg.norm(errors),
                (outcome < rows[f"q0.05{suffix}"]).mean(),
                (outcome > rows[f"q0.99{suffix}"]).mean(),
            ]
        )


def test_every_horizon_has_the_quantile_tests(result):
    summary = result.summary()
    for name, horizon in summary["horizons"].items():
        found, overall = horizon["quantiles"]["0.05"], summary["risk"]["results"][name][0]
        assert found.keys() == summary["quantiles"]["0.05"].keys()
        assert found["rate"] == overall["quantiles"]["0.05"]["value"]
        assert 0 <= found["rate_p_value"] <= 1
        assert overall["independent"] < 0.6 * overall["outcomes"]


def test_days_are_grouped_by_their_date_in_any_zone():
    values = 100 + np.random.default_rng(0).normal(size=300).cumsum()
    days = pd.Series(values, pd.bdate_range("2020", periods=300), name="X")
    risk = library.backtest(days, config={"defaults": {"zone": ZONE}}).summary()["risk"]
    groups = {group["name"]: group for group in risk["results"]["next"]}
    assert "time of day" not in {group["by"] for group in groups.values()}
    assert groups["on Fridays"]["volatility"] == groups["across a weekend or holiday"]["volatility"]


def test_a_calendar_gives_the_zone(bars):
    risk = library.backtest(bars[:600], config={"defaults": {"calendar": "XNYS"}}).summary()["risk"]
    times = [g["name"] for g in risk["results"]["next"] if g["by"] == "time of day"]
    assert (risk["zone"], times[0], times[-1]) == (ZONE, "at 09:00-10:00", "at 15:00-16:00")


WALK = np.random.default_rng(1).normal(size=400).cumsum()


@pytest.mark.parametrize(
    ("values", "gap", "settings"),
    [
        (WALK[:1], "D", {}),
        (WALK[:52], "h", {}),
        (np.full(400, 5.0), "min", {}),
        (np.r_[np.zeros(200), WALK[:200]], "s", {}),
        (np.tile([5.0, 6.0], 200), "ms", {}),
        (1e95 * WALK, "MS", {}),
        (1e-200 * WALK, "W", {}),
        (WALK, "12h", {"quantiles": [], "level": 0.5}),
    ],
)
def test_odd_histories_give_finite_figures_and_a_report(tmp_path, values, gap, settings):
    series = pd.Series(values, pd.date_range("1990", periods=len(values), freq=gap), name="X")
    config = {"defaults": {"transform": "difference", **settings}}
    result = library.backtest(series, horizons=[3, 1000, "1h"], config=config)
    risk = json.loads(json.dumps(result.summary()["risk"], allow_nan=False))
    assert risk["results"]["1000"] == []
    result.write_report(tmp_path / "r.html")
    assert risk["headline"] in (tmp_path / "r.html").read_text("utf-8")


def test_the_terminal_and_the_report_say_where_not_to_trust_it(bars, tmp_path):
    bars.to_csv(path := tmp_path / "bars.csv")
    printed = tickwise("backtest", path, "--horizon", "4", "--report", tmp_path / "r.html").stdout
    risk = json.loads(tickwise("backtest", path, "--horizon", "4", "--json").stdout)["risk"]
    assert risk["outcome"] == "understated"
    assert "Wednesdays" in risk["findings"][0]
    for text in (" ".join(printed.split()), (tmp_path / "r.html").read_text("utf-8")):
        assert all(words in text for words in (risk["headline"], *risk["findings"], risk["text"]))
