"""What Tickwise needs of a log. Any method may raise Unavailable."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol, TypeAlias

from ..formats.batches import Message

Entry: TypeAlias = tuple[str, bytes]  # a key and a record


class Polled(NamedTuple):
    messages: list[Message]
    read_from: int
    read_to: int
    skipped: int = 0  # offsets that hold a transaction's marker, or an aborted record
    after_break: bool = False  # the log before `read_from` may no longer be the one that was read


class OutOfRange(Exception):
    """The log does not hold the offset that was asked for."""


class Consumer(Protocol):
    """A member of the group of workers. It keeps no positions: each fetch names its own."""

    @property
    def assignment(self) -> tuple[int, frozenset[int]]:
        """A number that changes with every rebalance, and the partitions of this member."""

    async def fetch(self, partition: int, offset: int, seconds: float) -> Polled | None:
        """What comes from that offset within that time. An outage is a `trouble`, not an error.

        The reading goes on after None, for the next call with the same offset.
        """

    def release(self, partition: int) -> None:
        """Stop reading a partition."""

    def trouble(self, partition: int) -> str | None:
        """Why a partition cannot be read just now."""

    def end(self, partition: int) -> int | None:
        """The end of a partition as of the last fetch."""

    async def bounds(self, partition: int) -> tuple[int, int]:
        """The first offset that the log still holds, and the one after its last."""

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

    def leaderless(self) -> set[int]:
        """The partitions that were last heard to have no broker."""

    async def append(self, entries: Mapping[int, Sequence[Entry]]) -> dict[int, int]:
        """Write to partitions, each in order, and return the offset after the last of each."""

    async def end(self, partition: int) -> int:
        """An offset that the partition is known to have reached, found cheaply."""

    async def check(self) -> None:
        """Raise Unavailable unless a write could succeed now."""

    async def join(self, alone: bool) -> Consumer:
        """Join the workers. With `alone`, the caller knows that there is no other."""

    async def close(self) -> None: ...
