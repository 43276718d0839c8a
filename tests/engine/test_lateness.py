"""`lateness`: ticks are held by the log's clock, and learned in time order."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import Raw

from support.engines import NOW, Bench
from support.series import predictable
from tickwise.core.times import SECOND
from tickwise.engine import holding
from tickwise.formats.records import Adjust, Copy, Heartbeat, Reset, Settings


def tick(time, value=1, symbol="A", **more):
    return {"symbol": symbol, "time": NOW + time, "value": value, **more}


def held(lateness="2s", **tables):
    return Bench(defaults={"lateness": lateness}, **tables)


def values(bench, symbol="A"):
    return [v for p in bench.learned if p.symbol == symbol for v in p.batch.steps["value"].tolist()]


def two_venues(bench, count=2000):
    """Fifty ticks a second, of which a third take 40 ms longer to arrive."""
    random, prices = np.random.default_rng(0), predictable(count)
    times = random.uniform(0.005, 0.035, count).cumsum().round(4)
    arrivals = times + 0.04 * (random.random(count) < 1 / 3)
    for i in arrivals.argsort().tolist():
        bench.send(tick(times.item(i), prices.item(i)), now=NOW + arrivals[i])
    bench.send(Heartbeat(), now=NOW + 100)
    return prices.tolist()


def test_the_lateness_that_the_problem_suggests_loses_nothing():
    two_venues(plain := Bench())
    (problem,) = plain.engine.losses()
    assert plain.reasons().count("late") > 400
    assert (problem.kind, problem.symbol) == ("refused", "A")
    assert 'Set lateness = "100ms"' in problem.detail
    bench = held("100ms")
    assert two_venues(bench) == values(bench)
    assert (bench.reasons(), bench.engine.losses()) == ([], [])


def test_only_the_logs_clock_releases_a_tick_and_a_restart_keeps_it():
    bench = held().send(tick(0, 2), tick(-1, 1)).send(Heartbeat(), now=NOW + 1.999)
    bench.restart()
    assert (values(bench), bench.engine.next_due()) == ([], (NOW + 2) * SECOND)
    assert values(bench.send(tick(2, symbol="B"), now=NOW + 2)) == [1, 2]
    bench.send(tick(-1), now=NOW + 3).send(Heartbeat(), now=NOW + 5)
    assert (bench.reasons(), bench.engine.next_due()) == (["late"], None)


def test_a_retry_while_it_is_held_is_a_duplicate():
    bench = held().send(tick(0, id=1), tick(0, id=1)).send(Heartbeat(), now=NOW + 2)
    assert (values(bench), bench.reasons()) == ([1], ["duplicate"])


def test_a_tick_from_the_future_takes_none_with_it():
    bench = held().send(tick(10**6)).send(tick(1, 2), now=NOW + 1).send(tick(0, 1), now=NOW + 2.5)
    assert values(bench.send(Heartbeat(), now=NOW + 9)) == [1, 2]
    assert bench.reasons() == ["future"]


def test_a_drivers_earlier_tick_is_seen_though_it_came_later():
    bench = held(streams={"A": {"drivers": ["D"]}})
    bench.send(tick(0)).send(
        tick(0.5, 30, "D"), tick(-0.5, 20, "D"), tick(-1, 10, "D"), now=NOW + 1
    )
    assert bench.send(Heartbeat(), now=NOW + 2).forecast("A")["drivers"]["D"]["value"] == 20
    assert bench.send(Heartbeat(), now=NOW + 3).engine.drivers["D"].values == [10, 20, 30]
    assert [copy.value for _, copy in bench.to_copy] == [30, 20, 10]


def test_a_bar_waits_for_its_held_ticks():
    start = -(NOW % 60)
    bench = held("5s", streams={"A": {"interval": "1m"}})
    bench.send(tick(start + 1, 1), now=NOW + start + 1)
    for second in range(2, 80):
        arriving = [tick(start + 59, 2)] if second == 63 else [Heartbeat()]
        bench.send(*arriving, now=NOW + start + second)
    assert (values(bench), bench.reasons()) == ([2], [])


@pytest.mark.parametrize("record", [Reset("A"), Adjust("A", 2, "x"), Settings({})])
def test_held_ticks_are_learned_before_what_followed_them_in_the_log(record):
    bench = held().send(tick(0, 2), tick(-1, 1), record)
    assert (bench.engine.shared.steps, len(bench.engine.state.held)) == (2, 0)


def test_a_control_record_that_is_refused_loses_no_held_tick():
    bench = held().send(tick(0)).send(tick(1, 2), now=NOW + 1)
    bench.send(Settings({"no such": 1}), now=NOW + 2).send(Heartbeat(), now=NOW + 3)
    assert (values(bench), bench.reasons()) == ([1, 2], ["invalid"])


def test_the_buffer_is_bounded_and_loses_nothing(monkeypatch):
    monkeypatch.setattr(holding, "MOST_OF_A_SYMBOL", 50)
    monkeypatch.setattr(holding, "MOST_IN_ALL", 120)
    bench, sizes = held("1h"), []
    for step in range(1500):
        symbols = "A" if step < 500 else "ABC"
        bench.send(*(tick(step / 100, step + 1, s, note="x" * 2000) for s in symbols))
        sizes.append(len(bench.engine.state.held))
    assert (max(sizes[:500]), max(sizes)) == (50, 120)
    assert len(bench.save()["engine"]) < 20_000
    assert values(bench.send(Heartbeat(), now=NOW + 3600)) == list(range(1, 1501))


TABLES = {
    "streams": {
        "A": {"drivers": ["D", "C"], "lateness": "2s"},
        "B": {"interval": "3s", "lateness": "1s", "session": "22:13-22:14"},
        "C": {"interval": "2s", "candles": True, "drivers": ["D"]},
        "D": {"lateness": "2s"},
    }
}
TICK = st.fixed_dictionaries(
    {"symbol": st.sampled_from("AABCCDE"), "value": st.sampled_from([1, 2, 3, 0, "x"])},
    optional={
        "time": st.integers(NOW - 6, NOW + 6) | st.just(NOW + 50),
        "id": st.sampled_from(["1", "2", "file:1"]),
        "closed": st.sampled_from([True, False, "?"]),
    },
)
CONTROL = st.sampled_from([Reset("A"), Heartbeat(), Adjust("D", 2, "a"), Adjust("C", 0.5, "b")])
CONTROL |= st.builds(
    Copy,
    st.sampled_from("DE").map(lambda s: Raw(json.dumps(tick(0, 4, s)))),
    st.just(1),
    st.integers(0, 3),
)


@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(st.one_of(TICK, TICK, TICK, CONTROL), st.sampled_from([0, 0, 1])), max_size=40
    )
)
def test_neither_batching_nor_restarts_change_anything(timed):
    records = [record for record, _ in timed]
    times = (NOW + np.cumsum([gap for _, gap in timed])).tolist()
    whole, single = Bench(**TABLES).send(*records, now=times), Bench(**TABLES)
    for number, (record, now) in enumerate(zip(records, times, strict=True)):
        single.send(record, now=now)
        if number % 7 == 6:
            single.restart()
    assert whole.rejects == single.rejects
    assert whole.to_copy == single.to_copy
    assert whole.save() == single.save()
