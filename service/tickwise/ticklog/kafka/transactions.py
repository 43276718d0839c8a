"""Writes one partition's records to the forecast topic, on aiokafka's transactional producer.

Each transaction also commits the position in the log that its records reach. Opening a session
fences any earlier one and settles its last transaction, so the position read then is the truth.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from aiokafka import AIOKafkaProducer, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.partitioner import DefaultPartitioner
from aiokafka.structs import OffsetAndMetadata

from ...core.environment import Environment
from ...core.times import MILLISECOND
from ...errors import Unavailable
from .errors import raise_for
from .group_name import base_name
from .options import bootstrap_addresses, connection_options
from .own_loop import OwnLoop

_Result = TypeVar("_Result")
Record = tuple[bytes, bytes]  # a key and a value

_ANSWER_SECONDS = 8.0  # for each part of a transaction: aiokafka would retry for ever
_TRANSACTION_SECONDS = 60  # after which a broker aborts one, and readers go on
_BATCH_BYTES, _LEAST_BATCH_BYTES = 256 * 1024, 1024
# aiokafka runs LZ4 at a level that costs more than learning the steps does.
_CODECS = {"none": None, "lz4": "snappy"}
_MOST_KEYS = 200_000
_TOPIC_EXISTS = 36


class Produced(NamedTuple):
    """The steps of every record before `position` are in the topic.

    `epoch` rises when a partition goes on after a loss, since offsets may then be used again.
    """

    position: int
    epoch: int


class Transactions:
    """Its methods raise Unavailable. After that, the last write may or may not have been made."""

    def __init__(self, environment: Environment, partition: int) -> None:
        assert environment.forecast_topic
        self._environment, self.topic = environment, environment.forecast_topic
        self._source = TopicPartition(environment.kafka_topic, partition)
        self._group = f"{base_name(environment)}-to-{self.topic}"
        self._id, self._batch_bytes = f"{self._group}.{partition}", _BATCH_BYTES
        self._homes: dict[tuple[bytes, int], int] = {}
        self._loop: OwnLoop | None = None
        self._producer: Any = None

    async def open(self) -> Produced | None:
        self.close()
        self._loop = OwnLoop(f"forecasts-{self._source.partition}")
        return await self._run(self._open(self._loop))

    async def write(self, records: Sequence[Record], reached: Produced) -> None:
        await self._run(self._write(self._producer, records, reached))

    def close(self) -> None:
        if self._loop:
            self._loop.close()
        self._loop = self._producer = None

    async def _run(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        assert self._loop
        try:
            return await self._loop.run(work)
        except (errors.KafkaError, OSError, Unavailable) as error:
            self.close()
            raise Unavailable("kafka", self._explained(error)) from None

    def _explained(self, error: BaseException) -> str:
        while type(error) is errors.KafkaError and error.__cause__:
            error = error.__cause__
        if isinstance(error, errors.MessageSizeTooLargeError | errors.RecordListTooLargeError):
            self._batch_bytes = max(self._batch_bytes // 4, _LEAST_BATCH_BYTES)
        causes = {
            TimeoutError: f"the brokers did not take a transaction in {_ANSWER_SECONDS:g} s. Check "
            f"that {self.topic} and __transaction_state have enough replicas in sync",
            errors.ProducerFenced: f"another producer has the transactional id {self._id}",
            errors.TransactionalIdAuthorizationFailed: "the user needs Write on the transactional "
            f"id {self._id}",
            errors.GroupAuthorizationFailedError: f"the user needs Read on the group {self._group}",
            errors.TopicAuthorizationFailedError: f"the user needs Write on the topic {self.topic}",
            errors.MessageSizeTooLargeError: f"raise max.message.bytes on the topic {self.topic}",
        }
        return causes.get(type(error)) or getattr(error, "cause", None) or str(error)

    async def _open(self, loop: OwnLoop) -> Produced | None:
        environment = self._environment
        options = connection_options(environment) | {
            "bootstrap_servers": list(map(str, bootstrap_addresses(environment))),
            "request_timeout_ms": int(500 * _ANSWER_SECONDS),
            "retry_backoff_ms": 50,
        }
        codec = environment.kafka_compression
        producer = AIOKafkaProducer(
            **options,
            transactional_id=self._id,
            transaction_timeout_ms=1000 * _TRANSACTION_SECONDS,
            compression_type=_CODECS.get(codec, codec),
            max_batch_size=self._batch_bytes,
        )
        loop.at_close(producer.stop, producer.client.close)
        admin = AIOKafkaAdminClient(**options)
        loop.at_close(admin.close)
        async with asyncio.timeout(_ANSWER_SECONDS):
            await admin.start()
            await self._create_if_missing(admin)
            await producer.start()
            found = await self._committed(admin)
            await producer.partitions_for(self.topic)
        await admin.close()
        self._producer = producer
        return found

    async def _create_if_missing(self, admin: AIOKafkaAdminClient) -> None:
        """With the log's partitions and replicas: a broker's default is often one of each."""
        if self.topic in await admin.list_topics():
            return
        (log,) = await admin.describe_topics([self._source.topic])
        raise_for(log["error_code"], f"topic {self._source.topic}")
        replicas = min(len(each["replicas"]) for each in log["partitions"])
        configs = {"min.insync.replicas": "2" if replicas > 2 else "1"}
        topic = NewTopic(self.topic, len(log["partitions"]), replicas, topic_configs=configs)
        ((_, code, *remark),) = (await admin.create_topics([topic])).topic_errors
        if code == errors.TopicAuthorizationFailedError.errno:  # one that it may not use is hidden
            needed = f"the user needs Write on the topic {self.topic}, or Create if there is none"
            raise Unavailable("kafka", needed)
        if code != _TOPIC_EXISTS:
            raise_for(code, f"topic {self.topic} cannot be created", *remark)

    async def _committed(self, admin: AIOKafkaAdminClient) -> Produced | None:
        """aiokafka gives no partition, and no error, while the coordinator is not ready."""
        found = {}
        while True:
            with suppress(errors.CoordinatorNotAvailableError, errors.NotCoordinatorError):
                found = await admin.list_consumer_group_offsets(self._group, None, [self._source])
            if self._source in found:
                position, epoch = found[self._source]
                return Produced(position, int(epoch)) if (epoch or "").isdigit() else None
            await asyncio.sleep(0.1)

    async def _write(
        self, producer: AIOKafkaProducer, records: Sequence[Record], reached: Produced
    ) -> None:
        async with asyncio.timeout(_ANSWER_SECONDS):
            count = len(await producer.partitions_for(self.topic))
            await producer.begin_transaction()
        by_partition = defaultdict(list)
        for record in records:
            by_partition[self._home(record[0], count) if count > 1 else 0].append(record)
        # aiokafka commits a transaction even if one of its batches has failed, so all are awaited.
        await asyncio.gather(*(self._send(producer, *each) for each in by_partition.items()))
        async with asyncio.timeout(_ANSWER_SECONDS):
            offset = OffsetAndMetadata(reached.position, str(reached.epoch))
            await producer.send_offsets_to_transaction({self._source: offset}, self._group)
            await producer.commit_transaction()

    async def _send(
        self, producer: AIOKafkaProducer, partition: int, records: list[Record]
    ) -> None:
        async def send(batch: Any) -> None:
            async with asyncio.timeout(_ANSWER_SECONDS):
                await (await producer.send_batch(batch, self.topic, partition=partition))

        batch, now = producer.create_batch(), time.time_ns() // MILLISECOND
        for key, value in records:
            while batch.append(key=key, value=value, timestamp=now) is None:
                await send(batch)
                batch = producer.create_batch()
        batch.close()
        await send(batch)

    def _home(self, key: bytes, count: int) -> int:
        """Where Kafka's Java client would put the key."""
        if (home := self._homes.get((key, count))) is None:
            if len(self._homes) >= _MOST_KEYS:
                self._homes.clear()
            everywhere = list(range(count))
            home = self._homes[key, count] = DefaultPartitioner()(key, everywhere, everywhere)
        return home
