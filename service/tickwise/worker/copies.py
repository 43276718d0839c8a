"""Copies drivers' ticks to the other partitions, without waiting for one that cannot take them."""

import asyncio
from collections import deque
from collections.abc import Sequence
from itertools import chain, islice
from typing import NamedTuple

import msgspec

from ..core.retries import Obstacle, obstacle, with_retries
from ..core.tick_fields import Tick
from ..errors import Unavailable
from ..formats.published import Problem
from ..store.writer import Write, Writer
from ..ticklog.base import Entry, Log
from ..ticklog.sender import copy_entry

_PATIENCE_SECONDS = 2.0
_MOST_OWED = 500_000  # copies; with more, their own partition waits
_MOST_SENT = 200  # batches in one write to a partition that is behind


class _Owed(NamedTuple):
    targets: set[int]  # the partitions that have yet to get them
    entries: list[Entry]


class Copies:
    """Those that cannot be written now are stored with the position of the records they are of.

    A partition gets them in order, and ignores repeats, so any of them may be sent again.
    """

    def __init__(self, log: Log, writer: Writer, source: int) -> None:
        self._log, self._writer, self._source = log, writer, source
        self._owed: deque[_Owed] = deque()
        self._stored = 0  # how many of those, from the first, Redis has
        self._paying: dict[int, tuple[asyncio.Task[None], Obstacle]] = {}  # by target

    async def load(self) -> None:
        stored = await with_retries(self._writer.read_list, self._writer.keys.owed)
        for data in stored:
            self._owe(msgspec.msgpack.decode(data, type=_Owed))
        self._stored = len(stored)

    async def send(self, ticks: Sequence[tuple[int, Tick]]) -> None:
        """Each tick comes with the offset that names it."""
        targets = set(range(await with_retries(self._log.partitions))) - {self._source}
        entries = [copy_entry(self._source, *each) for each in ticks] if targets else []
        if ready := targets - self._paying.keys() - self._log.leaderless():
            try:
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    await self._log.append(dict.fromkeys(ready, entries))
                targets -= ready
            except (Unavailable, TimeoutError):
                pass  # which of them failed is found by writing to each alone
        if targets:
            self._owe(_Owed(targets, entries))
            while self._paying and self._count() > _MOST_OWED:
                obstacle.get().cause = "; ".join(problem.detail for problem in self.problems())
                await asyncio.sleep(0.1)

    def _count(self, target: int | None = None) -> int:
        return sum(len(e) for to, e in self._owed if (to if target is None else target in to))

    def _owe(self, owed: _Owed) -> None:
        self._owed.append(owed)
        for target in owed.targets - self._paying.keys():
            waiting = Obstacle()
            self._paying[target] = asyncio.create_task(self._pay(target, waiting)), waiting

    async def _pay(self, target: int, waiting: Obstacle) -> None:
        obstacle.set(waiting)
        if target >= await with_retries(self._log.partitions):  # the topic was made anew
            for each in self._owed:
                each.targets.discard(target)
        while some := list(islice((o for o in self._owed if target in o.targets), _MOST_SENT)):
            entries = list(chain.from_iterable(each.entries for each in some))
            await with_retries(self._log.append, {target: entries})
            for each in some:
                each.targets.discard(target)
        del self._paying[target]

    def add_to(self, write: Write) -> None:
        """Bring the stored list up to date. The write must be committed."""
        for task, _ in self._paying.values():
            if task.done():
                task.result()
        paid = 0
        while self._owed and not self._owed[0].targets:
            self._owed.popleft()
            paid += 1
        if dropped := min(paid, self._stored):
            write.command("LTRIM", write.keys.owed, dropped, -1)
        new = islice(self._owed, self._stored - dropped, None)
        write.push(write.keys.owed, [msgspec.msgpack.encode(each) for each in new])
        self._stored = len(self._owed)

    def problems(self) -> list[Problem]:
        return [
            Problem(
                "copies",
                f"partition {target} has yet to get {self._count(target):,} ticks of drivers from "
                f"partition {self._source}, which are kept for it: {waiting.cause}",
                "",
            )
            for target, (_, waiting) in self._paying.items()
            if waiting.cause
        ]

    def close(self) -> None:
        for task, _ in self._paying.values():
            task.cancel()
