import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from statsmodels.regression.linear_model import OLS

from support.books import quotes
from support.processes import error_line, tickwise
from support.series import changes, predictable, write_csv
from tickwise import backtest
from tickwise.studies.verdict import diebold_mariano, judge
from tickwise_models.forecaster import warm_up


@pytest.mark.parametrize("count", [40, 3000])
def test_the_statistic_is_statsmodels_hac_with_the_small_sample_correction(count):
    gains = changes(count, autocorrelation=0.5) + 0.001
    test = diebold_mariano(gains)
    fit = OLS(gains, np.ones(count)).fit(cov_type="HAC", cov_kwds={"maxlags": test.lags})
    expected = fit.tvalues[0] * np.sqrt((count - 1) / count)
    assert test.statistic == pytest.approx(expected)
    assert test.p_value == pytest.approx(2 * stats.t.sf(abs(expected), count - 1))


@pytest.mark.parametrize(
    ("count", "share", "has_skill", "outcome", "words"),
    [
        (500, 0.5, True, "better", "agree"),
        (500, 0.5, False, "better", "But has_skill is false"),
        (500, -0.5, True, "worse", "Yet has_skill is true"),
        (500, 0, False, "identical", "no difference to test"),
        (10, 0.5, False, "too_few", "has 10"),
    ],
)
def test_verdicts(count, share, has_skill, outcome, words):
    verdict = judge(changes(count), share * changes(count), has_skill)
    assert verdict.outcome == outcome
    assert words in verdict.text


def test_small_blind_forecasts_are_indistinguishable():
    assert judge(changes(500), changes(500, 1, size=1e-5), False).outcome == "indistinguishable"


def test_json_and_terminal_give_the_verdict_on_the_engines_own_scores(tmp_path):
    path = write_csv(tmp_path / "a.csv", predictable(1500))
    summary = json.loads(tickwise("backtest", path, "--json").stdout)
    verdict = summary["verdict"]
    assert (verdict["outcome"], verdict["scored"]) == ("better", summary["scored"])
    assert verdict["skill"] == pytest.approx(summary["scores"]["blend"]["lifetime_skill"])
    command = [sys.executable, "-X", "importtime", "-m", "tickwise", "backtest", path]
    plain = subprocess.run(command, capture_output=True, text=True, check=True)
    assert verdict["text"] in plain.stdout.replace("\n", " ").replace("Diebold- ", "Diebold-")
    imported = {line.rpartition("|")[2].strip() for line in plain.stderr.splitlines()}
    assert imported & {"numba", "statsmodels", "plotly", "scipy.stats"} == {"numba"}


def test_the_weights_give_the_blend_and_the_table_waits_for_its_first_use(tmp_path):
    result = backtest(write_csv(tmp_path / "a.csv", predictable(1500)))
    result.summary()
    assert "forecasts" not in vars(result)
    table, weights = result.forecasts, result._trace.weights
    own = np.log(table[["naive", "fuzzy", "esn"]].to_numpy().T)
    assert (weights[0, :49] == 1).all()
    assert weights[0, -1] < 0.9
    np.testing.assert_allclose(np.exp((weights * own).sum(axis=0)), table["forecast"], rtol=1e-12)


@pytest.mark.parametrize("flag", ["--report", "--forecasts"])
def test_an_unwritable_output_fails_before_the_input_is_read(tmp_path, flag):
    result = tickwise("backtest", tmp_path / "absent.csv", flag, tmp_path / "nowhere" / "out")
    assert "nowhere" in error_line(result)


def test_a_failed_run_leaves_files_as_they_were(tmp_path):
    old, new = tmp_path / "old.csv", tmp_path / "new.html"
    old.write_text("kept")
    error_line(tickwise("backtest", tmp_path / "absent.csv", "--forecasts", old, "--report", new))
    assert "is the input" in error_line(tickwise("backtest", old, "--report", old))
    assert (old.read_text(), new.exists()) == ("kept", False)


def test_a_plain_file_needs_neither_pandas_nor_numbas_compiler(tmp_path):
    """Each would take a tenth of the time of a million rows."""
    warm_up()
    code = (
        "import atexit, sys; from tickwise.cli import main;"
        "heavy = {'pandas', 'numba.np.arraymath'};"
        "atexit.register(lambda: print(heavy & sys.modules.keys())); main()"
    )
    path = write_csv(tmp_path / "A.csv", predictable(300))
    said = subprocess.check_output([sys.executable, "-c", code, "backtest", path], text=True)
    assert said.startswith("A: 300 steps")
    assert said.endswith("\nset()\n")


def test_the_threads_of_a_long_history_change_no_result(tmp_path, monkeypatch):
    path = write_csv(tmp_path / "A.csv", predictable(45_000))
    alone = backtest(path, horizons=[5])
    expected = alone.summary()
    monkeypatch.setattr("tickwise.studies.threads.LONG", 0)
    monkeypatch.setattr("tickwise.studies.backtest.recording.LONG", 0)
    monkeypatch.setattr("tickwise.files.delimited._BLOCK", 2**16)
    shared = backtest(path, horizons=[5])
    assert shared.summary() == expected
    assert shared.forecasts.equals(alone.forecasts)


def test_the_summary_is_the_same_whether_or_not_the_forecasts_are_kept(tmp_path):
    path = tmp_path / "A.jsonl"
    path.write_text("".join(json.dumps(quote) + "\n" for quote in quotes(3000, 0)))
    flags = "--json", "--horizon=5", "--horizon=1s", "--fee=0.0001", "--latency=5ms"
    alone, kept = (
        json.loads(tickwise("backtest", path, *flags, *more).stdout)
        for more in ((), ("--forecasts", tmp_path / "out.csv"))
    )
    assert alone["trading"]
    assert alone == kept
