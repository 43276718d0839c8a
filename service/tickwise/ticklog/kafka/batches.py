"""Kafka's record batches: making them, and reading those that a consumer should see."""

import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from aiokafka.errors import CorruptRecordException, KafkaError
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords

from ...core.times import MILLISECOND
from ...errors import Unavailable
from ..base import Entry

BATCH_BYTES = 256 * 1024  # before compression

_FORMAT = 2
_CODECS = {
    "none": DefaultRecordBatch.CODEC_NONE,
    "gzip": DefaultRecordBatch.CODEC_GZIP,
    "snappy": DefaultRecordBatch.CODEC_SNAPPY,
    "lz4": DefaultRecordBatch.CODEC_LZ4,
    "zstd": DefaultRecordBatch.CODEC_ZSTD,
}


def pack_batch(
    entries: Sequence[Entry],
    start: int,
    producer: tuple[int, int],
    sequence: int,
    most_bytes: int = BATCH_BYTES,
    compression: str = "lz4",
) -> tuple[bytes, int]:
    """A batch of the entries from `start`, and how many fit. `producer` is an id and an epoch."""
    builder = DefaultRecordBatchBuilder(
        _FORMAT, _CODECS[compression], False, *producer, sequence, most_bytes
    )
    count, now, append, no_headers = 0, time.time_ns() // MILLISECOND, builder.append, list[Any]()
    for key, record in islice(entries, start, None):
        if append(count, now, key.encode(), record, no_headers) is None:
            break
        count += 1
    return bytes(builder.build()), count


def read_committed(
    data: bytes, aborted: Iterable[tuple[int, int]], start: int
) -> tuple[list[Any], int, int]:
    """The records from `start`, the offset after them, and how many markers and aborted records.

    `aborted` has the producer and the first offset of each aborted transaction.
    """
    records: list[Any] = []
    read_to, skipped = start, 0
    try:
        for batch, own in _batches(data, aborted):
            if own is None:
                skipped += max(batch.next_offset - max(batch.base_offset, start), 0)
            elif own and own[0].offset < start:
                records += [record for record in own if record.offset >= start]
            else:
                records += own
            read_to = max(read_to, batch.next_offset)
    except KafkaError as error:
        if read_to == start:  # otherwise the next fetch begins with the damaged batch
            reason = "; ".join(map(str, error.args)) or type(error).__name__
            cause = f"the batch at offset {start} cannot be read: {reason}"
            raise Unavailable("kafka", cause) from None
    return records, read_to, skipped


def _batches(
    data: bytes, aborted: Iterable[tuple[int, int]]
) -> Iterator[tuple[Any, list[Any] | None]]:
    """Each whole batch, with its records, or with None if it is a marker or was aborted."""
    starts = sorted(((first, producer) for producer, first in aborted), reverse=True)
    aborting: set[int] = set()
    batches = MemoryRecords(data)
    while batches.has_next():
        batch = batches.next_batch()
        if not batch.validate_crc():
            raise CorruptRecordException("it does not match its checksum")
        while starts and starts[-1][0] < batch.next_offset:
            aborting.add(starts.pop()[1])
        if batch.is_control_batch:
            # Compaction can leave a control batch empty.
            if any(ControlRecord.parse(marker.key) == ABORT_MARKER for marker in batch):
                aborting.discard(batch.producer_id)
            yield batch, None
        elif batch.is_transactional and batch.producer_id in aborting:
            yield batch, None
        else:
            yield batch, list(batch)
