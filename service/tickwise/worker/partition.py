"""One partition in a worker's hands: resuming it, applying its records, and saving it.

Two positions make it exactly-once. All before `published` has been shown to readers, and all
before `checkpointed` is in the saved state. A restart learns the records between the two again,
but shows nothing until it is past `published`.
"""

import asyncio
import logging
import os
import socket
import time
from bisect import bisect_left
from dataclasses import dataclass
from operator import itemgetter
from zlib import crc32

import msgspec

from ..core.config import Config
from ..core.retries import with_retries
from ..core.times import MILLISECOND
from ..engine import Engine, Outcome
from ..errors import NewerFormat, StateError
from ..formats import published_v1
from ..formats.batches import Message, decode_batch
from ..formats.envelope import ENGINE_FIELD
from ..formats.published import PartitionStatus, Problem, StreamStatus
from ..formats.records import Heartbeat
from ..formats.rows import read_statuses
from ..store.connection import Store
from ..store.directory import Directory
from ..store.reader import Reader
from ..store.writer import FORMAT, Head, Write, Writer
from ..ticklog.base import Consumer, Polled
from ..ticklog.sender import Sender
from .checkpoints import Checkpoints
from .homes import SymbolHomes
from .publication import Publisher, count_latencies

_INLINE_RECORDS = 1000  # a larger batch is learned on a thread, so that the event loop stays alive
_KEPT_PROBLEMS = 100
_HEARTBEAT_GAP, _LONGEST_HEARTBEAT_GAP = 25 * MILLISECOND, 500 * MILLISECOND
_WAY_OUT = "Restore what is missing, or start a worker with --accept-loss to go on without it"

_logger = logging.getLogger("tickwise")


@dataclass(frozen=True)
class WorkerContext:
    """What the partitions of a worker share."""

    store: Store
    consumer: Consumer
    sender: Sender
    log_kind: str
    config: Config | None  # None keeps the configuration that is stored
    accept_loss: bool


