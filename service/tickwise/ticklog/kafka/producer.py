"""Writes records to a topic's partitions: in order, once, and by a deadline or never again."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from functools import cache

from aiokafka.protocol.produce import ProduceRequest
from aiokafka.protocol.transaction import InitProducerIdRequest

from ...errors import Unavailable
from ..base import Entry
from .batches import pack_batch
from .brokers import Brokers, TopicPartition, by_partition, by_topic
from .errors import Refused, raise_for
from .options import Address

_SECONDS = 4.0
_RETRY_SECONDS = 0.1
_ALL_REPLICAS, _DENIED = -1, 31
_ANONYMOUS = -1, -1  # the id and epoch of a producer that is not idempotent
_LAST_EPOCH = 2**15 - 2
_NO_IDEMPOTENCE = ("UNSUPPORTED_VERSION", "UNKNOWN")  # how brokers decline to give an id
# The broker has forgotten this producer, as after a day's silence, and has not written the batch.
_FORGOTTEN = ("UNKNOWN_PRODUCER_ID", "OUT_OF_ORDER_SEQUENCE_NUMBER", "INVALID_PRODUCER_EPOCH")

_logger = logging.getLogger("tickwise")


@cache  # once a process, though its API and its worker each have a producer
def _warn_of_repeats() -> None:
    _logger.warning(
        "the broker offers no idempotent producer, so a retried write may be logged twice: "
        "give ticks a time and an id"
    )


@dataclass
class _Partition:
    """A broker knows a repeated batch by its producer and its sequence number."""

    producer: tuple[int, int] | None = None
    sequence: int = 0
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)


@dataclass
class _Write:
    entries: Sequence[Entry]
    written: int = 0
    batch: tuple[bytes, int] | None = None  # in flight, with how many entries it has
    end: int = 0


def _unfinished(writes: Mapping[TopicPartition, _Write]) -> dict[TopicPartition, _Write]:
    return {place: write for place, write in writes.items() if write.written < len(write.entries)}


class Producer:
    def __init__(self, brokers: Brokers, topic: str) -> None:
        self._brokers, self._topic = brokers, topic
        self._partitions: dict[TopicPartition, _Partition] = defaultdict(_Partition)
        self._last_error: Unavailable | None = None

    async def new_id(self) -> tuple[int, int]:
        """Brokers give one only to a user who may write."""
        try:
            _, answer = await self._brokers.ask_any(InitProducerIdRequest(None, 60_000))
            remark = "the user may write to no topic" if answer.error_code == _DENIED else None
            raise_for(answer.error_code, "a producer's id", remark)
        except Refused as error:
            if error.name not in _NO_IDEMPOTENCE:
                raise
            _warn_of_repeats()
            return _ANONYMOUS
        return answer.producer_id, answer.producer_epoch

    async def send(self, entries: Mapping[int, Sequence[Entry]]) -> dict[int, int]:
        """The offset after each partition's last record. Once this has raised, nothing is sent."""
        writes = {
            TopicPartition(self._topic, number): _Write(some) for number, some in entries.items()
        }
        try:
            async with asyncio.timeout(_SECONDS) as deadline, AsyncExitStack() as locks:
                for place in sorted(writes):
                    await locks.enter_async_context(self._partitions[place].lock)
                locks.callback(self._abandon, writes)
                await self._send_all(writes, deadline)
        except TimeoutError:
            raise Unavailable("kafka", self._why_late(writes)) from None
        return {place.partition: write.end for place, write in writes.items()}

    def _why_late(self, writes: Mapping[TopicPartition, _Write]) -> str:
        if self._last_error:
            return self._last_error.cause
        leaders = ", ".join(map(str, self._brokers.by_leader(_unfinished(writes))))
        return f"{leaders} did not confirm a write in {_SECONDS:g} s"

    def _abandon(self, writes: Mapping[TopicPartition, _Write]) -> None:
        """A batch that got no answer may be on its way still. A later epoch makes it void."""
        for place, write in writes.items():
            partition = self._partitions[place]
            if write.batch is not None and partition.producer is not None:
                number, epoch = partition.producer
                partition.producer = (number, epoch + 1) if 0 <= epoch < _LAST_EPOCH else None
                partition.sequence = 0

    async def _send_all(
        self, writes: Mapping[TopicPartition, _Write], deadline: asyncio.Timeout
    ) -> None:
        while left := _unfinished(writes):
            try:
                await self._send_batches(left)
                self._last_error = None
                deadline.reschedule(asyncio.get_running_loop().time() + _SECONDS)
            except Unavailable as error:
                self._last_error = error
                if isinstance(error, Refused) and not error.is_passing:
                    raise
                await asyncio.sleep(_RETRY_SECONDS)
                with suppress(Unavailable):
                    await self._brokers.refresh([self._topic])

    async def _send_batches(self, writes: Mapping[TopicPartition, _Write]) -> None:
        """The next batch of each partition."""
        led = self._brokers.by_leader(writes)
        if new := [each for p in writes if (each := self._partitions[p]).producer is None]:
            producer = await self.new_id()
            for each in new:
                each.producer, each.sequence = producer, 0
        sends = (self._send_to(leader, {p: writes[p] for p in led[leader]}) for leader in led)
        for error in await asyncio.gather(*sends, return_exceptions=True):
            if error:
                raise error

    async def _send_to(self, leader: Address, writes: Mapping[TopicPartition, _Write]) -> None:
        batches = by_topic((place, (self._batch(place, writes[place]),)) for place in writes)
        # The broker gives up on the replicas first, so that it can say why.
        request = ProduceRequest(None, _ALL_REPLICAS, int(500 * _SECONDS), batches)
        answer = await self._brokers.data_connection(leader).send(request, 0.75 * _SECONDS)
        refusal = None
        for place, (code, offset, *_) in by_partition(answer.topics).items():
            write, partition = writes[place], self._partitions[place]
            assert write.batch is not None
            if not code:
                count, write.batch = write.batch[1], None
                write.written, write.end = write.written + count, offset + count
                partition.sequence = (partition.sequence + count) % 2**31
                continue
            refusal = Refused(code, str(place))
            if refusal.name in _FORGOTTEN:
                partition.producer, write.batch, refusal.is_passing = None, None, True
        if refusal:
            raise refusal

    def _batch(self, place: TopicPartition, write: _Write) -> bytes:
        if write.batch is None:
            partition = self._partitions[place]
            assert partition.producer is not None
            sequence = -1 if partition.producer == _ANONYMOUS else partition.sequence
            write.batch = pack_batch(write.entries, write.written, partition.producer, sequence)
        return write.batch[0]
