"""Splits and rolls that are announced through the log."""

import numpy as np
import pandas as pd
import pytest

from support.engines import Bench
from support.series import as_ticks, data_file, predictable
from tickwise.formats.records import Adjust, Reset, Settings

APPLE_SPLITS = {"2000-06-21": 1 / 2, "2005-02-28": 1 / 2, "2014-06-09": 1 / 7, "2020-08-31": 1 / 4}


def test_adjusted_apple_shows_no_trace_of_its_splits():
    closes = pd.read_csv(data_file("daily_aapl_unadjusted.csv"), index_col="date")["close"]
    factors = pd.Series(APPLE_SPLITS).reindex(closes.index, fill_value=1)
    to_today = factors[::-1].cumprod()[::-1].shift(-1, fill_value=1)
    told, smooth = Bench(), Bench()
    for day, close in closes.items():
        announced = [Adjust("A", APPLE_SPLITS[day], day)] if day in APPLE_SPLITS else []
        told.send(*announced, {"symbol": "A", "time": day, "value": close})
    smooth.send(*({"symbol": "A", "time": d, "value": v} for d, v in (closes * to_today).items()))
    for name in ("forecast", "lower", "upper"):
        np.testing.assert_allclose(told.steps("A")[name] * to_today, smooth.steps("A")[name], 1e-7)
    assert [(e.kind, e.step) for e in told.events("A")] == [
        (e.kind, e.step) for e in smooth.events("A")
    ]


@pytest.mark.parametrize("transform", ["log", "difference"])
@pytest.mark.parametrize("interval", [None, "7s"])
def test_its_dependants_and_its_open_bar_are_adjusted_once(transform, interval):
    own = {"transform": transform, "interval": interval, "delay": "2s"}
    tables = {"streams": {"A": {"drivers": ["D"]}, "D": own}}
    driver = predictable(903, 1)

    def ticks(factor, start, stop):
        columns = as_ticks("D", factor * driver[3:]), as_ticks("A", driver[:-3])
        return [tick for pair in list(zip(*columns, strict=True))[start:stop] for tick in pair]

    told = Bench(**tables).send(*ticks(1, 0, 803), Adjust("D", 0.25, "split"))
    told.restart()
    told.send(Adjust("D", 0.25, "split"), *ticks(0.25, 803, 900))
    smooth = Bench(**tables).send(*ticks(0.25, 0, 900))
    assert told.forecast("A")["has_skill"]
    for symbol in "AD":
        for name in ("forecast", "upper"):
            assert told.steps(symbol)[name][-14:] == pytest.approx(
                smooth.steps(symbol)[name][-14:], 1e-9
            )


def test_a_factor_that_would_overflow_is_refused_and_changes_nothing():
    bench = Bench().send(*as_ticks("A", [1e99, 2e99]))
    before = bench.save()["stream:A"]
    assert bench.send(Adjust("A", 1000, "x"), Adjust("A", 0, "y")).reasons() == ["invalid"] * 2
    assert bench.save()["stream:A"] == before


def test_a_drivers_transform_waits_for_its_reset_and_its_dependants_then_follow():
    streams = {"A": {"drivers": ["D"]}}
    bench = Bench(streams=streams | {"D": {"transform": "difference"}})
    bench.send(*as_ticks("D", [-1]), *as_ticks("A", [1]), Settings({"streams": streams}))
    bench.send(*as_ticks("D", [-1, -3])[1:], *as_ticks("A", [1, 2])[1:])
    assert bench.snapshot("A").detail.driver_changes == [-2]
    assert [problem.symbol for problem in bench.engine.problems()] == ["D"]
    bench.send(Reset("D"))
    for pair in list(zip(as_ticks("D", [0, 0, 1, 2]), as_ticks("A", [1] * 4), strict=True))[2:]:
        bench.send(*pair)
    assert bench.snapshot("A").detail.driver_changes == pytest.approx([np.log(2)])
