import tomllib

import numpy as np

from support.processes import error_line, tickwise
from support.series import changes, prices, write_csv
from tickwise import backtest, read
from tickwise.core.config import Config
from tickwise.studies.tuning.search import Search


def echoing(count):
    """Each change echoes the one eight steps before, which three lags cannot see."""
    steps = changes(count)
    for i in range(8, count):
        steps[i] += 0.7 * steps[i - 8]
    return prices(steps)


def test_it_finds_better_settings_and_prints_them_as_a_config(tmp_path, browser):
    path, report = write_csv(tmp_path / "a.csv", echoing(1500)), tmp_path / "tune.html"
    result = tickwise("tune", path, "--symbol", 'a"<b>', "--evaluations=60", "--report", report)
    assert result.stdout.startswith("# The tuned settings are better")
    assert "leak_rate down, sparsity across" in result.stderr
    config = tomllib.loads(result.stdout)
    assert config["streams"]['a"<b>']["lags"] >= 8
    table = backtest(path, symbol='a"<b>', config=config).forecasts[1049:]
    errors = [
        np.log(table["last"].shift(-1) / table[name]).dropna() for name in ("forecast", "last")
    ]
    assert (
        f"to {np.linalg.norm(errors[0]) / np.linalg.norm(errors[1]):.4f}"
        in result.stdout.replace("\n#", "")
    )

    page = browser.new_page()
    page.goto(report.as_uri())
    page.wait_for_selector(".heatmaplayer .hm >> nth=1", state="attached")
    assert page.inner_text("h1") == 'Tuning of a"<b>'


def test_on_a_random_walk_it_says_that_the_defaults_are_as_good(tmp_path):
    result = tickwise(
        "tune", write_csv(tmp_path / "a.csv", prices(changes(800))), "--evaluations=30"
    )
    assert "The defaults are as good" in result.stdout
    assert tomllib.loads(result.stdout) == {"streams": {"a": {}}}


def test_the_final_stretch_has_no_say_in_the_search(tmp_path):
    values = echoing(600)
    first, second = (
        Search(read(write_csv(tmp_path / "a.csv", each)), [], Config(), lambda _: None).run(15, 0)
        for each in (values, np.r_[values[:420], values[420:][::-1]])
    )
    assert first.changes == second.changes != {}
    assert first.winner.searched == second.winner.searched
    assert first.winner.held_back != second.winner.held_back


def test_a_short_file_is_one_line(tmp_path):
    path = write_csv(tmp_path / "a.csv", prices(changes(100)))
    assert "the search needs 300 steps" in error_line(tickwise("tune", path))
