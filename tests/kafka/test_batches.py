"""Batches that only compaction or damage would make."""

import struct

import pytest
from aiokafka.record.util import calc_crc32c

from tickwise.errors import Unavailable
from tickwise.ticklog.kafka.batches import committed_batches, pack_batch

TRANSACTIONAL, CONTROL = 0x10, 0x20


def empty_batch(offset, attributes):
    body = struct.pack(">hiqqqhii", attributes, 0, 0, 0, 7, 0, -1, 0)
    return struct.pack(">qiibI", offset, len(body) + 9, 0, 2, calc_crc32c(body)) + body


def batch_of(offset, *values):
    data, count = pack_batch([("key", value) for value in values], 0, (-1, -1), -1)
    assert count == len(values)
    return struct.pack(">q", offset) + data[8:]


def read(data):
    return [(b.next_offset, [r.value for r in own]) for b, own in committed_batches(data, [])]


def test_an_empty_control_batch_only_uses_up_its_offset():
    data = batch_of(0, b"a") + empty_batch(1, TRANSACTIONAL | CONTROL) + batch_of(2, b"b", b"c")
    assert read(data) == [(1, [b"a"]), (2, []), (4, [b"b", b"c"])]


def test_a_batch_that_the_fetch_cut_short_is_left_for_the_next():
    assert read(batch_of(0, b"a") + batch_of(1, b"b")[:-3]) == [(1, [b"a"])]


def test_a_damaged_batch_is_an_error():
    data = bytearray(batch_of(0, b"a"))
    data[-1] ^= 1
    with pytest.raises(Unavailable, match="checksum"):
        read(bytes(data))
