"""Holding, ids, bars and drivers go by columns. Here each is compared with a plain loop."""

import math
import random
from itertools import pairwise

import numpy as np
import pytest

from support.engines import NOW, Bench
from tickwise.core.calendar import Calendar
from tickwise.core.times import SECOND
from tickwise.engine.bar_ticks import BarTick
from tickwise.engine.bars import Bars
from tickwise.formats.records import Heartbeat
from tickwise_models.inputs.market import MARKET_FIELDS, SIDES

seeds = pytest.mark.parametrize("seed", range(3))


def send_in_pieces(bench, ticks, seed, nows=None):
    """Some pieces are long, some are one tick, and some are followed by a restart."""
    chance, nows = random.Random(seed), nows or [NOW] * len(ticks)
    cuts = chance.sample(range(1, len(ticks) - 1), 8)
    for start, stop in pairwise(sorted({0, *cuts, *(cut + 1 for cut in cuts[:3]), len(ticks)})):
        bench.send(*ticks[start:stop], now=nows[start:stop])
        if chance.random() < 0.3:
            bench.restart()
    return bench


@seeds
def test_ticks_are_let_go_as_a_search_of_all_that_are_held_would(seed):
    chance, waits = random.Random(seed), {"A": 1, "B": 3, "C": 20}
    nows = (NOW + np.cumsum([chance.choice([0, 0, 0.25]) for _ in range(3000)])).tolist()
    ticks = [
        {"symbol": chance.choice("ABC"), "time": now - chance.randrange(12) / 4, "value": 1 + row}
        for row, now in enumerate(nows)
    ]
    held, going = [], []
    for tick, now in zip([*ticks, None], [*nows, math.inf], strict=True):
        while held and (first := min(held))[0] <= now:
            taken = [each for each in held if each[3] == first[3] and each[1:3] <= first[1:3]]
            going += sorted(each[1:] for each in taken)
            held = [each for each in held if each not in taken]
        if tick:
            held.append((now + waits[tick["symbol"]], tick["time"], tick["value"], tick["symbol"]))

    bench = Bench(streams={symbol: {"lateness": f"{wait}s"} for symbol, wait in waits.items()})
    send_in_pieces(bench, ticks, seed, nows).send(Heartbeat(), now=nows[-1] + 20)
    latest, learned, late = {}, {symbol: [] for symbol in waits}, []
    for time, value, symbol in going:
        (late if time < latest.get(symbol, 0) else learned[symbol]).append(value)
        latest[symbol] = max(time, latest.get(symbol, 0))
    assert {symbol: bench.steps(symbol)["value"].tolist() for symbol in waits} == learned
    assert late
    assert [reject.offset + 1 for reject in bench.rejects] == late


@seeds
def test_a_tick_is_a_duplicate_just_when_its_time_and_id_were_learned(seed):
    chance, ticks, time = random.Random(seed), [], 1
    for row in range(1500):
        time += chance.choice([0, 0, 1])
        tick = {"symbol": chance.choice("AB"), "time": time, "value": 1, "id": f"é\0{row}"}
        odd = [tick | {"time": max(time - 9, 1)}, tick | {"id": None}, *ticks[-2:], *ticks[-50:-49]]
        ticks.append(chance.choice(odd) if chance.random() < 0.004 * (1 + 10 * seed) else tick)
    seen, latest, expected = set(), {}, []
    for row, tick in enumerate(ticks):
        symbol, time, key = tick["symbol"], tick["time"], tuple(tick.values())
        if key in seen or time < latest.get(symbol, 0):
            expected.append((row, "duplicate" if key in seen else "late"))
        else:
            latest[symbol] = time
            seen |= {key} if tick["id"] else set()
    bench = send_in_pieces(Bench(), ticks, seed)
    assert expected
    assert [(reject.offset, reject.reason) for reject in bench.rejects] == expected


@seeds
def test_a_run_of_ticks_makes_the_bar_that_each_in_turn_would(seed):
    chance, ticks = random.Random(seed), []
    for row in range(1200):
        value = round(chance.gauss(100, 1), 2)
        extras = [
            {"bid": value - 0.5, "ask": value + 0.5, "bid_size": row},
            {"volume": chance.random(), "side": chance.choice(["buy", "sell", None])},
            {"high": value + 1, "low": value - 2, "inputs": {chance.choice("xy"): row}},
            {},
        ]
        bad = [
            {"bid": value + 1, "ask": value - 1},
            {"bid": 103.0},
            {"bid": 1, "ask": 2 * value - 1},
        ]
        extra = chance.choice(bad if chance.random() < 0.03 * seed else extras)
        ticks.append({"symbol": "A", "time": 1 + row // 3, "value": value} | extra)
    bars, expected = Bars(10 * SECOND), []
    for tick in ticks:
        if bars.end is not None and tick["time"] * SECOND >= bars.end:
            expected.append(bars.take())
        given = tick | {"side": SIDES.get(tick.get("side"))}
        market = np.array([given.get(name) for name in MARKET_FIELDS], float).tolist()
        prices = (tick.get(name, tick["value"]) for name in ("value", "high", "low"))
        one = BarTick(tick["time"] * SECOND, *prices, NOW * SECOND, market, tick.get("inputs"))
        bars.add(one, Calendar(), True)

    bench = send_in_pieces(Bench(defaults={"interval": "10s"}), ticks, seed)
    steps = bench.steps("A")[["time", "realised"]].tolist()
    assert steps == [(bar.end, bar.realised) for bar in expected]
    markets = np.concatenate([part.batch.market for part in bench.learned])
    np.testing.assert_array_equal(markets[:, 2:], [bar.market[2:] for bar in expected])
    made = bench.engine.streams["A"].bars
    assert (made.close, made.high, made.low, made.due) == (
        bars.close,
        bars.high,
        bars.low,
        bars.due,
    )
    assert (made.inputs, made.sided) == (bars.inputs, bars.sided)


@seeds
def test_each_step_reads_the_last_value_in_the_log_that_was_known_by_its_time(seed):
    chance, times = random.Random(seed), dict.fromkeys("ABDE", 10)
    streams = {"A": {"drivers": ["D", "E"]}, "B": {"drivers": ["E"]}, "E": {"max_age": "4s"}}
    bench, given, offset = Bench(streams=streams), {"D": [], "E": []}, 0
    statuses = set()
    for _ in range(60):
        ticks, expected = [], {}
        for _ in range(chance.choice([1, 30])):
            symbol, offset = chance.choice("ABDE"), offset + 1
            time = times[symbol] = max(times[symbol], offset // 4 + chance.randrange(-8, 8))
            ticks.append({"symbol": symbol, "time": time, "value": offset})
            if symbol in given:
                ticks[-1]["known_at"] = known = time + chance.choice([0, 0, 5])
                given[symbol].append((known, offset))
                continue
            expected[symbol] = []
            for driver in streams[symbol]["drivers"]:
                known, value = [(None, None), *(g for g in given[driver] if g[0] <= time)][-1]
                is_stale = value and driver == "E" and time - known > 4
                status = "stale" if is_stale else "ok" if value else "missing"
                expected[symbol].append((driver, status, value))
                statuses.add(status)
        bench.send(*ticks)
        assert {s: [r[:3] for r in bench.engine.streams[s].readings] for s in expected} == expected
    assert statuses >= {"ok", "stale"}
