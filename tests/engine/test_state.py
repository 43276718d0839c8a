import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.engines import Bench
from support.series import as_ticks, predictable
from tickwise.engine import Engine
from tickwise.errors import StateError
from tickwise.formats.records import Settings
from tickwise.views.explanation import describe_explanation

TABLES = {"streams": {"A": {"drivers": ["D"]}, "B": {"interval": "3s", "drivers": ["D", "A"]}}}
COLUMNS = [as_ticks(name, predictable(200, seed), ids=True) for seed, name in enumerate("DAB")]
TICKS = [tick for row in zip(*COLUMNS, strict=True) for tick in row]


@settings(max_examples=15)
@given(st.dictionaries(st.integers(1, len(TICKS)), st.booleans(), max_size=12))
def test_batching_and_restarts_change_no_byte(cuts):
    whole, pieces, start = Bench(**TABLES).send(*TICKS), Bench(**TABLES), 0
    for end, restarts in sorted((cuts | {len(TICKS): False}).items()):
        pieces.send(*TICKS[start:end])
        start = end
        if restarts:
            pieces.restart()
    assert pieces.save() == whole.save()
    for symbol in "DAB":
        assert pieces.steps(symbol).tobytes() == whole.steps(symbol).tobytes()


def test_reading_changes_nothing():
    bench = Bench(**TABLES).send(*TICKS)
    before = bench.engine.streams["A"].save()
    for _ in range(100):
        describe_explanation(bench.snapshot("A"))
    assert bench.engine.streams["A"].save() == before


def newer(data):
    return data[:4] + struct.pack("<H", 99) + data[6:]


@pytest.mark.parametrize(
    ("damage", "words"), [(lambda data: data[:-9], "truncated"), (newer, "newer release")]
)
def test_an_unreadable_stream_is_isolated_and_its_bytes_are_kept(damage, words):
    bench = Bench(**TABLES).send(*TICKS[:300])
    damaged = bench.checkpoint["stream:A"] = damage(bench.save()["stream:A"])
    bench.restart()
    bench.send(*TICKS[300:]).restart()
    (problem,) = bench.engine.problems()
    assert (problem.kind, problem.symbol) == ("isolated", "A")
    assert words in problem.detail
    assert bench.checkpoint["stream:A"] == damaged
    assert set(bench.reasons()) == {"isolated"}
    assert bench.forecast("B") == Bench(**TABLES).send(*TICKS).forecast("B")


def test_an_unreadable_partition_is_refused():
    fields = Bench().save()
    with pytest.raises(StateError, match="newer release"):
        Engine.load(fields | {"engine": newer(fields["engine"])})


def test_a_stream_that_fails_is_isolated_with_its_last_checkpoint():
    bench = Bench(**TABLES).send(*TICKS[:300])
    kept = bench.save()["stream:A"]
    bench.engine.streams["A"]._forecaster.models["esn"] = None
    bench.send(*TICKS[300:]).restart()
    assert [(p.kind, p.symbol) for p in bench.engine.problems()] == [("isolated", "A")]
    assert bench.checkpoint["stream:A"] == kept
    assert bench.forecast("D")["step"] == 200


def test_a_new_level_applies_in_place():
    narrow = Bench().send(*COLUMNS[1][:150], Settings({"defaults": {"level": 0.8}}))
    changed = narrow.send(*COLUMNS[1][150:]).forecast("A")
    usual = Bench().send(*COLUMNS[1]).forecast("A")
    assert (changed["level"], changed["forecast"]) == (0.8, usual["forecast"])
    assert usual["lower"] < changed["lower"] < changed["upper"] < usual["upper"]
    assert narrow.engine.problems() == []


def test_other_settings_wait_for_a_reset_and_discard_nothing():
    bench = Bench().send(*COLUMNS[1][:150], Settings({"defaults": {"models": ["ridge"]}}))
    bench.restart()
    bench.send(*COLUMNS[1][150:], *COLUMNS[2])
    assert bench.forecast("A") == Bench().send(*COLUMNS[1]).forecast("A")
    assert list(bench.forecast("B")["models"]) == ["naive", "ridge"]
    (problem,) = bench.engine.problems()
    assert (problem.kind, problem.symbol) == ("settings", "A")
    assert "models" in problem.detail