class Partition:
    def __init__(self, number: int, context: WorkerContext) -> None:
        self.number, self._context = number, context
        self._writer = Writer(context.store, number)
        self._directory = Directory(context.store)
        self._homes = SymbolHomes(self._directory, number)
        self._checkpoints = Checkpoints(self._writer)
        self._engine = Engine(context.config or Config())
        self._publisher = Publisher(self._engine)
        self._status = PartitionStatus()
        self.halted: Problem | None = None
        self.position = self.published = 0
        self._last_record: tuple[int, int] | None = None  # its offset and CRC, still to be checked
        self._copy_base = 0  # added to the offsets that name drivers' copies
        self._loaded = self._was_format_1 = False
        self._heartbeat_at = 0  # of the last that was written
        self.checkpoint_seconds = 0.0  # spent on the latest, so far

    @property
    def checkpointed(self) -> int:
        return self._checkpoints.position

    @property
    def is_checkpointing(self) -> bool:
        return self._checkpoints.is_under_way

    async def open(self) -> None:
        """Take the partition from its last owner, and resume from its checkpoint."""
        head = await with_retries(self._writer.claim)
        name = f"{socket.gethostname()}:{os.getpid()}"
        self._status = (
            await with_retries(Reader(self._context.store).partition, self.number)
        ).status
        self._status.worker, self._status.problems = name, []
        await with_retries(self._directory.add_partition, self.number)
        if head is None:
            # The first checkpoint fixes the configuration that the first records are learned with.
            self._loaded = True
            await self._start_from(await with_retries(self._context.consumer.start_of, self.number))
        else:
            try:
                await self._resume(head)
            except StateError as error:
                self.halt("checkpoint", f"its checkpoint cannot be used, and is kept: {error}")
        await with_retries(self._directory.add_drivers, list(self._engine.drivers))
        if self.position == self.published:
            self._publisher.resume()
            await self._list_symbols()
        await self.report()

    async def _list_symbols(self) -> None:
        await self._homes.register(self._engine.streams)
        await self._homes.release(self._engine.shared.generations)

    async def _resume(self, head: Head) -> None:
        self.position = self._checkpoints.position = head.checkpoint
        self.published, self._copy_base = head.published, head.copy_base
        self._last_record = head.last_record
        if head.format > FORMAT:
            raise NewerFormat("it", head.format, FORMAT)
        self._engine = await self._load(await self._checkpoints.load(head))
        self.position, self._loaded = self.checkpointed, True
        if self._last_record and self._last_record[0] < self.position:
            self.position = self.published  # the offsets between them hold no record
        keys = self._writer.keys
        of_format_1 = await with_retries(self._writer.field_names, keys.v1_statuses)
        self._publisher, self._was_format_1 = (
            Publisher(self._engine, of_format_1),
            bool(of_format_1),
        )
        if head.format < FORMAT:  # before anything newer is written: an older worker halts at this
            write = Write(keys)
            write.set_head(format=FORMAT, fingerprint_of=self.published - 1)
            await with_retries(self._writer.commit, write)
        start = await with_retries(self._context.consumer.start_of, self.number)
        if head.log != self._context.log_kind:
            await self.handle_log_gap(
                f"its checkpoint is for a {head.log} log, not {self._context.log_kind}"
            )
        elif start > self.position:
            await self.handle_log_gap(
                f"its checkpoint is at {self.position}, but the log starts at {start}"
            )
        elif self._last_record and start > self._last_record[0]:
            self._last_record = None

    async def _load(self, fields: dict[str, bytes]) -> Engine:
        try:
            return await asyncio.to_thread(Engine.load, fields)
        except StateError as error:
            if not self._context.accept_loss:
                raise StateError(f"{error}. {_WAY_OUT}") from None
            lost = f"its checkpoint cannot be read: {error}; going on without it"
            _logger.warning(lost, extra={"partition": self.number})
        write = Write(self._writer.keys)
        write.command("HSET", write.keys.checkpoint, "unreadable", fields.get(ENGINE_FIELD, b""))
        await with_retries(self._writer.commit, write)
        return Engine.load(fields | {ENGINE_FIELD: self._engine.save()[ENGINE_FIELD]})

    def read_from(self) -> int:
        """Where to read on: first of all, the last published record, to see that it is still it."""
        return self.position if self._last_record is None else self._last_record[0]

    def halt(self, kind: str, detail: str) -> None:
        self.halted = Problem(kind, f"partition {self.number} is halted: {detail}")
        self._context.consumer.pause(self.number)
        _logger.error(self.halted.detail, extra={"partition": self.number})

    async def handle_log_gap(self, what: str) -> None:
        """The log does not continue from the checkpoint: halt, or go on if that was allowed."""
        if not self._context.accept_loss:
            self.halt("gap", f"{what}. {_WAY_OUT}")
            return
        start = await with_retries(self._context.consumer.start_of, self.number)
        _logger.warning(f"{what}; going on from {start}", extra={"partition": self.number})
        self._engine.disown(await self._published_statuses())
        # Other partitions ignore a copy whose offset they have passed, and a new log starts at 0.
        self._copy_base = max(time.time_ns(), self._copy_base + self.published)
        await self._start_from(start)
        await self._list_symbols()
        self._context.consumer.seek(self.number, start)

    async def _published_statuses(self) -> dict[str, StreamStatus]:
        keys = self._writer.keys
        old = await with_retries(self._writer.read_hash, keys.v1_statuses)
        new = await with_retries(self._writer.read_hash, keys.streams)
        return {
            symbol: published_v1.read_status(data) for symbol, data in old.items()
        } | read_statuses(new)

    async def _start_from(self, offset: int) -> None:
        await self._checkpoints.finish()
        self.position = self.published = offset
        self._last_record = None
        write = self._publication(self._engine.flush())
        write.set_head(fingerprint="", copy_base=self._copy_base)
        write.set_head(format=FORMAT, log=self._context.log_kind, config=self._engine.shared.config)
        await self._checkpoints.save_with(write, self._engine.begin_checkpoint(), offset)
        self._status.checkpointed_at = time.time_ns()

    async def process(self, polled: Polled) -> None:
        messages, read_to = polled
        if self.halted:
            return
        if self._last_record is not None:
            await self._recognise(messages, *self._last_record)
            return
        try:
            fresh = bisect_left(messages, self.published, key=itemgetter(0))
            if self.position < self.published:
                await self._replay(messages[:fresh], min(read_to, self.published))
            if read_to > self.published:
                await self._advance(messages[fresh:], read_to)
        except NewerFormat as error:
            self.halt("record", f"{error}. Upgrade this worker")

    async def _recognise(self, messages: list[Message], offset: int, fingerprint: int) -> None:
        if messages and (messages[0][0], crc32(messages[0][2])) == (offset, fingerprint):
            self._last_record = None
            self._context.consumer.seek(self.number, self.position)
        else:
            await self.handle_log_gap(f"record {offset} of the log is not the one that was learned")

    async def _replay(self, messages: list[Message], read_to: int) -> None:
        """Learn again what was published before a restart."""
        await self._learn(messages)
        self.position = read_to
        if self.position < self.published:
            return
        self._publisher.resume()
        # The release that published them may have read some of these ticks otherwise.
        if self._was_format_1 and self._engine.disown(await self._published_statuses()):
            await self._start_from(self.position)
        await self._list_symbols()

    async def _advance(self, messages: list[Message], read_to: int) -> None:
        outcome = await self._learn(messages)
        # 1. Copies go first. If the worker dies now they are sent again, and repeats are ignored.
        if outcome.reconfigured:
            await with_retries(self._directory.add_drivers, list(self._engine.drivers))
        if outcome.to_copy:
            copies = [(self._copy_base + offset, tick) for offset, tick in outcome.to_copy]
            await with_retries(self._context.sender.copy, self.number, copies)
        # 2. New symbols are listed before they are published, so that none is ever unfindable.
        await self._homes.register(self._engine.state.table.symbols[outcome.touched].tolist())
        # 3. The forecasts and the position that they reflect are one atomic write.
        self.position = self.published = read_to
        count_latencies(self._status, messages, time.time_ns())
        write = self._publication(outcome)
        if messages:
            write.set_head(fingerprint=crc32(messages[-1][2]), fingerprint_of=messages[-1][0])
        await with_retries(self._writer.commit, write)
        # 4. A symbol that was reset is unlisted only once its forecast is gone.
        await self._homes.release(outcome.restarted.keys() - self._engine.streams.keys())

    async def _learn(self, messages: list[Message]) -> Outcome:
        if len(messages) > _INLINE_RECORDS:
            await asyncio.to_thread(self._engine.apply, messages)
        elif self._engine.may_wait(batch := decode_batch(messages)):
            await asyncio.to_thread(self._engine.apply_decoded, batch)
        else:
            self._engine.apply_decoded(batch)
        return self._engine.flush()

    def _publication(self, outcome: Outcome) -> Write:
        write = Write(self._writer.keys)
        self._publisher.add(write, outcome, time.time_ns())
        write.set_head(published=self.published, status=self._current_status())
        if outcome.reconfigured:
            write.set_head(config=self._engine.shared.config)
        return write

    def begin_checkpoint(self) -> None:
        if self.is_checkpointing:
            return
        self.checkpoint_seconds = 0.0
        if self._loaded and self.checkpointed < self.position == self.published:
            self._checkpoints.begin(self._engine.begin_checkpoint(), self.position)

    async def advance_checkpoint(self) -> None:
        """Do one slice of the checkpoint that is under way."""
        began = time.perf_counter()
        await self._checkpoints.advance()
        self.checkpoint_seconds += time.perf_counter() - began
        if not self.is_checkpointing:
            self._status.checkpointed_at = time.time_ns()
            self._status.checkpoint_seconds = self.checkpoint_seconds

    async def checkpoint(self) -> None:
        """Save all that is published, before returning."""
        await self._checkpoints.finish()
        self.begin_checkpoint()
        await self._checkpoints.finish()

    async def report(self) -> None:
        """Tell readers that the partition is looked after, and find out if it is still ours."""
        await self._homes.ask_again()
        halted = [self.halted] if self.halted else []
        found = self._engine.problems() + self._homes.problems() + self._engine.losses()
        problems = (halted + found)[:_KEPT_PROBLEMS]
        logged = {(problem.kind, problem.symbol) for problem in self._status.problems}
        for problem in problems[len(halted) :]:
            if (problem.kind, problem.symbol) not in logged:
                _logger.warning(problem.detail, extra={"symbol": problem.symbol})
        self._status.problems = problems
        if self._loaded and self.checkpointed == self.position:
            self._status.checkpointed_at = time.time_ns()
        write = Write(self._writer.keys)
        write.set_head(status=self._current_status())
        await with_retries(self._writer.commit, write)

    def _current_status(self) -> bytes:
        status, shared = self._status, self._engine.shared
        if self._loaded and self.position == self.published:  # a replay must not rewind the totals
            status.accepted, status.steps = shared.accepted, shared.steps
            status.rejected, status.streams = dict(shared.rejected), len(self._engine.streams)
            status.held, status.ignored = len(self._engine.state.held), dict(shared.ignored)
            status.max_streams = self._engine.config.max_streams
        status.end = max(self._context.consumer.end(self.number) or 0, self.published)
        status.seen_at = time.time_ns()
        return msgspec.msgpack.encode(status)

    def heartbeat_due(self, *, is_idle: bool) -> int | None:
        """When, by the wall clock, to write one, unless a tick has done its work by then."""
        is_behind = not is_idle and self.position < (self._context.consumer.end(self.number) or 0)
        if self.halted or is_behind or (due := self._engine.next_due()) is None:
            return None
        # If the log's clock is behind this one, the same thing stays due, so they slow down.
        gap = min(max((self._heartbeat_at - due) // 2, _HEARTBEAT_GAP), _LONGEST_HEARTBEAT_GAP)
        return max(due + _HEARTBEAT_GAP // 2, self._heartbeat_at + gap)

    async def write_heartbeat(self) -> None:
        await with_retries(self._context.sender.control, Heartbeat(), self.number)
        self._heartbeat_at = time.time_ns()
