"""The log as a Kafka topic: the reading side."""

import asyncio
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import (
    CommitFailedError,
    IllegalStateError,
    KafkaError,
    OffsetOutOfRangeError,
)

from ..environment import Environment
from ..errors import Unavailable
from ..times import MILLISECOND
from .base import Message, OutOfRange
from .kafka_client import started, stop, within

_POLL_RECORDS = 20_000


class KafkaConsumer(ConsumerRebalanceListener):  # type: ignore[misc]
    """aiokafka runs rebalance callbacks beside the caller's work, and only logs their errors.

    So they do nothing here but pause and count. The worker notices the count, and acts itself.
    """

    def __init__(self, environment: Environment, options: dict[str, Any]) -> None:
        self._topic = environment.kafka_topic
        self._session = environment.kafka_session_seconds
        session_ms = int(self._session * 1000)
        self._options = options | {
            "group_id": environment.kafka_group or f"tickwise-{self._topic}",
            "enable_auto_commit": False,
            "auto_offset_reset": "none",
            "isolation_level": "read_committed",
            "session_timeout_ms": session_ms,
            "heartbeat_interval_ms": min(session_ms // 4, 1000),
            "fetch_max_wait_ms": 200,
        }
        self._client: Any = None
        self._broken = False
        self._joining_since: float | None = None
        self.assignment: tuple[int, frozenset[int]] = (0, frozenset())

    async def start(self) -> None:
        self._client = await started(AIOKafkaConsumer(**self._options), self._session)
        self._client.subscribe([self._topic], listener=self)
        self._broken, self._joining_since = False, time.monotonic()

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        """Work in hand may finish: the store refuses it once another worker has taken over."""
        self._joining_since = self._joining_since or time.monotonic()

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self._client.pause(*assigned)
        for place in assigned:
            self._client.seek(place, 0)  # or aiokafka would look for a committed offset
        self.assignment = (self.assignment[0] + 1, frozenset(p.partition for p in assigned))
        self._joining_since = None

    def _place(self, partition: int) -> TopicPartition:
        return TopicPartition(self._topic, partition)

    async def poll(self, seconds: float) -> dict[int, list[Message]]:
        """aiokafka never recovers if its group task dies, so a failed client is replaced."""
        if self._broken:
            await stop(self._client)
            await self.start()
        try:
            async with asyncio.timeout(seconds + 1):  # in a rebalance it would wait for ever
                found = await self._client.getmany(
                    timeout_ms=seconds * 1000, max_records=_POLL_RECORDS
                )
        except TimeoutError:
            found = {}
        except OffsetOutOfRangeError as error:
            raise OutOfRange([place.partition for place in error.args[0]]) from None
        except KafkaError as error:
            self._broken = True
            raise Unavailable("kafka", error) from None
        if self._joining_since and time.monotonic() - self._joining_since > 3 * self._session:
            self._broken = True
            raise Unavailable("kafka", "the consumer group is not forming")
        return {
            place.partition: [
                (r.offset, (r.timestamp or 0) * MILLISECOND, r.value or b"") for r in records
            ]
            for place, records in found.items()
        }

    def seek(self, partition: int, offset: int) -> None:
        with suppress(IllegalStateError):  # a rebalance has just taken it away
            self._client.seek(self._place(partition), offset)
            self._client.resume(self._place(partition))

    def pause(self, partition: int) -> None:
        with suppress(IllegalStateError):
            self._client.pause(self._place(partition))

    def end(self, partition: int) -> int | None:
        place = self._place(partition)
        return self._client.highwater(place) if place in self._client.assignment() else None

    async def start_of(self, partition: int) -> int:
        place = self._place(partition)
        async with within(5):
            return int((await self._client.beginning_offsets([place]))[place])

    async def commit(self, positions: Mapping[int, int]) -> bool:
        offsets = {self._place(partition): offset for partition, offset in positions.items()}
        async with within(2):
            try:
                await self._client.commit(offsets)
            except (CommitFailedError, IllegalStateError):
                return False
        return True

    async def confirm(self, partition: int, checkpoint: int) -> bool:
        """The broker refuses a commit from a member that has missed a rebalance."""
        return await self.commit({partition: checkpoint})

    async def close(self) -> None:
        await stop(self._client)
