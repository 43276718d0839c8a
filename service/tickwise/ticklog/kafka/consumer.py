"""The reading side of the log: a member of the group, and a fetcher for its partitions."""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from ...core.environment import Environment
from ...core.times import LATEST, MILLISECOND
from ...formats.batches import Message
from ..base import OutOfRange, Polled
from . import brokers
from .brokers import Brokers, TopicPartition
from .fetcher import Fetched, Fetcher
from .group_name import GroupName
from .membership import Membership

_WAIT_SECONDS = 0.2
_SHORT_WAIT_SECONDS = 0.02  # while a partition is busy, as it cannot join a fetch that is under way
_TURN_SECONDS = 0.05  # for which the next fetch waits for the partitions that the last one served
_LAST_STAMP = LATEST // MILLISECOND  # a producer may stamp a record with anything


class _Request(NamedTuple):
    offset: int
    answer: asyncio.Future[Polled | None]  # None if the offset is out of range


class KafkaConsumer:
    """Partitions ask for records each at its own pace, and share one fetch from each broker."""

    def __init__(self, environment: Environment, names: GroupName) -> None:
        self._topic, self._brokers = environment.kafka_topic, Brokers(environment)
        self._fetcher = Fetcher(self._brokers, _WAIT_SECONDS)
        self._membership = Membership(environment, self._brokers, names)
        self._requests: dict[TopicPartition, _Request] = {}
        self._served_at: dict[TopicPartition, float] = {}  # of those that have not asked again
        self._slow: set[TopicPartition] = set()  # their last turn was too long to wait for
        self._asked = asyncio.Event()
        self._serving = asyncio.create_task(self._serve())

    @property
    def assignment(self) -> tuple[int, frozenset[int]]:
        self._membership.raise_if_failed()
        if self._serving.done():
            self._serving.result()
        return self._membership.assignment

    def _place(self, partition: int) -> TopicPartition:
        return TopicPartition(self._topic, partition)

    async def fetch(self, partition: int, offset: int, seconds: float) -> Polled | None:
        request = self._requests.get(place := self._place(partition))
        if request is None or request.offset != offset:
            request = self._ask(place, offset)
        await asyncio.wait([request.answer], timeout=seconds)
        if not request.answer.done():
            return None
        del self._requests[place]
        if (polled := request.answer.result()) is None:
            raise OutOfRange
        return polled

    def _ask(self, place: TopicPartition, offset: int) -> _Request:
        request = self._requests[place] = _Request(offset, asyncio.Future())
        self._fetcher.positions[place] = offset
        now = time.monotonic()
        is_slow = now - self._served_at.pop(place, now) > _TURN_SECONDS
        (self._slow.add if is_slow else self._slow.discard)(place)
        self._asked.set()
        return request

    def release(self, partition: int) -> None:
        for held in (self._requests, self._served_at, self._fetcher.positions):
            held.pop(self._place(partition), None)

    def _waiting(self) -> list[TopicPartition]:
        return [place for place, request in self._requests.items() if not request.answer.done()]

    async def _serve(self) -> None:
        fetcher = self._fetcher
        while True:
            await self._await_requests()
            fetcher.wait_seconds = _SHORT_WAIT_SECONDS if self._served_at else _WAIT_SECONDS
            self._hand_out(await fetcher.poll(fetcher.wait_seconds, self._waiting()))
            while fetcher.out_of_range:
                self._answer(fetcher.out_of_range.pop(), None)

    def _hand_out(self, found: Mapping[TopicPartition, Fetched]) -> None:
        for place, (records, read_to, read_from, skipped, after_break) in found.items():
            self._answer(
                place, Polled(_messages(records), read_from, read_to, skipped, after_break)
            )

    def _answer(self, place: TopicPartition, polled: Polled | None) -> None:
        self._requests[place].answer.set_result(polled)
        self._served_at[place] = time.monotonic()

    async def _await_requests(self) -> None:
        """Until some partition has asked, and so have those that are about to."""
        while True:
            seconds = None
            if self._waiting():
                prompt = [at for place, at in self._served_at.items() if place not in self._slow]
                if (seconds := max(prompt, default=0) + _TURN_SECONDS - time.monotonic()) <= 0:
                    return
            self._asked.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._asked.wait()

    def trouble(self, partition: int) -> str | None:
        return self._fetcher.troubles.get(self._place(partition))

    def end(self, partition: int) -> int | None:
        return self._fetcher.ends.get(self._place(partition))

    async def bounds(self, partition: int) -> tuple[int, int]:
        await self._brokers.refresh([self._topic])
        place = self._place(partition)
        start = await self._brokers.offsets([place], brokers.EARLIEST)
        end = await self._brokers.offsets([place], brokers.LATEST)
        return start[place], end[place]

    async def commit(self, positions: Mapping[int, int]) -> bool:
        return await self._membership.commit(positions)

    async def confirm(self, partition: int, checkpoint: int) -> bool:
        return await self._membership.confirm(partition, checkpoint)

    async def close(self) -> None:
        self._serving.cancel()
        await self._membership.close()
        await self._brokers.close()


class _Times(dict[int | None, int]):
    """By a record's stamp. The records of one write mostly have the same."""

    def __missing__(self, stamp: int | None) -> int:
        self[stamp] = stamp * MILLISECOND if stamp and 0 <= stamp <= _LAST_STAMP else 0
        return self[stamp]


def _messages(records: list[Any]) -> list[Message]:
    times = _Times()
    return [(record.offset, times[record.timestamp], record.value or b"") for record in records]
