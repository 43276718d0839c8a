"""A worker's membership of the consumer group, which only decides who has which partition."""

import asyncio
import logging
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener
from aiokafka.conn import CloseReason
from aiokafka.errors import KafkaError

from ...core.environment import Environment
from ...core.retries import OutageLog
from ...errors import Unavailable
from .brokers import Brokers, TopicPartition
from .coordinator import Coordinator
from .group_name import GroupName

_CHECK_SECONDS = 0.5
_METADATA_MILLISECONDS = 5000  # how soon added partitions are noticed

_logger = logging.getLogger("tickwise")


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """It looks after itself in a task, so that a coordinator's trouble does not stop the reading.

    That is safe: the store refuses a worker's writes once another has taken its partition.
    aiokafka's consumer is the member, with all its partitions paused. It only logs the errors of
    rebalance callbacks, so they do nothing but count. The worker notices, and acts itself.
    """

    def __init__(self, environment: Environment, brokers: Brokers, names: GroupName) -> None:
        self._topic, self._session = environment.kafka_topic, environment.kafka_session_seconds
        self._brokers, self._names, self._group = brokers, names, ""
        self._client: Any = None
        self._committing: asyncio.Task[bool] | None = None
        self._joining_since: float | None = None
        self._doubted_since: float | None = None  # it seems to be out of the group
        self._first_seen: WeakKeyDictionary[Any, float] = WeakKeyDictionary()  # its connections
        self._outages = OutageLog()
        self.assignment: tuple[int, frozenset[int]] = (0, frozenset())
        self._is_closed = False
        self._keeping = asyncio.create_task(self._keep())

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        self._joining_since = self._joining_since or time.monotonic()

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self._client.pause(*assigned)
        for place in assigned:
            self._client.seek(place, 0)  # or aiokafka would look for a committed offset
        self.assignment = (self.assignment[0] + 1, frozenset(p.partition for p in assigned))
        self._joining_since = self._doubted_since = None
        self._outages.end()

    def raise_if_failed(self) -> None:
        if self._keeping.done():
            self._keeping.result()

    async def _keep(self) -> None:
        """aiokafka never recovers if its group task dies, so a failed client is replaced."""
        while not self._is_closed:
            try:
                await self._start_client()
                while not self._is_closed and await self._is_sound():
                    self._renew_logins()
                    await asyncio.sleep(_CHECK_SECONDS)
            except Unavailable as error:
                self._outages.note(error)
            except (KafkaError, OSError) as error:
                cause = str(error) or "the coordinator does not answer"
                self._outages.note(Unavailable("kafka", f"group {self._group}: {cause}"))
            await self._stop_client(0.5)
            await asyncio.sleep(_CHECK_SECONDS)

    async def _start_client(self) -> None:
        self._group, session = await self._names.current(), int(1000 * self._session)
        self._coordinator = Coordinator(self._brokers, self._group)
        # aiokafka would try the addresses one by one, and wait out each that is silent.
        address = await self._brokers.refresh([self._topic])
        self._brokers.partitions(self._topic)  # it would also create a topic that is missing
        self._client = AIOKafkaConsumer(
            **self._brokers.options,
            bootstrap_servers=str(address),
            group_id=self._group,
            enable_auto_commit=False,
            auto_offset_reset="none",
            session_timeout_ms=session,
            rebalance_timeout_ms=session // 2,  # the callbacks take no time
            request_timeout_ms=session // 2 + 2000,  # a join is answered when the rebalance ends
            heartbeat_interval_ms=min(session // 4, 1000),
            metadata_max_age_ms=_METADATA_MILLISECONDS,
            consumer_timeout_ms=session,
        )
        await self._client.start()
        self._client.subscribe([self._topic], listener=self)
        self._joining_since, self._doubted_since = time.monotonic(), None

    async def _is_sound(self) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(_CHECK_SECONDS):  # in a rebalance it would wait for ever
                await self._client.getmany()  # it raises what the group task has met
        now = time.monotonic()
        if self._joining_since:
            if now - self._joining_since > self._session / 2 + 2.5:
                return await self._wait_for_group(now - self._joining_since)
        # A member that a restarted broker has forgotten may never be told to rejoin.
        elif self._doubted_since and now - self._doubted_since > self._session / 2:
            return False
        with suppress(Unavailable):
            return await self._names.current() == self._group
        return True

    def _renew_logins(self) -> None:
        """aiokafka would use a connection until the broker cut it, but remakes an idle one."""
        now, seconds = time.monotonic(), self._brokers.login_seconds
        for connection in list(self._client._client._conns.values()):
            age = now - self._first_seen.setdefault(connection, now) + 2 * _CHECK_SECONDS
            if age > seconds / 2 and not connection._requests:
                connection.close(CloseReason.IDLE_DROP)

    async def _wait_for_group(self, waited: float) -> bool:
        """Say why it has not formed, and return whether this client should go on trying."""
        try:
            await self._coordinator.committed([TopicPartition(self._topic, 0)])
        except Unavailable as error:
            self._outages.note(error)
        else:
            self._outages.note(Unavailable("kafka", f"group {self._group} has not formed yet"))
            if self._names.may_move:
                _logger.warning("moving to a new consumer group", extra={"group": self._group})
                await self._names.move_on()
                return False
        return waited < 3 * self._session  # it knows only brokers that may all have moved

    async def commit(self, positions: Mapping[int, int]) -> bool:
        """Whether the coordinator took them from this member, within half a second.

        aiokafka's own commit would wait out a rebalance, and cannot be cancelled cleanly.
        """
        is_busy = self._committing is not None and not self._committing.done()
        member = self._client and self._client._coordinator
        if is_busy or not member or member.generation < 0 or self._joining_since:
            return False
        if not positions.keys() <= self.assignment[1]:
            return False
        offsets = {
            TopicPartition(self._topic, number): (at, "") for number, at in positions.items()
        }
        task = self._brokers.spawn(self._commit(offsets, member.generation, member.member_id))
        self._committing = task
        await asyncio.wait([task], timeout=0.5)
        return task.done() and not task.cancelled() and task.result()

    async def _commit(
        self, offsets: Mapping[TopicPartition, tuple[int, str]], generation: int, member: str
    ) -> bool:
        try:
            await self._coordinator.commit(offsets, generation, member)
        except Unavailable as error:
            self._outages.note(error)
            return False
        self._outages.end()
        return True

    async def confirm(self, partition: int, checkpoint: int) -> bool:
        """The broker refuses a commit from a member that has missed a rebalance."""
        is_current = await self._names.current() == self._group
        if is_current and await self.commit({partition: checkpoint}):
            self._doubted_since = None
            return True
        self._doubted_since = self._doubted_since or time.monotonic()
        return False

    async def _stop_client(self, seconds: float) -> None:
        """With the coordinator away, `stop` would wait for it."""
        client, self._client = self._client, None
        if client is None:
            return
        stopping = self._brokers.spawn(client.stop())
        try:
            await asyncio.wait([stopping], timeout=seconds)
        finally:
            if not stopping.done() or stopping.cancelled() or stopping.exception():
                stopping.cancel()
                _tear_down(client)

    async def close(self) -> None:
        self._is_closed = True  # aiokafka can swallow a cancellation
        self._keeping.cancel()
        try:
            await asyncio.wait([self._keeping], timeout=1)
        except asyncio.CancelledError:
            if self._client is not None:
                _tear_down(self._client)
            raise
        await self._stop_client(2)


def _tear_down(client: Any) -> None:
    """End the tasks and connections that an interrupted `stop` leaves, with no public way to.

    It awaits nothing: aiokafka's `close` would raise the cancellation of that `stop` again.
    """
    client._closed = True
    for part in (client._coordinator, client._fetcher, client._client):
        for task in vars(part).values() if part else ():
            if isinstance(task, asyncio.Task):
                task.cancel()
    for connection in list(client._client._conns.values()):
        connection.close()
