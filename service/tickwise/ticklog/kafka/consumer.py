"""The reading side of the log: a member of the group, and a fetcher for its partitions."""

from collections.abc import Mapping
from typing import Any

from ...core.environment import Environment
from ...core.times import LATEST, MILLISECOND
from ...formats.batches import Message
from ..base import OutOfRange, Polled
from .brokers import EARLIEST, Brokers, TopicPartition
from .fetcher import Fetcher
from .group_name import GroupName
from .membership import Membership

_WAIT_SECONDS = 0.2
_LAST_STAMP = LATEST // MILLISECOND  # a producer may stamp a record with anything


class KafkaConsumer:
    def __init__(self, environment: Environment, names: GroupName) -> None:
        self._topic, self._brokers = environment.kafka_topic, Brokers(environment)
        self._fetcher = Fetcher(self._brokers, _WAIT_SECONDS)
        self._membership = Membership(environment, self._brokers, names)
        self.assignment = self._membership.assignment

    def _place(self, partition: int) -> TopicPartition:
        return TopicPartition(self._topic, partition)

    async def poll(self, seconds: float) -> dict[int, Polled]:
        fetcher = self._fetcher
        if lost := [place.partition for place in fetcher.out_of_range]:
            fetcher.out_of_range.clear()
            raise OutOfRange(lost)
        found = await fetcher.poll(seconds, list(fetcher.positions))
        self._membership.raise_if_failed()
        if self.assignment != self._membership.assignment:
            self.assignment = self._membership.assignment
            fetcher.positions.clear()
            fetcher.out_of_range.clear()
        return {
            place.partition: Polled(_messages(records), read_to)
            for place, (records, read_to, read_from, *_) in found.items()
            if read_to > read_from
        }

    def seek(self, partition: int, offset: int) -> None:
        self._fetcher.positions[self._place(partition)] = offset
        self._fetcher.out_of_range.discard(self._place(partition))

    def pause(self, partition: int) -> None:
        self._fetcher.positions.pop(self._place(partition), None)

    def end(self, partition: int) -> int | None:
        return self._fetcher.ends.get(self._place(partition))

    async def start_of(self, partition: int) -> int:
        await self._brokers.refresh([self._topic])
        (start,) = (await self._brokers.offsets([self._place(partition)], EARLIEST)).values()
        return start

    async def commit(self, positions: Mapping[int, int]) -> bool:
        return await self._membership.commit(positions)

    async def confirm(self, partition: int, checkpoint: int) -> bool:
        return await self._membership.confirm(partition, checkpoint)

    async def close(self) -> None:
        await self._membership.close()
        await self._brokers.close()


def _messages(records: list[Any]) -> list[Message]:
    return [
        (
            record.offset,
            stamp * MILLISECOND if 0 <= (stamp := record.timestamp or 0) <= _LAST_STAMP else 0,
            record.value or b"",
        )
        for record in records
    ]
