"""Quotes, highs and lows that cannot be a market's are counted, and teach nothing."""

import numpy as np
import pandas as pd
import pytest

import tickwise
from support.books import random_book
from support.engines import Bench
from support.series import START, as_ticks, changes, prices
from tickwise_models import SeriesForecaster

FAULTS = {
    "crossed_quote": lambda tick: {"bid": tick["ask"] + 0.07},
    "stub_quote": lambda _: {"bid": 0.01, "ask": 99999},
}


def book(count=2000):
    rows = random_book(count).drop(columns="time").to_dict("records")
    return [{"symbol": "A", "time": START + i, **row} for i, row in enumerate(rows)]


def spoiled(ticks, fault, rows):
    return [tick | fault(tick) if i in rows else tick for i, tick in enumerate(ticks)]


@pytest.mark.parametrize("name", FAULTS)
def test_a_bad_quote_is_counted_keeps_the_last_mid_and_gives_no_skill(name):
    rows = np.random.default_rng(0).choice(np.arange(1, 4000), 120, replace=False)
    ticks = spoiled(book(4000), FAULTS[name], set(rows))
    bench = Bench().send(*ticks)
    steps = bench.steps("A")
    assert (len(steps), bench.engine.streams["A"].ignored) == (4000, {name: 120})
    assert (steps["value"][rows] == steps["value"][rows - 1]).all()
    assert not steps["has_skill"].any()

    in_pieces = Bench()
    for start in range(0, 4000, 333):
        in_pieces.send(*ticks[start : start + 333]).restart()
    assert in_pieces.forecast("A") == bench.forecast("A")
    assert in_pieces.engine.shared.ignored == {name: 120}
    assert bench.send(ticks[-1] | FAULTS[name](ticks[-1])).forecast("A")["edge"] is None


def test_a_trade_beside_a_bad_quote_keeps_its_price():
    ticks = book(100)
    bench = Bench().send(*ticks, ticks[-1] | {"bid": 1001, "ask": 999, "price": 1000.5})
    assert (bench.forecast("A")["last"], bench.forecast("A")["edge"]) == (1000.5, None)


def test_a_book_that_stays_crossed_is_followed_when_it_leaves_the_last_mid():
    ticks = book(100)
    away = [ticks[-1] | {"bid": 1003, "ask": 1002}] * 12
    values = Bench().send(*ticks, *away).steps("A")["value"]
    assert (values[100:110] == values[99]).all()
    assert values[-1] == pytest.approx(1001.99)


def test_a_feed_with_its_sides_swapped_keeps_its_mids_and_every_quote_is_counted():
    ticks = [tick | {"bid": tick["ask"], "ask": tick["bid"]} for tick in book(100)]
    bench = Bench().send(*ticks)
    assert bench.steps("A")["value"].tolist() == [(t["bid"] + t["ask"]) / 2 for t in ticks]
    assert bench.engine.streams["A"].ignored == {"crossed_quote": 100}


def test_a_quote_around_zero_is_no_stub():
    bench = Bench(defaults={"transform": "difference"})
    bench.send(*({"symbol": "A", "bid": bid, "ask": 0.5} for bid in (0.4, 0.01, -0.1)))
    assert (bench.steps("A")["value"][-1], bench.engine.shared.ignored) == (0.2, {})


@pytest.mark.parametrize("name", FAULTS)
def test_bars_are_as_if_their_bad_quotes_had_not_come(name):
    ticks, rows = book(), set(range(100, 2000, 7))
    given = spoiled(ticks, FAULTS[name], rows), [t for i, t in enumerate(ticks) if i not in rows]
    ours, theirs = (Bench(defaults={"interval": "10s"}).send(*each) for each in given)
    for field in ("value", "span", "realised", "deviation"):
        assert ours.steps("A")[field].tolist() == theirs.steps("A")[field].tolist()
    assert ours.engine.streams["A"].ignored == {name: len(rows)}


def test_the_library_holds_a_crossed_mid_as_the_service_does():
    ticks, model = spoiled(book(300), FAULTS["crossed_quote"], {150, 299}), SeriesForecaster()
    for tick in ticks:
        model.learn_one((tick["bid"] + tick["ask"]) / 2, tick)
    assert model.forecast(1) == [Bench().send(*ticks).forecast("A")["forecast"]]


def daily(count=400):
    ticks = as_ticks("A", prices(changes(count)), START - START % 86400, gap=86400)
    reach = 1 + np.abs(changes(2 * count, seed=1, size=0.008)).reshape(-1, 2)
    return [
        tick | {"high": tick["value"] * up, "low": tick["value"] / down}
        for tick, (up, down) in zip(ticks, reach.tolist(), strict=True)
    ]


@pytest.mark.parametrize(
    "settings", [{}, {"interval": "1d"}, {"interval": "1d", "candles": True}], ids=str
)
@pytest.mark.parametrize(
    ("fault", "name", "transform"),
    [
        ({"low": 0}, "low", "log"),
        ({"low": -1}, "low", "log"),
        ({"high": 1e9}, "high", "log"),
        ({"high": 0}, "high", "log"),
        ({"low": 30}, "range", "log"),
        ({"low": 0}, "range", "difference"),
    ],
)
def test_a_false_high_or_low_is_left_out_and_counted(settings, fault, name, transform):
    ticks, defaults = daily(), settings | {"transform": transform}
    given = (spoiled(ticks, lambda _, f=f: f, {300}) for f in (fault, {"high": None, "low": None}))
    ours, without = (Bench(defaults=defaults).send(*each) for each in given)
    assert ours.steps("A")["deviation"].tolist() == without.steps("A")["deviation"].tolist()
    assert (ours.engine.streams["A"].ignored, without.engine.shared.ignored) == ({name: 1}, {})


def test_a_crash_keeps_its_range_and_ranges_that_stay_wide_are_soon_believed():
    ticks = daily()
    crash = ticks[300] | {"value": 0.6 * ticks[300]["value"], "low": 0.5 * ticks[300]["value"]}
    assert Bench().send(*ticks[:300], crash).engine.shared.ignored == {}
    wider = spoiled(ticks, lambda tick: {"low": 0.6 * tick["value"]}, range(300, 400))
    assert 1 <= Bench().send(*wider).engine.shared.ignored["range"] <= 3


def test_highs_and_lows_beside_an_adjusted_close_are_kept():
    bench = Bench().send(*(tick | {"value": tick["value"] / 40} for tick in daily()))
    assert (bench.engine.shared.ignored, (bench.steps("A")["span"] > 0).all()) == ({}, True)


def test_a_backtest_says_what_it_left_out():
    frame = random_book(300)
    frame.loc[[100, 200], "bid"] += 1
    assert "crossed quotes, whose bid is above their ask: 2" in tickwise.backtest(frame).notices[0]
    bars = pd.DataFrame(spoiled(daily(), lambda _: {"low": 0.0}, {300}))
    assert tickwise.backtest(bars).notices == [
        "A: left out lows that cannot be right, with their highs: 1"
    ]
