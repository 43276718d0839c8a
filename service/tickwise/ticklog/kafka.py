"""The log as a Kafka topic: the writing side."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import (
    IncompatibleBrokerVersion,
    TopicAlreadyExistsError,
    UnknownError,
    UnsupportedVersionError,
    for_code,
)

from ..core.environment import Environment
from ..errors import Unavailable
from ..store.connection import Store
from .base import Entry
from .group_name import GroupName
from .kafka_client import client_options, start_admin, started, stop, within
from .kafka_consumer import KafkaConsumer

_SECONDS = 4.0
_BATCH_BYTES = 256 * 1024
# How brokers decline to give a producer an id. An outage is a timeout or a lost connection.
_NO_IDEMPOTENCE = (IncompatibleBrokerVersion, UnsupportedVersionError, UnknownError)

_logger = logging.getLogger("tickwise")


@cache  # once a process, though its API and its worker each have a producer
def _warn_of_repeats(servers: str | None) -> None:
    _logger.warning(
        "the broker offers no idempotent producer, so a retried write may be logged twice: "
        "give ticks a time and an id",
        extra={"servers": servers},
    )


class KafkaLog:
    kind = "kafka"

    def __init__(self, environment: Environment, store: Store | None = None) -> None:
        """Only a worker, which joins the group, needs the store."""
        self._store = store
        self._environment, self._topic = environment, environment.kafka_topic
        self._options = client_options(environment)
        self._producer: Any = None
        self._ends: dict[int, int] = {}  # after this process's latest writes
        self._connecting = asyncio.Lock()

    async def _connected(self) -> Any:
        if self._producer is None:
            async with within(_SECONDS), self._connecting:
                if self._producer is None:
                    await self._create_topic()
                    self._producer = await self._start_producer()
        return self._producer

    async def _start_producer(self) -> Any:
        """Each new producer asks for idempotence again, in case the refusal was a passing one."""
        try:
            return await started(self._new_producer(idempotent=True), _SECONDS)
        except Unavailable as error:
            if not isinstance(error.__context__, _NO_IDEMPOTENCE):
                raise
        producer = await started(self._new_producer(idempotent=False), _SECONDS)
        _warn_of_repeats(self._environment.kafka_servers)
        return producer

    def _new_producer(self, idempotent: bool) -> Any:
        return AIOKafkaProducer(
            **self._options,
            acks="all",
            enable_idempotence=idempotent,
            compression_type="lz4",
            max_batch_size=_BATCH_BYTES,
            max_request_size=16 * 2**20,
        )

    async def _create_topic(self) -> None:
        admin = AIOKafkaAdminClient(**self._options)
        try:
            await start_admin(admin, self._options)
            if self._topic in await admin.list_topics():
                return
            # The broker's clock, not a sender's, must decide retention and what is in the future.
            topic = NewTopic(
                self._topic,
                self._environment.kafka_partitions,
                min(len((await admin.describe_cluster())["brokers"]), 3),
                topic_configs={"message.timestamp.type": "LogAppendTime"},
            )
            code = (await admin.create_topics([topic])).topic_errors[0][1]
            if code and for_code(code) is not TopicAlreadyExistsError:
                cause = f"topic {self._topic} cannot be created: {for_code(code).__name__}"
                raise Unavailable("kafka", cause)
            _logger.info("created the topic", extra={"topic": self._topic})
        finally:
            await admin.close()

    async def partitions(self) -> int:
        producer = await self._connected()
        async with within(_SECONDS):
            return len(await producer.partitions_for(self._topic))

    async def append(self, entries: Mapping[int, Sequence[Entry]]) -> dict[int, int]:
        producer = await self._connected()
        sends = [self._send(producer, partition, some) for partition, some in entries.items()]
        try:
            async with within(_SECONDS):
                ends = await asyncio.gather(*sends)
        except Unavailable:
            # A producer that has failed may have lost its sequence, so the next write gets another.
            if self._producer is producer:
                self._producer = None
                await stop(producer, seconds=0.2)
            raise
        written = dict(zip(entries, ends, strict=True))
        self._ends.update(written)
        return written

    async def end(self, partition: int) -> int:
        return self._ends.get(partition, 0)

    async def _send(self, producer: Any, partition: int, entries: Sequence[Entry]) -> int:
        await producer.partitions_for(self._topic)
        end, index = 0, 0
        while index < len(entries):
            batch, first = producer.create_batch(), index
            while index < len(entries):
                key, record = entries[index]
                if batch.append(key=key.encode(), value=record, timestamp=None) is None:
                    break
                index += 1
            written = await (await producer.send_batch(batch, self._topic, partition=partition))
            end = written.offset + index - first
        return end

    async def check(self) -> None:
        producer = await self._connected()
        async with within(2):
            if not await producer.client.force_metadata_update():
                raise Unavailable("kafka", "no broker answers")

    async def join(self, alone: bool) -> KafkaConsumer:
        await self._connected()
        assert self._store is not None
        names = GroupName(self._environment, self._store)
        consumer = KafkaConsumer(self._environment, self._options, names)
        await consumer.start()
        return consumer

    async def close(self) -> None:
        if self._producer is not None:
            await stop(self._producer)
