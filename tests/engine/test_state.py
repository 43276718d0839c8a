import struct
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from support.engines import Bench
from support.series import as_ticks, predictable
from tickwise.engine import Engine
from tickwise.errors import StateError
from tickwise.formats.records import Reset, Settings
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


def spoil_a_number(forecaster):
    forecaster.states["ensemble"].blend.regret[:] = np.inf


def break_a_model(forecaster):
    forecaster.refitters.members["tsk"] = None


@pytest.mark.parametrize(("models", "fail"), [("esn", spoil_a_number), ("tsk", break_a_model)])
def test_a_stream_that_fails_is_isolated_and_its_pool_goes_on(models, fail):
    ticks = [tick for row in zip(COLUMNS[0], COLUMNS[1], strict=True) for tick in row]
    bench = Bench(defaults={"models": [models]}).send(*ticks[:300])
    failing, other = (bench.engine.streams[symbol].forecaster for symbol in "AD")
    assert failing.pool is other.pool
    kept = bench.save()["stream:A"]
    fail(failing)
    bench.send(*ticks[300:]).restart()
    assert [(p.kind, p.symbol) for p in bench.engine.problems()] == [("isolated", "A")]
    assert bench.checkpoint["stream:A"] == kept
    assert len(bench.steps("A")) == 150
    assert bench.forecast("D") == Bench(defaults={"models": [models]}).send(*ticks).forecast("D")


@settings(max_examples=15)
@given(st.lists(st.booleans(), max_size=6))
def test_a_checkpoint_is_of_the_moment_it_began_though_the_streams_move_on(turns):
    bench, expected = Bench(**TABLES).send(*TICKS[:300]), Bench(**TABLES).send(*TICKS[:300]).save()
    later = iter([TICKS[300:301], [Reset("B")], TICKS[301:400], [Settings({})], [], []])
    checkpoint, taken = bench.engine.begin_checkpoint(), {}
    for takes_a_field in turns:
        if takes_a_field:
            taken |= dict(islice(checkpoint, 1))
        else:
            bench.send(*next(later))
    assert taken | dict(checkpoint) == expected


def test_a_checkpoint_holds_only_the_streams_that_changed():
    bench = Bench(**TABLES).send(*TICKS[:300], *as_ticks("C", [1]))
    bench.save()
    assert bench.send(*COLUMNS[2][100:]).engine.save().keys() == {"engine", "stream:B"}


def test_a_new_level_applies_in_place():
    narrow = Bench().send(*COLUMNS[1][:150], Settings({"defaults": {"level": 0.8}}))
    changed = narrow.send(*COLUMNS[1][150:]).forecast("A")
    usual = Bench().send(*COLUMNS[1]).forecast("A")
    assert (changed["level"], changed["forecast"]) == (0.8, usual["forecast"])
    assert usual["forecast"] != usual["last"]
    assert usual["lower"] < changed["lower"] < changed["upper"] < usual["upper"]
    assert narrow.engine.problems() == []


def test_the_latest_bounds_follow_a_new_level_at_once_and_through_a_restart():
    def widths(forecast):
        both = forecast, forecast["horizons"]["3"]
        return np.array([np.log(each["upper"] / each["lower"]) for each in both])

    bench = Bench(defaults={"horizons": [3]}).send(*COLUMNS[1][:150])
    before = bench.forecast("A")
    after = bench.send(Settings({"defaults": {"horizons": [3], "level": 0.999}})).forecast("A")
    assert (after["level"], after["forecast"]) == (0.999, before["forecast"])
    np.testing.assert_allclose(widths(after) / widths(before), norm.isf(0.0005) / norm.isf(0.025))
    assert after["lower"] < after["quantiles"]["0.01"] < after["quantiles"]["0.99"] < after["upper"]
    bench.restart()
    assert bench.forecast("A") == after


def test_other_settings_wait_for_a_reset_and_discard_nothing():
    bench = Bench().send(*COLUMNS[1][:150], Settings({"defaults": {"models": ["ridge"]}}))
    bench.restart()
    bench.send(*COLUMNS[1][150:], *COLUMNS[2])
    assert bench.forecast("A") == Bench().send(*COLUMNS[1]).forecast("A")
    assert list(bench.forecast("B")["models"]) == ["naive", "ridge"]
    (problem,) = bench.engine.problems()
    assert (problem.kind, problem.symbol) == ("settings", "A")
    assert "models" in problem.detail
