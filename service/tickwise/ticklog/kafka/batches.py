"""Kafka's record batches: making them, and reading those that a consumer should see."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from aiokafka.errors import KafkaError
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords

from ...errors import Unavailable
from ..base import Entry

_BATCH_BYTES = 256 * 1024
_FORMAT = 2


def pack_batch(
    entries: Sequence[Entry], start: int, producer: tuple[int, int], sequence: int
) -> tuple[bytes, int]:
    """A batch of the entries from `start`, and how many fit. `producer` is an id and an epoch."""
    builder = DefaultRecordBatchBuilder(
        _FORMAT, DefaultRecordBatch.CODEC_LZ4, False, *producer, sequence, _BATCH_BYTES
    )
    count = 0
    while start + count < len(entries):
        key, record = entries[start + count]
        if builder.append(count, None, key.encode(), record, []) is None:
            break
        count += 1
    return bytes(builder.build()), count


def committed_batches(
    data: bytes, aborted: Iterable[tuple[int, int]]
) -> Iterator[tuple[Any, list[Any]]]:
    """Each whole batch, with its records. A marker or an aborted transaction has none.

    `aborted` has the producer and the first offset of each such transaction.
    """
    starts = sorted(((first, producer) for producer, first in aborted), reverse=True)
    aborting: set[int] = set()
    batches = MemoryRecords(data)
    try:
        while batches.has_next():
            batch = batches.next_batch()
            if not batch.validate_crc():
                raise Unavailable("kafka", "a batch does not match its checksum")
            while starts and starts[-1][0] < batch.next_offset:
                aborting.add(starts.pop()[1])
            if batch.is_control_batch:
                # Compaction can leave a control batch empty.
                if any(ControlRecord.parse(marker.key) == ABORT_MARKER for marker in batch):
                    aborting.discard(batch.producer_id)
                yield batch, []
            elif batch.is_transactional and batch.producer_id in aborting:
                yield batch, []
            else:
                yield batch, list(batch)
    except KafkaError as error:
        raise Unavailable("kafka", f"a batch cannot be read: {error}") from None
