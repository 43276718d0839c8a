"""The log as a Kafka topic: the reading side."""

import asyncio
import logging
import time
from collections.abc import Collection, Mapping
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from ..core.environment import Environment
from ..core.times import LATEST, MILLISECOND
from ..errors import Unavailable
from ..formats.batches import Message
from .base import OutOfRange
from .group_name import GroupName
from .kafka_client import started, stop, within

_POLL_RECORDS = 20_000
_LAST_STAMP = LATEST // MILLISECOND  # a producer may stamp a record with anything

_logger = logging.getLogger("tickwise")


def _uncopied(value: bytes) -> bytes:
    """As a consumer's deserializer, it asks for records just as the parser gives them."""
    return value


def _hand_over(records: Any, place: TopicPartition, record: Any) -> Any:
    is_ours = records._value_deserializer is _uncopied
    return record if is_ours else _copy_record(records, place, record)


# aiokafka copies each record into a dataclass, for 6% of a live tick's time, and has no option not
# to. Other consumers in the process still get their copies, and so would this one if the method
# were renamed.
_copy_record: Any = getattr(PartitionRecords, "_consumer_record", None)
PartitionRecords._consumer_record = _hand_over


class KafkaConsumer(ConsumerRebalanceListener):  # type: ignore[misc]
    """aiokafka runs rebalance callbacks beside the caller's work, and only logs their errors.

    So they do nothing here but pause and count. The worker notices the count, and acts itself.
    """

    def __init__(self, environment: Environment, options: dict[str, Any], names: GroupName) -> None:
        self._topic = environment.kafka_topic
        self._session = environment.kafka_session_seconds
        session_ms = int(self._session * 1000)
        self._options = options | {
            "enable_auto_commit": False,
            "auto_offset_reset": "none",
            "isolation_level": "read_committed",
            "session_timeout_ms": session_ms,
            "rebalance_timeout_ms": session_ms // 2,  # the callbacks take no time
            "heartbeat_interval_ms": min(session_ms // 4, 1000),
            "fetch_max_wait_ms": 200,
            "value_deserializer": _uncopied,
        }
        self._client: Any = None
        self._broken, self._commit_error = False, ""
        self._committing: asyncio.Task[bool] | None = None
        self._names, self._group, self._checked_at = names, "", 0.0
        self._joining_since: float | None = None
        self._doubted_since: float | None = None  # it seems to be out of the group
        self.assignment: tuple[int, frozenset[int]] = (0, frozenset())

    async def start(self) -> None:
        self._group = await self._names.current()
        client = AIOKafkaConsumer(**self._options, group_id=self._group)
        self._client = await started(client, self._session)
        self._client.subscribe([self._topic], listener=self)
        self._broken, self._joining_since, self._committing = False, time.monotonic(), None

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        """Work in hand may finish: the store refuses it once another worker has taken over."""
        self._joining_since = self._joining_since or time.monotonic()

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self._client.pause(*assigned)
        for place in assigned:
            self._client.seek(place, 0)  # or aiokafka would look for a committed offset
        self.assignment = (self.assignment[0] + 1, frozenset(p.partition for p in assigned))
        self._joining_since = self._doubted_since = None

    async def _keep_membership(self) -> None:
        """aiokafka never recovers if its group task dies, so a failed client is replaced."""
        now = time.monotonic()
        if now - self._checked_at > 0.5:
            if self._joining_since and now - self._joining_since > self._session / 2 + 2.5:
                await self._give_up_on_group()
            # A member that a restarted broker has forgotten may never be told to rejoin.
            if self._doubted_since and now - self._doubted_since > self._session / 2:
                self._broken |= not self._joining_since
                self._doubted_since = None
            self._broken |= await self._names.current() != self._group
            self._checked_at = now
        if self._broken:
            await stop(self._client, 0.5)
            await self.start()

    async def _give_up_on_group(self) -> None:
        self._broken, self._joining_since = True, None
        async with within(2):
            await self._client.topics()  # raises if it is the broker that is down
        _logger.warning("the consumer group is not forming", extra={"group": self._group})
        await self._names.move_on()

    def _place(self, partition: int) -> TopicPartition:
        return TopicPartition(self._topic, partition)

    async def poll(self, seconds: float) -> dict[int, list[Message]]:
        await self._keep_membership()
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
        return {
            place.partition: [
                (
                    r.offset,
                    t * MILLISECOND if 0 <= (t := r.timestamp or 0) <= _LAST_STAMP else 0,
                    r.value or b"",
                )
                for r in records
            ]
            for place, records in found.items()
        }

    def _holds(self, partition: int) -> bool:
        """A rebalance may have taken it away since the worker last looked."""
        return self._place(partition) in self._client.assignment()

    def seek(self, partition: int, offset: int) -> None:
        if self._holds(partition):
            self._client.seek(self._place(partition), offset)
            self._client.resume(self._place(partition))

    def pause(self, partition: int) -> None:
        if self._holds(partition):
            self._client.pause(self._place(partition))

    def end(self, partition: int) -> int | None:
        return self._client.highwater(self._place(partition)) if self._holds(partition) else None

    async def start_of(self, partition: int) -> int:
        await self._keep_membership()
        place = self._place(partition)
        try:
            async with within(5):
                return int((await self._client.beginning_offsets([place]))[place])
        except Unavailable:
            self._broken = True  # after a broker's restart, this client may never get an answer
            raise

    async def commit(self, positions: Mapping[int, int]) -> bool:
        """A commit can wait out a rebalance, and cancelling one orphans aiokafka's task."""
        busy = self._committing is not None and not self._committing.done()
        if busy or not all(map(self._holds, positions)):
            return False
        self._committing = asyncio.create_task(self._commit(positions))
        await asyncio.wait([self._committing], timeout=0.5)
        return self._committing.done() and self._committing.result()

    async def _commit(self, positions: Mapping[int, int]) -> bool:
        try:
            await self._client.commit({self._place(p): offset for p, offset in positions.items()})
        except KafkaError as error:
            if (kind := type(error).__name__) != self._commit_error:
                _logger.warning(
                    f"offsets were not committed: {error}", extra={"group": self._group}
                )
            self._commit_error = kind
            return False
        self._commit_error = ""
        return True

    async def confirm(self, partition: int, checkpoint: int) -> bool:
        """The broker refuses a commit from a member that has missed a rebalance."""
        if await self._names.current() == self._group and await self.commit(
            {partition: checkpoint}
        ):
            self._doubted_since = None
            return True
        self._doubted_since = self._doubted_since or time.monotonic()
        return False

    async def close(self) -> None:
        await stop(self._client)
