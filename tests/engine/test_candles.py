import pytest

from support.engines import NOW, Bench
from tickwise.core.times import SECOND
from tickwise.formats.records import Heartbeat
from tickwise_models.inputs.market import VOLUME

MINUTE = NOW - NOW % 60
CANDLES = {"interval": "1m", "candles": True}


def candle(second, value, symbol="A", **more):
    return {"symbol": symbol, "time": MINUTE + second, "value": value, **more}


def closes(bench):
    steps = [row for part in bench.learned if part.symbol == "A" for row in part.batch.steps]
    return [(row["time"] // SECOND - MINUTE, row["value"]) for row in steps]


@pytest.fixture
def bench():
    return Bench(streams={"A": CANDLES})


def test_finished_candles_are_steps_as_they_arrive(bench):
    for count in range(1, 4):
        bench.send(candle(60 * count - 60, count), now=MINUTE + 60 * count + 0.2)
        assert closes(bench)[count - 1 :] == [(60 * count, count)]


@pytest.mark.parametrize("delay", [0, 900, 10**7])
@pytest.mark.parametrize("more", [{}, {"id": 7}, {"closed": False}])
def test_a_forming_candle_keeps_its_last_revision(bench, delay, more):
    for number, value in enumerate([1, 2, 3, 2, 1, 5]):
        now = MINUTE + delay + number / 2
        bench.send(Heartbeat(), candle(0, value, **more), now=now).restart()
    assert closes(bench) == []
    assert closes(bench.send(Heartbeat(), now=MINUTE + delay + 63)) == [(60, 5)]
    assert bench.reasons() == []


def test_closed_finishes_a_candle_and_the_next_finishes_one_that_is_forming(bench):
    bench.send(candle(0, 1), candle(0, 1, closed=True), now=MINUTE + 59)
    assert closes(bench) == [(60, 1)]
    bench.send(candle(60, 2, closed=False), candle(120, 3, closed="true"), now=MINUTE + 180)
    assert closes(bench) == [(60, 1), (120, 2), (180, 3)]


def test_a_poller_that_sends_its_last_candles_again_loses_nothing(bench):
    for latest in range(20, 60):
        window = [candle(60 * n, n + 1) for n in range(latest - 20, latest)]
        bench.send(*window, now=MINUTE + 60 * latest + 1)
    assert closes(bench) == [(60 * n, n) for n in range(1, 60)]
    assert (set(bench.reasons()), bench.engine.losses()) == ({"duplicate"}, [])


def test_a_delayed_feed_that_revises_is_waited_for_once_it_has_shown_that(bench):
    for second in range(0, 180, 10):
        bench.send(Heartbeat(), candle(second // 60 * 60, second + 1), now=MINUTE + 900 + second)
    assert closes(bench.send(Heartbeat(), now=MINUTE + 1100)) == [(60, 1), (120, 111), (180, 171)]
    assert bench.reasons() == ["late"] * 5


def test_without_the_setting_the_problem_names_it():
    bench = Bench().send(*(candle(0, value, id=7) for value in range(1, 7)))
    assert "set candles = true" in bench.engine.losses()[0].detail


def test_a_candle_drives_only_from_its_end():
    bench = Bench(streams={"A": {"drivers": ["D"]}, "D": CANDLES})
    bench.send(candle(0, 10, "D", id=1), candle(0, 20, "D", id=1), candle(59, 1), now=MINUTE + 59)
    assert bench.forecast("A")["drivers"]["D"]["status"] == "missing"
    assert bench.send(candle(60, 1), now=MINUTE + 60).forecast("A")["drivers"]["D"]["value"] == 20


def test_daily_candles_of_another_zone_survive_a_change_of_the_clocks():
    days = ["2021-03-13T00:00-05:00", "2021-03-14T00:00-05:00", "2021-03-15T00:00-04:00"]
    bench = Bench(defaults={"interval": "1d", "candles": True})
    bench.send(*({"symbol": "A", "time": day, "value": 1, "closed": True} for day in days))
    assert (len(bench.steps("A")), bench.reasons()) == (3, [])


@pytest.mark.parametrize("revised", [{"volume": 9}, {"inputs": {"trades": 4}}])
def test_a_candle_that_is_revised_in_volume_alone_is_a_revision(bench, revised):
    first = candle(0, 1, volume=5, inputs={"trades": 3})
    bench.send(first, first | revised, first | revised, now=MINUTE + 30)
    bars = bench.engine.streams["A"].bars
    assert {"volume": bars.market[VOLUME], "inputs": bars.inputs}.items() >= revised.items()
    assert bench.reasons() == ["duplicate"]


def test_a_finished_candle_with_another_volume_is_a_lost_revision_and_no_retry(bench):
    bench.send(*(candle(0, 1, volume=volume) for volume in (5, 5, 9)), now=MINUTE + 61)
    assert bench.reasons() == ["duplicate", "late"]
    assert bench.engine.streams["A"].bars.is_revised
