import json
import re

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.stattools import pacf

from support.series import changes, predictable, prices
from tickwise import backtest
from tickwise.studies.html.thinning import BUCKETS, envelope, extremes


def series(values):
    return pd.Series(values, pd.date_range("2010-01-01", periods=len(values), freq="h"), name="X")


def report(folder, values, **options):
    result = backtest(series(values), **options)
    result.write_report(folder / "report.html")
    return result, (folder / "report.html").read_text("utf-8")


def traces(page, name):
    charts = re.findall(r'<script type="application/json">(.*?)</script>', page)
    return [t for chart in charts for t in json.loads(chart)["data"] if t.get("name") == name]


def test_the_charts_hold_the_right_numbers_at_the_right_steps(tmp_path):
    values = predictable(600)
    result, page = report(tmp_path, values)
    (actual, dots), (forecast, close) = traces(page, "actual"), traces(page, "forecast")
    assert (close["y"], dots["y"]) == (forecast["y"][-120:], actual["y"][-120:])
    assert forecast["x"] == actual["x"][50:]
    assert forecast["y"] == result.forecasts["forecast"][49:-1].tolist()
    assert traces(page, "so far")[0]["y"][-1] == pytest.approx(result.summary()["coverage"])
    expected = pacf(np.diff(np.log(values))[49:], 20, "ywm")[1:]
    assert traces(page, "PACF")[0]["y"] == pytest.approx(expected)
    assert "a unit root is rejected" in page


@pytest.mark.parametrize(
    ("values", "settings", "words"),
    [
        ([5.0], {}, "too little to judge"),
        (predictable(51), {}, "and has 1."),
        (np.full(300, 5.0), {}, "The series did not move"),
        (np.tile([5.0, 6.0], 150), {}, "The ADF test is undefined"),
        (changes(300).cumsum(), {"transform": "difference"}, "Changes are differences"),
        (predictable(300), {"models": ["esn"]}, "None of these models has rules"),
        (predictable(300), {"models": ["naive"]}, "at every scored step"),
        (predictable(300), {"antecedent": "levels"}, "Where the rules lie"),
        ([1.0, 0.0, 2.0], {}, "1 refused as not_positive"),
    ],
)
def test_odd_histories_give_a_page(tmp_path, values, settings, words):
    assert words in report(tmp_path, values, config={"defaults": settings})[1].split("</main>")[0]


def test_thinning_keeps_spikes():
    values = changes(100_000)
    values[[777, 54_321]] = 9, -9
    rows = extremes(values)
    assert {0, 777, 54_321, 99_999} <= set(rows)
    assert len(rows) <= 2 * BUCKETS + 2
    rows, lower, upper = envelope(values, values)
    assert (np.interp(np.arange(len(values)), rows, lower) <= values).all()
    assert (np.interp(np.arange(len(values)), rows, upper) >= values).all()


def test_a_long_wild_history_is_thinned_and_says_so(tmp_path):
    moves = changes(150_000, size=1e-4) * np.resize(np.repeat([1, 8], 200), 150_000)
    moves[350::800] = 0.02
    page = report(tmp_path, prices(moves))[1]
    assert len(page.encode()) < 8e6
    for words in ("curves are thinned", "commonest rule", "events are marked"):
        assert words in page


def test_a_browser_draws_it_offline_with_odd_names_as_text(tmp_path, browser):
    symbol, driver = "</script><b>x</b>", "<!--<b>y</b>%{x}</script>"
    result, _ = report(
        tmp_path,
        predictable(800),
        symbol=symbol,
        drivers={driver: series(predictable(800, 1))},
        config={"defaults": {"antecedent": "levels"}},
    )
    url, errors, requests = (tmp_path / "report.html").as_uri(), [], []
    phone = {"viewport": {"width": 390, "height": 800}, "timezone_id": "America/Sao_Paulo"}
    with browser.new_context(offline=True, **phone) as context:
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        charts = page.locator(".chart").all()
        assert len(charts) == 9
        for chart in charts:
            chart.locator(".trace path").first.wait_for(state="attached")
        assert charts[0].evaluate("chart => chart.calcdata[3][0].x") == 1_262_304_000_000  # UTC
        assert page.inner_text("h1") == f"Backtest of {symbol}"
        assert page.inner_text(".verdict:not(.risk) p") == result.summary()["verdict"]["text"]
        assert symbol in page.locator(".xtitle").all_text_contents()
        assert driver in page.locator(".ytitle").all_text_contents()
        assert page.locator("main b").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert (errors, requests) == ([], [url])


@pytest.mark.parametrize("models", [["fuzzy", "tree", "tsk"], ["tree"]])
def test_rules_that_are_not_ellipsoids_are_shown_in_words(tmp_path, models):
    result, page = report(tmp_path, predictable(700), models=models)
    rules = result.summary()["rules"]
    assert {rule["model"] for rule in rules} == set(models)
    assert all(f"Rule {rule['id']}" in page for rule in rules)
    assert ("Where the rules lie" in page) == ("fuzzy" in models)
