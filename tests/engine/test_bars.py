import pytest

from support.engines import NOW, Bench
from tickwise.core.times import SECOND
from tickwise.formats.records import Heartbeat
from tickwise_models.inputs.registry import INTRABAR

MINUTE = NOW - NOW % 60


def bars(**more):
    return Bench(streams={"A": {"interval": "1m", **more}})


def tick(second, value, symbol="A"):
    return {"symbol": symbol, "time": MINUTE + second, "value": value}


def closes(bench):
    steps = bench.steps("A")
    return list(zip(steps["time"] // SECOND - MINUTE, steps["value"], strict=True))


def test_a_later_tick_closes_a_bar_at_its_end_and_empty_bars_are_skipped():
    ticks = [tick(1, 10), tick(59, 11), tick(60, 12), tick(300, 13)]
    assert closes(bars().send(*ticks, now=MINUTE + 300)) == [(60, 11), (120, 12)]


def test_a_heartbeat_closes_a_bar_only_once_it_is_over():
    bench = bars().send(tick(10, 10), now=MINUTE + 10).send(Heartbeat(), now=MINUTE + 60)
    assert bench.snapshot("A") is None
    bench.restart()
    assert closes(bench.send(Heartbeat(), now=MINUTE + 62)) == [(60, 10)]
    assert bench.send(tick(59, 11), now=MINUTE + 63).reasons() == ["late"]


def test_a_delayed_feeds_bar_is_not_cut_short():
    bench = bars().send(tick(10, 10), now=MINUTE + 910).send(Heartbeat(), now=MINUTE + 940)
    bench.send(tick(50, 11), now=MINUTE + 950).send(Heartbeat(), now=MINUTE + 962)
    assert closes(bench) == [(60, 11)]


def test_the_last_bar_of_old_history_closes_when_the_ticks_pause():
    later = MINUTE + 10**6
    bench = bars().send(tick(10, 10), now=later).send(Heartbeat(), now=later + 1)
    assert bench.snapshot("A") is None
    assert closes(bench.send(Heartbeat(), now=later + 5)) == [(60, 10)]


def test_drivers_are_read_as_of_the_bars_end():
    ticks = [tick(5, 1), tick(50, 20, "D"), tick(61, 30, "D"), tick(62, 2)]
    bench = bars(drivers=["D"]).send(*ticks, now=MINUTE + 62)
    assert bench.forecast("A")["drivers"]["D"]["value"] == 20


@pytest.mark.parametrize("stated", [{}, {"high": 10, "low": 10}], ids=["ticks", "no range"])
def test_the_movement_within_a_bar_is_measured_across_a_restart(stated):
    bench = bars().send(tick(1, 10) | stated, tick(2, 13) | stated, now=MINUTE + 2)
    bench.restart()
    bench.send(*(tick(*each) | stated for each in [(3, 9), (61, 50), (121, 9)]), now=MINUTE + 121)
    assert bench.steps("A")["realised"].tolist() == [5, 0]  # moves of 3 and 4; then one tick
    assert INTRABAR in bench.engine.streams["A"].forecaster.pool.inputs.added
