import msgspec
import numpy as np
import pytest

from support.engines import NOW, Bench
from support.series import as_ticks, predictable
from tickwise.core.columns import TickColumns
from tickwise.core.tick_fields import Tick
from tickwise.core.times import SECOND
from tickwise.engine.drivers import CAPACITY
from tickwise.formats.records import Copy, encode_tick


def driven(**driver_settings):
    return Bench(streams={"A": {"drivers": ["D"]}, "D": driver_settings})


def driver(time, value, **more):
    return {"symbol": "D", "time": time, "value": value, **more}


def seen_at(bench, time):
    reading = bench.send({"symbol": "A", "time": time, "value": 1}).forecast("A")["drivers"]["D"]
    return reading["status"], reading["value"]


def test_januarys_value_is_unseen_until_it_is_published():
    bench = driven().send(
        driver("2019-12-01", 10, known_at="2020-01-15"),
        driver("2020-01-01", 20, known_at="2020-02-15"),
    )
    assert seen_at(bench, "2020-01-14") == ("missing", None)
    assert seen_at(bench, "2020-02-14") == ("ok", 10)
    assert seen_at(bench, "2020-02-15") == ("ok", 20)


def test_a_delay_holds_a_value_back():
    bench = driven(delay="45d").send(driver("2020-01-01", 20))
    assert seen_at(bench, "2020-02-14") == ("missing", None)
    assert seen_at(bench, "2020-02-15") == ("ok", 20)


def test_a_value_from_after_the_tick_is_unseen_though_it_came_first():
    assert seen_at(driven().send(driver(1, 10), driver(5, 20)), 4) == ("ok", 10)


def test_a_revision_replaces_a_value_once_it_is_known():
    bench = driven().send(driver(1, 10), driver(1, 11), driver(1, 12, known_at=9))
    assert [seen_at(bench, time) for time in (5, 9)] == [("ok", 11), ("ok", 12)]


def test_an_old_value_is_stale_and_adds_nothing():
    bench = driven(max_age="10s").send(driver(1, 10))
    assert seen_at(bench, 11) == ("ok", 10)
    assert seen_at(bench, 12) == ("stale", 10)
    assert seen_at(bench.send(driver(13, 99)), 13) == ("ok", 99)
    assert bench.snapshot("A").detail.driver_changes == [0]


def test_the_input_is_the_change_since_the_streams_previous_step():
    bench = driven().send(driver(1, 10))
    seen_at(bench, 1)
    seen_at(bench.send(driver(2, 50), driver(3, 20)), 3)
    assert bench.snapshot("A").detail.driver_changes == [pytest.approx(np.log(2), rel=1e-8)]


def test_a_repeated_copy_is_ignored():
    def copy(offset, value):
        return Copy(msgspec.Raw(encode_tick(Tick("D", SECOND, value))), 3, offset)

    bench = driven().send(copy(7, 10), copy(8, 11))
    bench.restart()
    assert seen_at(bench.send(copy(7, 10)), 1) == ("ok", 11)
    assert "D" not in bench.engine.streams


def test_only_accepted_plain_driver_ticks_are_listed_for_copying():
    bench = driven().send(driver(2, 10), driver(1, 11), *as_ticks("A", [1]))
    assert [(offset, tick.value) for offset, tick in bench.to_copy] == [(0, 10)]


def test_a_long_wait_keeps_the_queue_capped_and_its_values_fresh():
    engine = Bench(streams={"A": {"drivers": ["D"]}, "D": {"delay": "50000s"}}).engine
    engine.state.keeps_records, known = True, []
    for start in range(0, 200_000, 250):
        times = np.arange(start, start + 250).repeat(2)
        engine.take(TickColumns.bare(["D", "A"] * 250, times * SECOND, times + 1.0), NOW * SECOND)
        assert len(engine.drivers["D"].rows) <= CAPACITY
        known += [reading.value for steps in engine.flush().steps for (reading,) in steps.readings]
    assert len(known) == 200_000
    for time in range(60_001, 200_000):
        assert 0 <= time - 50_000 - (known[time] - 1) < 100


def test_altering_a_driver_after_a_step_leaves_that_step_alone():
    values, leads = predictable(400), predictable(400, seed=1)

    def forecasts(driver_values):
        bench = driven().send(*as_ticks("D", driver_values), *as_ticks("A", values))
        return np.hstack([p.batch.forecasts for p in bench.learned if p.symbol == "A"])

    before, after = forecasts(leads), forecasts(np.r_[leads[:300], 2 * leads[300:]])
    np.testing.assert_array_equal(before[:, :300], after[:, :300])
    assert (before[:, 300] != after[:, 300]).all()
