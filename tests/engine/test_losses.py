"""What real feeds send that cannot be learned as it is, and what is said about it."""

import numpy as np
import pandas as pd
import pytest

import tickwise
from support.engines import NOW, Bench
from support.series import START, as_ticks, predictable
from tickwise.api.batches import read_batch
from tickwise.core.tick_fields import Tick
from tickwise.core.ticks import parse_tick
from tickwise.core.times import SECOND
from tickwise.formats.records import encode_tick


def details(bench):
    return [problem.detail for problem in bench.engine.losses()]


def test_negative_prices_are_a_problem_with_a_remedy_until_a_tick_is_learned():
    ticks = as_ticks("WTI", [13, -2, -9, -25, 10])
    bench = Bench().send(*ticks[:4])
    bench.restart()
    assert "the last 3 ticks were refused" in details(bench)[0]
    assert 'Set transform = "difference"' in details(bench)[0]
    assert details(bench.send(ticks[4])) == []


def test_a_steady_loss_is_listed_and_fades_once_it_is_mended():
    ticks = as_ticks("A", predictable(3000))
    for tick in ticks[:1000:10]:
        tick["time"] = NOW + 3600
    bench = Bench().send(*ticks[:1000])
    assert details(bench)[0].startswith("10% of recent ticks were refused: their times are ahead")
    assert details(bench.send(*ticks[1000:])) == []


def test_a_rare_loss_a_retry_and_a_closed_session_are_no_problem():
    ticks = as_ticks("A", predictable(4000), ids=True)
    for tick in ticks[::400]:
        tick["value"] = 0
    bench = Bench(defaults={"session": "12:00-13:00"}).send(*ticks[:1500], *ticks[1000:])
    assert {"not_positive", "duplicate", "session"} == bench.engine.shared.rejected.keys()
    assert details(bench) == []


def test_messages_that_reach_no_stream_are_a_problem_that_is_no_halt():
    (problem,) = Bench().send(*[b'{"ticker": "A", "value": 1}'] * 5).engine.losses()
    assert (problem.symbol, "symbol: it is missing" in problem.detail) == ("", True)


def test_a_tick_with_no_time_in_a_delayed_feed_is_named_as_the_cause():
    ticks = as_ticks("A", predictable(200), NOW - 900)
    del ticks[100]["time"]
    assert "a tick that had no time" in details(Bench().send(*ticks))[0]


def test_a_negative_side_is_refused_as_a_zero_is_unless_changes_are_differences():
    quotes = [{"symbol": symbol, "time": START, "bid": -1, "ask": 64.01} for symbol in "DS"]
    bench = Bench(streams={"A": {"drivers": ["D"]}, "S": {"transform": "difference"}})
    bench.send(quotes[0], encode_tick(parse_tick(b'{"symbol":"D","bid":-1,"ask":64}')), quotes[1])
    assert bench.reasons() == ["not_positive"] * 2
    assert (bench.engine.drivers["D"].values, bench.forecast("S")["last"]) == (
        [],
        pytest.approx(31.505),
    )


def test_a_negative_side_in_a_file_is_refused_too():
    times = pd.date_range("2020-01-01", periods=3, freq="s")
    quotes = pd.DataFrame({"bid": [64, -1, 64.5], "ask": [64.01, 64.01, 64.51]}, times)
    assert tickwise.backtest(quotes).summary()["rejected"] == {"not_positive": 1}


def test_a_driver_too_small_for_a_logarithm_is_refused_for_its_dependants_too():
    driver = as_ticks("D", [1e-320, *predictable(99, 1)])
    pairs = zip(driver, as_ticks("A", predictable(100)), strict=True)
    bench = Bench(streams={"A": {"drivers": ["D"]}}).send(*(t for pair in pairs for t in pair))
    assert len(bench.engine.drivers["D"].values) == 99
    assert bench.snapshot("A").detail.inputs[-1] != 0


def test_a_driver_whose_variance_was_saved_as_nan_recovers():
    pairs = zip(as_ticks("D", predictable(100, 1)), as_ticks("A", predictable(100)), strict=True)
    ticks = [tick for pair in pairs for tick in pair]
    bench = Bench(streams={"A": {"drivers": ["D"]}}).send(*ticks[:100])
    bench.engine.streams["A"].forecaster.arrays()["features.drivers"]["variance"] = np.nan
    assert 0 < abs(bench.send(*ticks[100:]).snapshot("A").detail.inputs[-1]) < 5


@pytest.mark.parametrize("name", ["timestamp", "ts"])
def test_a_time_under_another_name_makes_a_retry_safe(name):
    trades = [{"symbol": "A", name: 1000 * START + n, "price": 5 + n, "id": n} for n in range(50)]
    bench = Bench().send(*trades).send(*trades, now=NOW + 1)
    assert list(bench.steps("A")["time"]) == [START * SECOND + n * 10**6 for n in range(50)]


@pytest.mark.parametrize("junk", ["yesterday", 7, True, {"seconds": 1}, [], 1e30, "\ud800"])
def test_an_optional_field_that_does_not_parse_is_left_out_and_counted(junk):
    bench = Bench().send({"symbol": "A", "value": 1, "timestamp": junk, "closed": [junk]})
    assert (bench.reasons(), bench.steps("A")["time"][0]) == ([], NOW * SECOND)
    assert bench.engine.streams["A"].ignored == {"timestamp": 1, "closed": 1}


@pytest.mark.parametrize(
    ("times", "order"),
    [([3, 2, 2, 1], [3, 2, 1, 0]), ([2, 1, 1, 3], [1, 2, 0, 3]), ([1, None, 2, 9], [0, 2, 1, 3])],
)
def test_a_post_is_put_in_time_order(times, order):
    body = b"\n".join(encode_tick(Tick("A", time, number)) for number, time in enumerate(times))
    assert [parse_tick(tick).value for _, tick in read_batch(body, 10, now=5)[1]] == order
