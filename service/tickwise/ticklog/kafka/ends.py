"""Where the topic's partitions end, kept roughly up to date for as long as someone asks."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress

from ...errors import Unavailable
from .brokers import LATEST, READ_UNCOMMITTED, Brokers, TopicPartition
from .options import Address

_FRESH_SECONDS, _STALE_SECONDS = 1.0, 5.0
_WAIT_SECONDS = 0.25


class Ends:
    """Each leader is asked apart, so that a silent one keeps back no other's answer."""

    def __init__(self, brokers: Brokers, topic: str) -> None:
        self._brokers, self._topic = brokers, topic
        self._ends: dict[int, int] = defaultdict(int)
        self._asking: dict[Address, tuple[float, asyncio.Task[None]]] = {}

    def note(self, written: Mapping[int, int]) -> None:
        self._ends.update(written)

    async def get(self, partition: int) -> int:
        """The high watermark. Only the first call after a lull waits for the leader, briefly."""
        with suppress(Unavailable):
            leader = self._brokers.leader(TopicPartition(self._topic, partition))
            asked_at, task = self._asking.get(leader, (0.0, None))
            now = time.monotonic()
            if task is None or (task.done() and now > asked_at + _FRESH_SECONDS):
                is_stale = task is None or now > asked_at + _STALE_SECONDS
                task = self._brokers.spawn(self._ask(leader))
                self._asking[leader] = now, task
                if is_stale:
                    await asyncio.wait([task], timeout=_WAIT_SECONDS)
        return self._ends[partition]

    async def _ask(self, leader: Address) -> None:
        partitions, before = self._brokers.partitions(self._topic), self._ends.copy()
        led = [TopicPartition(self._topic, n) for n in partitions if partitions[n].leader == leader]
        answers = await self._brokers.offsets_at(leader, led, LATEST, READ_UNCOMMITTED)
        for (_, number), end in answers.items():
            if isinstance(end, int):
                # It can go back, if the topic is made anew, but not behind a write made meanwhile.
                is_overtaken = self._ends[number] != before[number]
                self._ends[number] = max(end, self._ends[number]) if is_overtaken else end
