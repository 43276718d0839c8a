"""Merges source partitions by time, keeping the order within each."""

import heapq
from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...core.tick_fields import Tick
from ...core.times import EARLIEST, MINUTE
from ...ticklog.kafka.brokers import TopicPartition
from .mapping import Mapped


class Position(NamedTuple):
    """Where reading resumes: a record, and how many of its ticks have been sent already."""

    offset: int
    sent: int = 0


@dataclass
class Backlog:
    """What has been read from one source partition and is not yet sent."""

    read_to: Position
    end: int = 0
    waiting: deque[tuple[Mapped, Position]] = field(default_factory=deque)

    def add(self, offset: int, mapped: Sequence[Mapped]) -> None:
        skipped = self.read_to.sent if offset == self.read_to.offset else 0
        self.read_to = Position(offset + 1)
        for count, item in enumerate(mapped[skipped:], skipped + 1):
            after = self.read_to if count == len(mapped) else Position(offset, count)
            self.waiting.append((item, after))

    @property
    def is_starved(self) -> bool:
        """Its next tick exists, but has not been read: it could be the earliest of all."""
        return not self.waiting and self.read_to.offset < self.end


def take(
    backlogs: dict[TopicPartition, Backlog], limit: int, drivers: Collection[str], now: int
) -> tuple[list[Mapped], dict[TopicPartition, Position]]:
    """Remove what can be sent now, in order, and say where that leaves each partition."""

    def rank(place: TopicPartition) -> tuple[int, bool, TopicPartition]:
        item = backlogs[place].waiting[0][0]
        # What is no tick, or is in the future, has no place in the order, and must block nothing.
        if not isinstance(item, Tick) or item.time is None or item.time > now + MINUTE:
            return EARLIEST - 1, False, place
        return item.time, item.symbol not in drivers, place

    if any(backlog.is_starved for backlog in backlogs.values()):
        return [], {}
    heads = sorted(rank(place) for place, backlog in backlogs.items() if backlog.waiting)
    taken: list[Mapped] = []
    positions: dict[TopicPartition, Position] = {}
    while heads and len(taken) < limit:
        place = heapq.heappop(heads)[2]
        backlog = backlogs[place]
        item, positions[place] = backlog.waiting.popleft()
        taken.append(item)
        if backlog.waiting:
            heapq.heappush(heads, rank(place))
        elif backlog.is_starved:
            break
    return taken, positions
