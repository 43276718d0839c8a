"""Gets each step of a partition into the forecast topic exactly once.

Steps wait here in memory, and a checkpoint never passes `position`, before which all are in the
topic. So whatever is lost with the memory is made again by the replay, and what the topic has
already is left out. A replay is cut at `position`, since a batch's steps cannot be told apart.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import compress
from typing import NamedTuple

import msgspec
import numpy as np

from ..core.environment import Environment
from ..core.retries import with_retries
from ..engine import Outcome
from ..errors import Overtaken, Unavailable
from ..formats.published import Problem
from ..store.writer import Fenced, Write, Writer
from ..ticklog.kafka.transactions import Produced, Record, Transactions
from ..views.records import describe_records
from .cursor import Cursor

_MOST_BYTES = 64 * 2**20  # that wait, beyond which the partition does
_TRANSACTION_BYTES = 8 * 2**20
_OPENING_SECONDS = 2.0  # that forecasts wait for the topic's position
_LISTED_AFTER_SECONDS = 3.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0

_encode = msgspec.json.Encoder().encode


class _Batch(NamedTuple):
    start: int
    stop: int
    records: list[Record]
    size: int
    added_at: float


class Outbox:
    def __init__(
        self,
        environment: Environment,
        partition: int,
        writer: Writer,
        cursor: Cursor,
        note_loss: Callable[[str], None],
    ) -> None:
        self._topic, self._partition = Transactions(environment, partition), partition
        self._writer, self._cursor, self._note_loss = writer, cursor, note_loss
        self._patience = environment.forecast_wait_seconds
        self._field = f"produced:{self._topic.topic}"  # of the head: a position that is not ahead
        self.position = self._epoch = self._noted = 0
        self._batches: deque[_Batch] = deque()
        self._size = 0
        self._cause: str | None = None
        self._failing_since = 0.0
        self._is_overtaken = False
        self._changed, self._has_tried = asyncio.Event(), asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def open(self, resumed: int, checkpoint: int, published: int, epoch: int) -> None:
        """A partition that has never had the topic starts with the steps that are yet to come."""
        noted = await with_retries(self._writer.read_head, self._field)
        self.position = int(noted) if noted and noted.isdigit() else published
        if self.position < checkpoint:
            self._note_loss(
                f"the topic {self._topic.topic} lacks the steps of partition {self._partition}'s "
                f"records {self.position} to {checkpoint - 1}, which a worker learned without "
                "TICKWISE_FORECAST_TOPIC. History has the latest of them"
            )
        self.position, self._epoch = max(self.position, resumed), epoch
        await self._note()
        self._task = asyncio.create_task(self._deliver())
        with suppress(TimeoutError):
            await asyncio.wait_for(self._has_tried.wait(), _OPENING_SECONDS)

    def start_anew(self, position: int, epoch: int, write: Write) -> None:
        """After a loss. All that was learned before it must be in the topic."""
        self.position, self._epoch = position, epoch
        self.add_to(write)

    def close(self) -> None:
        if self._task:
            self._task.cancel()
        self._topic.close()

    def limit(self, start: int, stop: int) -> int:
        """Where a batch from `start` must end."""
        return self.position if start < self.position < stop else stop

    @staticmethod
    def encode(outcome: Outcome) -> list[Record]:
        """A stream's steps count even if it was reset later in the batch, unless they failed."""
        records: list[Record] = []
        for steps in outcome.steps:
            counts = steps.runs["stop"] - steps.runs["start"]
            given = steps.batch, steps.layout, steps.origins, counts, steps.events, steps.readings
            runs = np.arange(len(counts)).repeat(counts).tolist()
            keys = map(list(map(str.encode, steps.symbols)).__getitem__, runs)
            made = zip(keys, map(_encode, describe_records(*given)), strict=True)
            records += compress(made, (run not in steps.failed for run in runs))
        return records

    def add(self, start: int, stop: int, records: list[Record]) -> None:
        size = sum(len(value) for _, value in records)
        if not records and self._batches and not self._batches[-1].records:
            start = self._batches.pop().start
        self._batches.append(_Batch(start, stop, records, size, time.monotonic()))
        self._size += size
        self._settle()

    def _settle(self) -> None:
        """Drop what the topic has, and pass over what has no steps."""
        batches = self._batches
        while batches and (batches[0].stop <= self.position or not batches[0].records):
            self._size -= batches[0].size
            self.position = max(self.position, batches.popleft().stop)
        self._is_overtaken |= bool(batches) and batches[0].start < self.position
        self._changed.set()
        self._changed = asyncio.Event()

    async def check(self) -> None:
        """Raise whatever has ended the deliveries."""
        if self._is_overtaken:
            await self._note()
            raise Overtaken("the forecast topic has some of a batch's steps already")
        if self._task and self._task.done():
            self._task.result()

    async def reach(self, position: int) -> None:
        """Return once the topic has the steps before that position, and Redis says so."""
        while self.position < position:
            await self.check()
            await self.wait(0.1)
        if self._noted < position:
            await self._note()

    async def wait(self, seconds: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._changed.wait(), seconds)

    def add_to(self, write: Write) -> None:
        write.set_head(**{self._field: self.position})
        self._noted = self.position

    async def _note(self) -> None:
        self.add_to(write := Write(self._writer.keys))
        await with_retries(self._writer.commit, write)

    @property
    def _waited(self) -> float:
        return time.monotonic() - self._batches[0].added_at if self._batches else 0.0

    @property
    def is_full(self) -> bool:
        return self._size > _MOST_BYTES or self._waited > self._patience

    def problems(self) -> list[Problem]:
        failed = time.monotonic() - self._failing_since if self._cause else 0.0
        if max(failed, self._waited) < _LISTED_AFTER_SECONDS:
            return []
        steps = sum(len(batch.records) for batch in self._batches)
        effect = (
            "Its forecasts have stopped until they are written"
            if self.is_full
            else f"Its forecasts stop once a step has waited {self._patience:g} s, "
            f"or {_MOST_BYTES >> 20} MB of them wait"
        )
        detail = (
            f"partition {self._partition} cannot write to the topic {self._topic.topic}: "
            f"{self._cause or 'its brokers do not answer, or it is missing'}. "
            f"{steps:,} steps wait, and none is lost. {effect}. "
            "Mend that, or restart the workers without TICKWISE_FORECAST_TOPIC"
        )
        return [Problem("topic", detail, "")]

    async def _deliver(self) -> None:
        pause = _FIRST_PAUSE
        while True:
            try:
                # Opening fences the partition's other producers, so only its owner may.
                if not await self._writer.is_owner():
                    raise Fenced("another worker has claimed it, or Redis has lost the claim")
                await self._adopt(await self._topic.open())
                self._has_tried.set()
                while True:
                    await self._write_some()
                    pause = _FIRST_PAUSE
            except Unavailable as error:
                if self._cause is None:
                    self._failing_since = time.monotonic()
                self._cause = error.cause
                self._has_tried.set()
                await asyncio.sleep(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)

    async def _adopt(self, found: Produced | None) -> None:
        """A position beyond the log's end is one in a log that has since lost its last records."""
        if found and found.epoch >= self._epoch and found.position > self.position:
            epoch, (_, end) = self._epoch, await self._cursor.bounds()
            if found.position <= end and epoch == self._epoch:
                self.position = max(self.position, found.position)
                self._settle()

    async def _write_some(self) -> None:
        while self._is_overtaken or not self._batches:
            self._cause = None
            await self._changed.wait()
        records, size, stop = [], 0, 0
        for batch in self._batches:
            if batch.records:
                records += batch.records
                size, stop = size + batch.size, batch.stop
            if size > _TRANSACTION_BYTES:
                break
        await self._topic.write(records, Produced(stop, self._epoch))
        self.position, self._cause = stop, None
        self._settle()
