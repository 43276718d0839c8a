"""Streams that are reset leave nothing behind, but for a generation that never goes back."""

import gc
import weakref

from support.engines import Bench
from support.series import as_ticks, predictable
from tickwise.formats.records import Reset


def come_and_go(bench, numbers):
    """Return a weak reference to each one's pool."""
    pools = []
    for number in numbers:
        symbol = f"S{number:03}"
        bench.send({"symbol": symbol, "value": 1, "inputs": {f"own {number}": 1}})
        pools.append(weakref.ref(bench.engine.streams[symbol].forecaster.pool))
        bench.send(Reset(symbol))
    return pools


def test_300_streams_with_their_own_inputs_leave_no_pool_and_no_growing_checkpoint():
    ticks, bench = as_ticks("stays", predictable(100)), Bench()
    pools = come_and_go(bench, range(1))
    pools += come_and_go(bench.send(*ticks[:50]), range(1, 150))
    halfway = len(bench.save()["engine"])
    pools += come_and_go(bench, range(150, 300))
    gc.collect()
    assert (len(bench.engine.state.pools), sum(pool() is not None for pool in pools)) == (1, 0)
    assert len(bench.save()["engine"]) <= halfway + 8  # its counts take more bytes
    assert bench.send(*ticks[50:]).forecast("stays") == Bench().send(*ticks).forecast("stays")


def test_a_stream_goes_on_alike_when_an_earlier_pool_is_dropped():
    ticks = as_ticks("stays", predictable(100))
    bench = Bench().send({"symbol": "goes", "value": 1, "inputs": {"own": 1}}).send(*ticks[:50])
    bench.send(*ticks[50:60], Reset("goes")).send(*ticks[60:])
    assert bench.forecast("stays") == Bench().send(*ticks).forecast("stays")


def test_a_symbol_returns_with_a_higher_generation_however_long_ago_it_was_reset():
    def visit(symbol):
        return {"symbol": symbol, "value": 1}, Reset(symbol)

    records = [*visit("old") * 7, *(r for n in range(150) for r in visit(f"S{n}"))]
    records += [{"symbol": symbol, "value": 1} for symbol in ("old", "S0", "S99")]
    whole, single = Bench().send(*records), Bench()
    for number, record in enumerate(records):
        single.send(record)
        if number % 50 == 0:
            single.restart()
    generations = {symbol: stream.generation for symbol, stream in whole.engine.streams.items()}
    assert generations == {"old": 8, "S0": 8, "S99": 2}
    assert whole.save() == single.save()
