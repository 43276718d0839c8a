import math

import pytest

from support.engines import NOW, Bench
from support.series import as_ticks, predictable
from tickwise.core.times import SECOND
from tickwise.errors import StateError
from tickwise.formats.records import Feed, Reset


def tick(time, value=1.0, **more):
    return {"symbol": "A", "time": time, "value": value, **more}


def test_an_older_tick_is_late_but_an_equal_time_is_normal():
    bench = Bench().send(tick(1), tick(3), tick(2), tick(3))
    assert (bench.steps("A")["time"] // SECOND).tolist() == [1, 3, 3]
    assert bench.reasons() == ["late"]
    assert "1970-01-01T00:00:03Z" in bench.rejects[0].detail


def test_a_retried_batch_with_ids_is_all_duplicates_even_after_a_restart():
    ticks = [tick(i // 3, id=i) for i in range(300)]
    bench = Bench().send(*ticks)
    bench.restart()
    bench.send(*ticks, tick(99, id="new"), tick(5, id="straggler"))
    assert bench.reasons() == ["duplicate"] * 300 + ["late"]
    assert bench.forecast("A")["step"] == 301


def test_file_rows_are_duplicates_only_within_what_was_fed():
    def rows(*times):
        return [Feed("A"), *(tick(time, id="file:1") for time in times)]

    bench = Bench().send(*rows(1, 2, 3), *rows(7, 8), *rows(2, 3, 5, 7, 9))
    assert bench.reasons() == ["duplicate", "duplicate", "late", "duplicate"]


def test_values_with_no_logarithm_are_refused_and_the_stream_goes_on():
    bench = Bench().send(tick(1, 5), tick(9, 0), tick(9, -1), tick(9, math.nan), tick(2, 6))
    assert bench.reasons() == ["not_positive", "not_positive", "invalid"]
    assert bench.steps("A")["value"].tolist() == [5, 6]


def test_the_difference_transform_takes_any_sign():
    bench = Bench(defaults={"transform": "difference"}).send(tick(1, 0), tick(2, -1))
    assert bench.steps("A")["change"].tolist() == [0, -1]


def test_a_tick_from_the_future_does_not_make_the_next_ones_late():
    bench = Bench().send(tick(NOW), tick("2099-01-01T00:00:00Z"), tick(NOW + 61), tick(NOW + 59))
    assert bench.reasons() == ["future", "future"]
    assert bench.forecast("A")["step"] == 2


def test_a_tick_with_no_time_takes_the_logs():
    assert Bench().send({"symbol": "A", "value": 1}).steps("A")["time"] == [NOW * SECOND]


def test_bad_messages_are_counted_kept_and_skipped():
    bad = [b"{bad", b"", b"\xff\xfe\x00", b"[1]", b"[" * 100_000, b'{"tickwise":1,"record":{}}']
    bench = Bench().send(tick(1), *bad, tick(2))
    assert bench.engine.shared.rejected == {"invalid": len(bad)}
    assert [reject.message for reject in bench.rejects[:3]] == ["{bad", "", "\\xff\\xfe\x00"]
    assert bench.forecast("A")["step"] == 2


def test_a_record_from_a_newer_release_is_not_skipped():
    with pytest.raises(StateError, match="newer release"):
        Bench().send(b'{"tickwise":99,"record":{"kind":"unheard of"}}')


def test_streams_are_capped_until_one_is_reset():
    bench = Bench(max_streams=1).send(tick(1), *as_ticks("B", [1]))
    assert bench.reasons() == ["too_many_streams"]
    assert bench.send(Reset("A"), *as_ticks("B", [1])).forecast("B")["step"] == 1


def test_a_reset_starts_a_new_generation_from_nothing():
    ticks = as_ticks("A", predictable(200))
    fresh = Bench().send(*ticks).forecast("A")
    bench = Bench().send(*ticks, Reset("A"))
    bench.restart()
    assert bench.send(*ticks).forecast("A") == fresh | {"generation": 2}
