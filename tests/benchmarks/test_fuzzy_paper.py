"""The reproduction of the evolving-fuzzy paper, on invented prices."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import fuzzy_paper


def test_only_the_same_day_variant_sees_the_day_that_it_forecasts() -> None:
    rng = np.random.default_rng(0)
    dates = pd.bdate_range("2020-01-01", periods=190)
    close = pd.Series(1000 + rng.normal(0, 5, len(dates)), dates)
    close.iloc[120:] += 500
    usd = pd.Series(5 + rng.normal(0, 0.05, len(dates)), dates)

    def run(factor: np.ndarray) -> fuzzy_paper.Result:
        days = fuzzy_paper.with_inputs(close * factor, usd * factor)
        return fuzzy_paper.run_experiment(
            days, fuzzy_paper.EXPERIMENTS["II"], separation=2.0, refit=50
        )

    day = 180
    plain, moved = run(np.ones(len(dates))), run(np.where(dates >= dates[day], 1.02, 1.0))
    row = day - 6 - fuzzy_paper.WINDOW  # the 7-day average costs the first six days
    assert plain.rule[row] != plain.rule[0]
    for method, values in plain.forecasts.items():
        assert np.isfinite(values).all()
        changed = np.abs(values - moved.forecasts[method]) > 1e-6
        assert np.flatnonzero(changed)[0] == (row if method == fuzzy_paper.SAME_DAY else row + 1), (
            method
        )


def test_errors_follow_the_usual_definitions() -> None:
    measured = fuzzy_paper.errors(np.array([100.0, 200.0]), np.array([150.0, 200.0]))
    assert measured == pytest.approx((25, 50 / np.sqrt(2), 25, 20))


def test_it_names_the_variable_when_there_is_no_data(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.delenv("TICKWISE_DATA", raising=False)
    with pytest.raises(SystemExit, match="Set TICKWISE_DATA"):
        fuzzy_paper.main([])
