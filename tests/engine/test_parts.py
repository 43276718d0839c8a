"""Records that are too large for one message, among ticks, repeats and restarts."""

import numpy as np
import pytest

from support.engines import NOW, Bench
from support.series import as_ticks, predictable
from tickwise.core.times import SECOND
from tickwise.engine import gathering
from tickwise.formats.export import StreamExport
from tickwise.formats.parts import encode_in_parts
from tickwise.formats.records import Heartbeat, Import, Part, Settings, encode_control

LARGE = {"models": ["esn"], "esn": {"units": 100}}


@pytest.fixture(scope="module")
def imports():
    bench = Bench(defaults=LARGE)
    bench.send(*as_ticks("A", predictable(300)), *as_ticks("B", predictable(200, 1)))
    streams = bench.engine.streams
    return {symbol: Import(StreamExport(symbol, streams[symbol].save()).pack()) for symbol in "AB"}


def steps(bench):
    return {symbol: (s.generation, s.step) for symbol, s in bench.engine.streams.items()}


def stored_parts(bench):
    return [name for name in bench.save() if name.startswith("part:")]


def test_a_small_record_stays_whole_and_no_part_outgrows_64_kib():
    small = Settings({"max_streams": 5})
    assert encode_in_parts(small) == [encode_control(small)]
    awkward = {f"{n}" + '"\\é€' * 15: {"lags": 2} for n in range(1000)}
    parts = encode_in_parts(Settings({"streams": awkward}))
    assert len(parts) > 3
    assert max(map(len, parts)) < 61_000
    assert Bench().send(*parts).engine.config.streams == awkward


def test_parts_among_ticks_and_other_parts_do_what_whole_records_do(imports):
    queues = [encode_in_parts(imports[s]) for s in "AB"]
    last_parts = {queue[-1]: imports[s] for queue, s in zip(queues, "AB", strict=True)}
    queues.append(as_ticks("A", predictable(12, 2), NOW - 100))
    turns = np.random.default_rng(0).permutation(np.repeat([0, 1, 2], list(map(len, queues))))
    records = [queues[turn].pop(0) for turn in turns]
    unsplit = [r if isinstance(r, dict) else last_parts.get(r, Heartbeat()) for r in records]
    whole, batched, single = Bench().send(*unsplit), Bench().send(*records), Bench()
    for record in records:
        single.send(record).restart()
    assert steps(whole)["B"] == (1, 200)
    assert batched.save() == single.save()
    assert whole.save() | {"engine": b""} == single.save() | {"engine": b""}


def test_parts_that_the_log_repeats_import_once(imports):
    parts = encode_in_parts(imports["A"])
    bench = Bench().send(*parts[:2], *parts, parts[-1], *parts)
    assert (steps(bench), bench.rejects, stored_parts(bench)) == ({"A": (1, 300)}, [], [])


def test_an_abandoned_import_changes_nothing_and_is_dropped_in_time(imports):
    abandoned = encode_in_parts(imports["A"])
    bench = Bench().send(*as_ticks("A", [1, 2]), *abandoned[:-1])
    assert (steps(bench), len(stored_parts(bench))) == ({"A": (1, 2)}, len(abandoned) - 1)
    assert steps(bench.send(*encode_in_parts(imports["A"]))) == {"A": (2, 300)}
    bench.restart()
    bench.send(Heartbeat(), now=bench.engine.next_due() // SECOND)
    assert (stored_parts(bench), bench.engine.next_due()) == ([], None)
    assert "Send it again" in bench.send(abandoned[-1], now=NOW + 601).rejects[0].detail
    assert steps(bench) == {"A": (2, 300)}


@pytest.mark.parametrize("fault", ["missing", "damaged", "crowded out"])
def test_a_record_that_has_lost_a_part_is_refused_once(imports, monkeypatch, fault):
    parts, bench = encode_in_parts(imports["A"]), Bench()
    bench.send(parts[0], *parts[1:2] * (fault != "missing"))
    if fault == "damaged":
        name = stored_parts(bench)[0]
        bench.checkpoint[name] = bench.checkpoint[name][:-1]
        bench.restart()
    elif fault == "crowded out":
        monkeypatch.setattr(gathering, "MOST_BYTES", 100_000)
        bench.send(*encode_in_parts(imports["B"])[:2])
        assert len(stored_parts(bench)) == 2
    bench.send(*parts[2:])
    assert (steps(bench), bench.reasons()) == ({}, ["invalid"])
    assert "parts are missing" in bench.rejects[0].detail


def test_there_is_a_limit_to_unfinished_records():
    bench = Bench().send(*(Part(f"{n:x}", 0, 2, "{") for n in range(1000)))
    assert len(stored_parts(bench)) == gathering.MOST_RECORDS


@pytest.mark.parametrize(
    "part",
    [
        Part("a", 2, 2, ""),
        Part("a", 0, 10**9, ""),
        Part("a\tb", 0, 2, ""),
        Part("a", 0, 1, "{"),
        Part("a", 0, 1, "€"),
        Part("a", 0, 1, '{"symbol": "A", "value": 1}'),
    ],
)
def test_a_part_that_makes_no_sense_is_refused(part):
    bench = Bench().send(part)
    assert (bench.reasons(), steps(bench), stored_parts(bench)) == (["invalid"], {}, [])
