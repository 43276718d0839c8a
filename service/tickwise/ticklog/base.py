"""What Tickwise needs of a log. Any method may raise Unavailable."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol, TypeAlias

from ..formats.batches import Message

Entry: TypeAlias = tuple[str, bytes]  # a key and a record


class Polled(NamedTuple):
    messages: list[Message]
    read_to: int  # it can be further on than they are: a transaction's marker has an offset too


class OutOfRange(Exception):
    """The log does not hold the offsets at which these partitions were being read."""

    def __init__(self, partitions: Sequence[int]) -> None:
        super().__init__(partitions)
        self.partitions = partitions


class Consumer(Protocol):
    """A member of the group of workers. A partition is silent from assignment until `seek`."""

    @property
    def assignment(self) -> tuple[int, frozenset[int]]:
        """A number that changes with every rebalance, and the partitions of this member."""

    async def poll(self, seconds: float) -> dict[int, Polled]: ...

    def seek(self, partition: int, offset: int) -> None: ...

    def pause(self, partition: int) -> None: ...

    def end(self, partition: int) -> int | None:
        """The end of a partition as of the last poll."""

    async def start_of(self, partition: int) -> int:
        """The first offset that the log still holds."""

    async def commit(self, positions: Mapping[int, int]) -> object:
        """Say that the records before these positions are checkpointed."""

    async def confirm(self, partition: int, checkpoint: int) -> bool:
        """Ask the server, not this member's memory, whether the partition is this member's."""

    async def close(self) -> None:
        """Leave the group."""


class Log(Protocol):
    kind: str

    async def partitions(self) -> int: ...

    async def recount(self) -> None:
        """Ask now whether partitions have been added. Otherwise that takes some seconds."""

    async def append(self, entries: Mapping[int, Sequence[Entry]]) -> dict[int, int]:
        """Write to partitions, each in order, and return the offset after the last of each."""

    async def end(self, partition: int) -> int:
        """An offset that the partition is known to have reached, found cheaply."""

    async def check(self) -> None:
        """Raise Unavailable unless a write could succeed now."""

    async def join(self, alone: bool) -> Consumer:
        """Join the workers. With `alone`, the caller knows that there is no other."""

    async def close(self) -> None: ...
