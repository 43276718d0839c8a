"""The writing side of the log, and the way into the workers' group."""

import asyncio
import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress

from ...core.environment import Environment
from ...errors import Unavailable
from ...store.connection import Store
from ..base import Entry
from .brokers import LATEST, Brokers
from .consumer import KafkaConsumer
from .errors import Refused
from .group_name import GroupName
from .producer import Producer
from .topic import Topic

_REFRESH_SECONDS = 5.0  # how soon added partitions are noticed
_UNREADY_SECONDS = 3.0  # after a failed write, unless another succeeds
_NEW_TOPIC_TRIES = 30


class KafkaLog:
    kind = "kafka"

    def __init__(self, environment: Environment, store: Store | None = None) -> None:
        """Only a worker, which joins the group, needs the store."""
        self._environment, self._store = environment, store
        self._brokers = Brokers(environment)
        self._topic = Topic(self._brokers, environment)
        self._producer = Producer(self._brokers, self._topic.name)
        self._count = 0
        self._ends: dict[int, int] = {}  # after this process's latest writes
        self._opening: asyncio.Task[None] | None = None
        self._refreshing: asyncio.Task[None] | None = None
        self._refresh_at = 0.0
        self._failure, self._failed_at = "", -math.inf

    async def partitions(self) -> int:
        if not self._count:
            if self._opening is None or self._opening.done():
                self._opening = self._brokers.spawn(self._open())
            await asyncio.shield(self._opening)
            self._refresh_at = time.monotonic() + _REFRESH_SECONDS
        count, was_idle = self._count, time.monotonic() > self._refresh_at + _REFRESH_SECONDS
        self._refresh_if_due()
        if was_idle and self._refreshing:  # a driver's copies must reach the new partitions too
            await asyncio.wait([self._refreshing], timeout=0.5)
        return self._count or count

    async def recount(self) -> None:
        await self._brokers.refresh([self._topic.name])
        with suppress(Refused):  # a topic that is missing is for `_refresh` to deal with
            self._count = max(self._count, len(self._topic.places))

    async def _open(self) -> None:
        await self._topic.open()
        for _ in range(_NEW_TOPIC_TRIES):  # not every broker knows of a new topic at once
            with suppress(Refused):
                self._count = len(self._topic.places)
                return
            await asyncio.sleep(0.05)
            await self._brokers.refresh([self._topic.name])
        self._count = len(self._topic.places)

    def _refresh_if_due(self) -> None:
        if self._count and time.monotonic() >= self._refresh_at:
            self._refresh_at = time.monotonic() + _REFRESH_SECONDS
            self._refreshing = self._brokers.spawn(self._refresh())

    async def _refresh(self) -> None:
        """Notice added partitions, and a topic that was deleted or made anew."""
        await self._brokers.refresh([self._topic.name])
        if self._topic.is_missing:
            self._count = 0  # so that it is created again
        places, before = self._topic.places, dict(self._ends)
        self._count = len(places)
        ends = await self._brokers.offsets(places, LATEST, isolation=0)
        for (_, number), end in ends.items():
            if end < before.get(number, 0) == self._ends.get(number):
                self._ends[number] = end

    async def append(self, entries: Mapping[int, Sequence[Entry]]) -> dict[int, int]:
        await self.partitions()
        try:
            ends = await self._producer.send(entries)
        except Unavailable as error:
            self._failure, self._failed_at = error.cause, time.monotonic()
            raise
        self._failed_at = -math.inf
        self._ends.update(ends)
        return ends

    async def end(self, partition: int) -> int:
        self._refresh_if_due()
        return self._ends.get(partition, 0)

    async def check(self) -> None:
        await self.partitions()
        await self._topic.check()
        await self._producer.new_id()
        if time.monotonic() - self._failed_at < _UNREADY_SECONDS:
            raise Unavailable("kafka", f"the last write failed: {self._failure}")

    async def join(self, alone: bool) -> KafkaConsumer:
        await self.partitions()
        assert self._store is not None
        return KafkaConsumer(self._environment, GroupName(self._environment, self._store))

    async def close(self) -> None:
        await self._brokers.close()
