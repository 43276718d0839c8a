"""Batches that only compaction or damage would make."""

import struct

import pytest
from aiokafka.record.util import calc_crc32c

from tickwise.errors import Unavailable
from tickwise.ticklog.kafka.batches import pack_batch, read_committed

TRANSACTIONAL, CONTROL = 0x10, 0x20


def empty_batch(offset, attributes):
    body = struct.pack(">hiqqqhii", attributes, 0, 0, 0, 7, 0, -1, 0)
    return struct.pack(">qiibI", offset, len(body) + 9, 0, 2, calc_crc32c(body)) + body


def batch_of(offset, *values):
    data, count = pack_batch([("key", value) for value in values], 0, (-1, -1), -1)
    assert count == len(values)
    return struct.pack(">q", offset) + data[8:]


def read(data, start=0):
    records, read_to, skipped = read_committed(data, [], start)
    return [record.value for record in records], read_to, skipped


def test_an_empty_control_batch_only_uses_up_its_offset():
    data = batch_of(0, b"a") + empty_batch(1, TRANSACTIONAL | CONTROL) + batch_of(2, b"b", b"c")
    assert read(data) == ([b"a", b"b", b"c"], 4, 1)
    assert read(data, start=3) == ([b"c"], 4, 0)


def test_what_compaction_took_is_not_counted_as_skipped():
    assert read(empty_batch(0, TRANSACTIONAL) + batch_of(5, b"a")) == ([b"a"], 6, 0)


def test_a_batch_that_the_fetch_cut_short_is_left_for_the_next():
    assert read(batch_of(0, b"a") + batch_of(1, b"b")[:-3]) == ([b"a"], 1, 0)


def test_a_damaged_batch_is_an_error_once_those_before_it_are_read():
    damaged = bytearray(batch_of(1, b"b"))
    damaged[-1] ^= 1
    assert read(batch_of(0, b"a") + damaged) == ([b"a"], 1, 0)
    with pytest.raises(Unavailable, match=r"offset 1 .* checksum"):
        read(bytes(damaged), start=1)
