"""Embedded `serve` puts off a checkpoint that would write far more than the ticks it saves."""

import time

import pytest

from support.series import as_ticks, predictable
from support.service import serve
from tickwise.sources.admin import Admin
from tickwise.worker.pace import CheckpointPace

MEGABYTE = 2**20


@pytest.mark.parametrize(
    ("spares_disk", "last_bytes", "records", "expected"),
    [
        (True, 10 * MEGABYTE, 1000, True),
        (False, 10 * MEGABYTE, 1000, False),
        (True, 10 * MEGABYTE, 50_000, False),
        (True, 100_000, 1, False),
    ],
)
def test_only_a_large_checkpoint_of_few_records_waits(spares_disk, last_bytes, records, expected):
    assert CheckpointPace(5, spares_disk).may_put_off(last_bytes, records) is expected


@pytest.mark.parametrize(("clock", "seconds"), [("monotonic", 151), ("process_time", 31)])
def test_the_wait_is_bounded_by_the_clock_and_by_the_work_done(monkeypatch, clock, seconds):
    pace, read = CheckpointPace(5, True), getattr(time, clock)
    monkeypatch.setattr(time, clock, lambda: read() + seconds)
    assert not pace.may_put_off(10 * MEGABYTE, 1)
    pace.begin(0)
    assert pace.may_put_off(10 * MEGABYTE, 1)


def test_an_export_ends_the_wait(tmp_path):
    series = [as_ticks(f"S{number}", predictable(101)) for number in range(100)]
    with serve(tmp_path) as service, Admin(service.url) as admin:
        service.learn([tick for own in series for tick in own[:-1]])
        assert not admin.await_checkpoint()
        service.learn([own[-1] for own in series])
        time.sleep(6)  # longer than the usual period
        [partition] = service.client.status().partitions
        assert partition.checkpoint == partition.published - len(series)
        assert not admin.await_checkpoint()
