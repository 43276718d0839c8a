"""What a group's coordinator keeps for it: the committed offsets."""

from collections.abc import Collection, Mapping
from typing import Any

from aiokafka.protocol.commit import OffsetCommitRequest, OffsetFetchRequest
from aiokafka.protocol.coordination import FindCoordinatorRequest

from ...errors import Unavailable
from .brokers import Brokers, TopicPartition, by_partition, by_topic
from .errors import raise_for
from .options import Address

_GROUP = 0  # the kind of coordinator


class Coordinator:
    def __init__(self, brokers: Brokers, group: str) -> None:
        self._brokers, self._group, self._subject = brokers, group, f"group {group}"
        self._address: Address | None = None

    async def _ask(self, request: Any) -> dict[TopicPartition, tuple[Any, ...]]:
        """Each partition's fields, of which the last is its error code."""
        try:
            if self._address is None:
                _, found = await self._brokers.ask_any(FindCoordinatorRequest(self._group, _GROUP))
                raise_for(found.error_code, self._subject)
                self._address = Address(found.host, found.port)
            answer = await self._brokers.send(self._address, request)
            # A coordinator that is loading says so here alone, and lists no partition.
            raise_for(getattr(answer, "error_code", 0), self._subject)
            partitions = by_partition(answer.topics)
            for place, fields in partitions.items():
                raise_for(fields[-1], f"{self._subject}, {place}")
        except Unavailable:
            self._address = None
            raise
        return partitions

    async def committed(
        self, places: Collection[TopicPartition]
    ) -> dict[TopicPartition, tuple[int, str]]:
        """The offset, and the text beside it, of those partitions that have one."""
        topics = [
            (topic, [row[0] for row in rows])
            for topic, rows in by_topic((place, ()) for place in places)
        ]
        found = await self._ask(OffsetFetchRequest(self._group, topics))
        return {place: (at, text or "") for place, (at, text, _) in found.items() if at >= 0}

    async def commit(
        self,
        offsets: Mapping[TopicPartition, tuple[int, str]],
        generation: int = -1,
        member: str = "",
    ) -> None:
        """The defaults are for a group that has no members."""
        topics = by_topic(offsets.items())
        await self._ask(OffsetCommitRequest(self._group, generation, member, -1, topics))
