"""`tickwise events`, on invented files."""

import json

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from support.series import START, changes, prices, write_csv
from tickwise.cli.events import events
from tickwise.core.times import SECOND, format_time
from tickwise.errors import TickwiseError
from tickwise.studies.events import inputs

app = typer.Typer()
app.command()(events)

DAYS = pd.date_range("2005-01-01", "2019-12-31")
MONTHS = pd.date_range("2004-01-01", "2019-12-01", freq="MS")
CRISES = MONTHS[20::19]


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def study(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    """One market falls in each month of crisis, and the other takes no notice."""
    monkeypatch.chdir(tmp_path)
    falls = -0.3 * DAYS.isin(CRISES + pd.Timedelta(days=10))
    for name, moves in (
        ("tense", changes(len(DAYS), size=0.003) + falls),
        ("calm", changes(len(DAYS), 1)),
    ):
        pd.DataFrame({"date": DAYS, "close": prices(moves)}).to_csv(f"{name}.csv", index=False)
    noise = 100 + changes(len(MONTHS), 2, size=5)
    index = {"date": MONTHS, "Here": noise + 200 * MONTHS.isin(CRISES), "There": noise}
    pd.DataFrame(index).to_csv("epu.csv", index=False)


EPU = "--epu", "epu.csv", "--column", "EPU=Here"


def test_without_an_index_it_dates_each_event():
    found = study("tense.csv")
    assert [(event["kind"], event["time"]) for event in found["events"]] == [
        ("level_shift", f"{month:%Y-%m}-11T00:00:00Z") for month in CRISES
    ]
    assert found["ranking"] == []


def test_a_monthly_index_makes_the_study_monthly_between_the_bounds():
    found = study("calm.csv", *EPU, "--start", "2006", "--end", "2018-06")
    (series,) = found["series"]
    assert (series["steps"], series["start"]) == (150, "2006-01-01T00:00:00Z")
    comparison = series["comparisons"]["envelope"]
    assert {f"{month:%Y-%m}-01T00:00:00Z" for month in CRISES[1:-1]} <= set(comparison["labels"])
    scores = comparison["scores"]
    assert {"fbiad", "garch", "scp"} < scores.keys()
    assert scores["everything"]["precision"] == len(comparison["labels"]) / 150
    assert scores["random"]["flags"] == scores["candidates"]["flags"]
    assert {event["confirmed"] for event in found["events"]} == {False}


def test_the_market_that_follows_uncertainty_ranks_first():
    # Most labels come from the noise in the index, and half of all months lie next to one.
    ranking = study("calm.csv", "tense.csv", *EPU, "--tolerance", 0)["ranking"]
    assert [(each["symbol"].lower(), each["p_value"] < 0.05) for each in ranking] == [
        ("tense", True),
        ("calm", False),
    ]
    assert "Sensitivity to uncertainty" in run("calm.csv", "tense.csv", *EPU).stdout


def test_annotated_dates_are_scored(tmp_path):
    lines = ["date,what", "# crises", *(f"{month:%Y-%m}-11,a fall" for month in CRISES)]
    (tmp_path / "dates.csv").write_text("\n".join(lines))
    (series,) = study("tense.csv", "--labels", "dates.csv", "--tolerance", 0)["series"]
    assert series["comparisons"]["annotated"]["scores"]["confirmed"]["f1"] == 1


def test_a_long_history_is_thinned_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "MOST_STEPS", 500)
    result = run(write_csv(tmp_path / "long.csv", changes(2000).cumsum()), "--json")
    (series,) = json.loads(result.stdout)["series"]
    assert (series["steps"], series["end"]) == (500, format_time((START + 1999) * SECOND))
    assert series["transform"] == "difference"
    assert "one row in 4" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "dates", "message"),
    [
        (["--start", "soon"], "", "'soon' is not a date"),
        (["--start", "2010", "--end", "2009"], "", "--start is after --end"),
        (["--start", "2019", *EPU], "", "12 monthly rows"),
        (["--start", "2030", *EPU], "", "0 monthly rows"),
        (["--labels", "dates.txt"], "2010-01-01\n2010-13-01", "dates.txt, line 2"),
        (["--labels", "dates.txt"], "date\n", "holds no dates"),
        (["--labels", "dates.txt"], "1990-01-01", "none of the labelled dates"),
        (["--report", "epu.csv", *EPU], "", "would be overwritten"),
    ],
)
def test_bad_input_is_one_clear_line(tmp_path, arguments, dates, message):
    (tmp_path / "dates.txt").write_text(dates)
    with pytest.raises(TickwiseError, match=message) as caught:
        run("calm.csv", *arguments)
    assert "\n" not in str(caught.value)


def test_the_report_draws_every_panel_on_one_time_axis(tmp_path, browser):
    run("tense.csv", *EPU, "--report", "out.html")
    with browser.new_page() as page:
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((tmp_path / "out.html").as_uri())
        page.wait_for_selector(".scatterlayer .point")
        traces = page.evaluate(
            "document.querySelector('.chart')._fullData.map(t => [t.name, t.xaxis, t.x.length])"
        )
    names, axes, lengths = np.array(traces).T
    assert names[:5].tolist() == ["series", "short", "shock", "long", "EPU"]
    assert {"level shift", "envelope label"} <= set(names)
    assert (set(axes), set(lengths[:5]), errors) == ({"x"}, {"180"}, [])
