"""Streams that end, by `expire_after` or by a reset that has a condition."""

import weakref

import numpy as np
import pytest

import tickwise
from support.engines import NOW, Bench
from support.markets import daily
from support.series import as_ticks, predictable
from tickwise import ConfigError
from tickwise.core.config import new_config
from tickwise.core.times import SECOND
from tickwise.formats.export import StreamExport
from tickwise.formats.records import Expire, Heartbeat, Import, Reset, Settings

HOUR = {"expire_after": "1h"}


def test_a_stream_is_forgotten_by_the_logs_clock_whatever_its_ticks_times():
    bench = Bench(defaults=HOUR, streams={"KEPT": {"expire_after": "never"}})
    bench.send(*(tick for symbol in ("A", "B", "KEPT") for tick in as_ticks(symbol, [1, 2])))
    bench.send(as_ticks("B", [1])[0], now=NOW + 10).restart()  # it is refused, but is no silence
    assert not bench.engine.has_expired((NOW + 3599) * SECOND)
    assert bench.engine.has_expired((NOW + 3600) * SECOND)
    assert set(bench.send(Expire(), now=NOW + 3599).engine.streams) == {"A", "B", "KEPT"}
    assert set(bench.send(Expire(), now=NOW + 3600).engine.streams) == {"B", "KEPT"}
    assert {name for name in bench.save() if ":" in name} == {"stream:B", "stream:KEPT"}
    stream = bench.send(*as_ticks("A", [1]), now=NOW + 3601).engine.streams["A"]
    assert (stream.generation, stream.step, bench.engine.shared.expired) == (2, 1, 1)


def test_a_tick_before_the_record_keeps_a_stream_that_was_due():
    bench = Bench(defaults=HOUR).send(*as_ticks("A", [1, 2, 3])[:2])
    bench.send(as_ticks("A", [1, 2, 3])[2], Expire(), now=NOW + 9000)
    assert bench.engine.streams["A"].step == 3


def test_it_first_learns_its_open_bar_and_its_held_ticks():
    tables = {"BARS": {"interval": "1d"}, "HELD": {"lateness": "1h"}}
    bench = Bench(defaults={"expire_after": "1m"}, streams=tables)
    bench.send({"symbol": "BARS", "value": 1}, {"symbol": "HELD", "value": 1})
    bench.send({"symbol": "HELD", "value": 2}, now=NOW + 3000).send(Expire(), now=NOW + 4000)
    assert set(bench.engine.streams) == {"BARS", "HELD"}
    bench.send(Heartbeat(), now=NOW + 99_000).send(Expire(), now=NOW + 99_000)
    assert (len(bench.steps("BARS")), len(bench.steps("HELD")), bench.engine.streams) == (1, 2, {})


def test_a_slow_driver_goes_on_driving_after_its_own_stream_has_expired():
    def run(**table):
        bench = Bench(streams={"A": {"drivers": ["D"]}, "D": table})
        bench.send(*as_ticks("D", [5, 6]), *ticks[:60])
        return bench.send(Expire(), *ticks[60:], now=NOW + 4000)

    ticks = as_ticks("A", predictable(100))
    expiring, staying = run(**HOUR), run()
    assert set(expiring.engine.streams) == {"A"}
    assert expiring.forecast("A") == staying.forecast("A")
    assert expiring.forecast("A")["drivers"]["D"]["value"] == 6


def test_a_setting_that_comes_later_counts_the_silence_before_it_but_an_import_does_not():
    bench = Bench().send(*as_ticks("A", [1, 2]), *as_ticks("B", [1, 2]))
    backup = Import(StreamExport("B", bench.engine.streams["B"].save()).pack())
    bench.send(Settings({"defaults": HOUR}), backup, Expire(), now=NOW + 4000)
    assert set(bench.engine.streams) == {"B"}


def test_the_silence_of_a_stream_from_a_release_starts_when_it_is_first_looked_at():
    bench = Bench(defaults=HOUR).send(*as_ticks("A", [1, 2]))
    bench.engine.state.table.heard[:] = 0
    bench.send(Expire(), now=NOW + 9000).restart()
    assert set(bench.send(Expire(), now=NOW + 12_599).engine.streams) == {"A"}
    assert bench.send(Expire(), now=NOW + 12_600).engine.streams == {}


@pytest.mark.parametrize("seed", range(3))
def test_batching_and_restarts_change_nothing(seed):
    random, records = np.random.default_rng(seed), []
    for n in range(600):
        symbol = f"S{random.integers(n // 3, n // 3 + 8)}"
        tick = {"symbol": symbol, "value": float(random.uniform(1, 2))}
        records.append(Expire() if random.random() < 0.05 else tick)
    times = (NOW + np.arange(600) // 4).tolist()
    tables = {"max_streams": 14, "defaults": {"expire_after": "3s"}}
    whole, pieces, start = Bench(**tables).send(*records, now=times), Bench(**tables), 0
    while start < 600:
        stop = start + int(random.integers(1, 60))
        pieces.send(*records[start:stop], now=times[start:stop]).restart()
        start = stop
    assert whole.engine.shared.expired > 100
    assert "too_many_streams" in whole.reasons()
    assert pieces.save() == whole.save()


def test_a_reset_for_silence_spares_a_stream_that_has_ticked_since():
    bench = Bench().send(*as_ticks("A", [1])).send(*as_ticks("B", [1]), now=NOW + 5)
    bench.send(*(Reset(symbol, heard_by=NOW * SECOND) for symbol in "ABC"), now=NOW + 6)
    assert set(bench.engine.streams) == {"B"}


def test_a_backtest_has_no_clock_by_which_to_expire():
    series = daily(np.random.default_rng(0).normal(0, 0.01, 100))
    assert len(tickwise.backtest(series, config={"defaults": HOUR}).forecasts) == len(series)


@pytest.mark.parametrize("given", ["0s", "soon", 7, ""])
def test_a_bad_expiry_is_refused(given):
    with pytest.raises(ConfigError, match=r"defaults\.expire_after"):
        new_config({"defaults": {"expire_after": given}})


def test_the_memory_of_expired_streams_goes_back_though_others_share_their_pool():
    own_pool = {"esn": {"units": 11}}
    bench = Bench(defaults=own_pool, streams={"OPT*": HOUR}).send(
        *as_ticks("A", predictable(60))[:30]
    )
    bench.send(*({"symbol": f"OPT{number}", "value": 1} for number in range(700)))
    slab = weakref.ref(bench.engine.streams["A"].forecaster.pool.blocks._free[-1].base)
    bench.send(Expire(), now=NOW + 3600)
    assert slab() is not None
    bench.engine.state.give_back_memory()
    assert slab() is None
    bench.send(*as_ticks("A", predictable(60))[30:], *as_ticks("B", predictable(60)))
    assert bench.steps("A").tobytes() == bench.steps("B").tobytes()
