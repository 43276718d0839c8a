"""One partition in a worker's hands: resuming it, applying its records, and saving it.

Two positions make it exactly-once. All before `published` has been shown to readers, and all
before `checkpointed` is in the saved state. A restart learns the records between the two again,
but shows nothing until it is past `published`.
"""

import asyncio
import logging
import time
from bisect import bisect_left
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from operator import itemgetter

from ..core.config import Config
from ..core.retries import with_retries
from ..engine import Engine, Outcome
from ..errors import NewerFormat, StateError
from ..formats import published_v1
from ..formats.batches import Message, decode_batch, first_newer
from ..formats.envelope import ENGINE_FIELD
from ..formats.published import Problem, StreamStatus
from ..formats.records import Heartbeat
from ..formats.rows import read_statuses
from ..store.connection import Store
from ..store.directory import Directory
from ..store.reader import Reader
from ..store.writer import FORMAT, Fingerprint, Head, Write, Writer
from ..ticklog.base import Consumer, Log, Polled
from ..ticklog.sender import Sender
from .checkpoints import Checkpoints
from .copies import Copies
from .cursor import Cursor, LogGap, fingerprint
from .heartbeats import Heartbeats
from .homes import SymbolHomes
from .pace import CheckpointPace
from .publication import Publisher
from .skipping import BadRecord, Skips, Suspects
from .status import StatusKeeper

_INLINE_RECORDS = 1000  # a larger batch is learned on a thread, so that the event loop stays alive
_WAY_OUT = "Restore what is missing, or start a worker with --accept-loss to go on without it"

_logger = logging.getLogger("tickwise")


@dataclass(frozen=True)
class WorkerContext:
    """What the partitions of a worker share."""

    store: Store
    log: Log
    consumer: Consumer
    sender: Sender
    pace: CheckpointPace
    config: Config | None  # None keeps the configuration that is stored
    accept_loss: bool


class Partition:
    """After any exception it must be closed, and not used again."""

    def __init__(self, number: int, context: WorkerContext, suspects: Suspects) -> None:
        self.number, self._context, self._suspects = number, context, suspects
        self._writer = Writer(context.store, number)
        self._directory = Directory(context.store)
        self._homes = SymbolHomes(self._directory, number)
        self._checkpoints = Checkpoints(self._writer)
        self._cursor = Cursor(context.consumer, number, context.accept_loss)
        self._copies = Copies(context.log, self._writer, number)
        self._skips = Skips(self._writer)
        self._thread = ThreadPoolExecutor(1, f"partition-{number}")
        self._engine = Engine(context.config or Config())
        self._publisher = Publisher(self._engine)
        self._status = StatusKeeper(context.consumer, number)
        self.halted: Problem | None = None
        self._halted_at: Message | None = None  # a record that cannot be honoured
        self.position = self.published = 0
        self.applying = range(0)  # the offsets in hand
        self._copy_base = 0  # added to the offsets that name drivers' copies
        self._loaded = self._was_format_1 = False
        self._heartbeats = Heartbeats()
        self._replayed_ends: set[str] = set()  # symbols whose generations ended in the replay

    @property
    def last_record(self) -> Fingerprint | None:
        return self._cursor.last

    @property
    def checkpointed(self) -> int:
        return self._checkpoints.position

    @property
    def is_checkpointing(self) -> bool:
        return self._checkpoints.is_under_way

    async def open(self, furthest: Fingerprint | None) -> None:
        """Take the partition from its last owner, and resume from its checkpoint.

        `furthest` is the last record that this worker has published of it.
        """
        head = await with_retries(self._writer.claim)
        report = await with_retries(Reader(self._context.store).partition, self.number)
        self._status.take_over(report.status)
        await with_retries(self._directory.add_partition, self.number)
        if head is None:
            # The first checkpoint fixes the configuration that the first records are learned with.
            self._loaded = True
            await self._start_from((await self._cursor.bounds())[0])
        else:
            try:
                await self._resume(head)
            except StateError as error:
                self._halt("checkpoint", f"its checkpoint cannot be used, and is kept: {error}")
        if furthest and not self.halted and await self._cursor.has_lost(furthest):
            self._status.note_rewind(furthest.offset)
        await with_retries(self._directory.add_drivers, list(self._engine.drivers))
        if self.position == self.published:
            self._publisher.resume()
            await self._list_symbols()
        await self.report()

    def close(self) -> None:
        self._context.consumer.release(self.number)
        self._copies.close()
        self._thread.shutdown(wait=False)

    async def _list_symbols(self) -> None:
        await self._homes.register(self._engine.streams)
        ended, self._replayed_ends = self._replayed_ends, set()
        ended.update(self._engine.shared.generations)
        await self._homes.release(
            ended.difference(self._engine.streams, self._engine.shared.isolated)
        )

    async def _resume(self, head: Head) -> None:
        self.position = self._checkpoints.position = head.checkpoint
        self.published, self._copy_base = head.published, head.copy_base
        last = self._cursor.last = head.last_record
        if head.format > FORMAT:
            raise NewerFormat("it", head.format, FORMAT)
        self._engine = await self._load(await self._checkpoints.load(head))
        self.position, self._loaded = self.checkpointed, True
        if last and last.offset < self.position:
            self.position = self.published  # the offsets between them hold no record
        keys = self._writer.keys
        of_format_1 = await with_retries(self._writer.field_names, keys.v1_statuses)
        self._publisher, self._was_format_1 = (
            Publisher(self._engine, of_format_1),
            bool(of_format_1),
        )
        if head.format < FORMAT:  # before anything newer is written: an older worker halts at this
            write = Write(keys)
            write.set_head(format=FORMAT, fingerprint_of=last.offset if last else "")
            await with_retries(self._writer.commit, write)
        await self._skips.load()
        await self._copies.load()
        start, _ = await self._cursor.bounds()
        if head.log != (kind := self._context.log.kind):
            self._cursor.last = None
            await self._handle_gap(f"its checkpoint is for a {head.log} log, not {kind}")
        elif start > self.position:
            await self._handle_gap(
                f"its checkpoint is at {self.position}, but the log starts at {start}"
            )

    async def _load(self, fields: dict[str, bytes]) -> Engine:
        try:
            return await asyncio.wrap_future(self._thread.submit(Engine.load, fields))
        except StateError as error:
            if not self._context.accept_loss:
                raise StateError(f"{error}. {_WAY_OUT}") from None
            lost = f"its checkpoint cannot be read: {error}; going on without it"
            _logger.warning(lost, extra={"partition": self.number})
        write = Write(self._writer.keys)
        write.command("HSET", write.keys.checkpoint, "unreadable", fields.get(ENGINE_FIELD, b""))
        await with_retries(self._writer.commit, write)
        return Engine.load(fields | {ENGINE_FIELD: self._engine.save()[ENGINE_FIELD]})

    def _halt(self, kind: str, detail: str) -> None:
        self.halted = Problem(kind, f"partition {self.number} is halted: {detail}")
        self._context.consumer.release(self.number)
        _logger.error(self.halted.detail, extra={"partition": self.number})

    async def _handle_gap(self, what: str) -> None:
        """The log does not continue from the checkpoint: halt, or go on if that was allowed."""
        if not self._context.accept_loss:
            self._halt("gap", f"{what}. {_WAY_OUT}")
            return
        start = await self._cursor.first_unlearned(self.position)
        _logger.warning(f"{what}; going on from {start}", extra={"partition": self.number})
        self._engine.disown(await self._published_statuses())
        # Other partitions ignore a copy whose offset they have passed, and a new log starts at 0.
        self._copy_base = max(time.time_ns(), self._copy_base + self.published)
        self._cursor.last = self._suspects.guilty = None
        await self._start_from(start)
        await self._list_symbols()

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
        write = self._publication(self._engine.flush())
        write.set_head(copy_base=self._copy_base, config=self._engine.shared.config)
        write.set_head(format=FORMAT, log=self._context.log.kind)
        await self._checkpoints.save_with(write, self._engine.begin_checkpoint(), offset)
        self._status.note_checkpoint()

    def doubt_log(self) -> None:
        self._cursor.doubt()

    async def take_batch(self, seconds: float) -> bool:
        """Apply what comes within that time, and return whether anything did."""
        if self.halted:
            await asyncio.sleep(seconds)
            if self._halted_at and await self._skips.is_asked(self._halted_at[0]):
                await self._skip(self._halted_at)
            return False
        try:
            polled = await self._cursor.read(self.position, seconds)
        except LogGap as gap:
            await self.report()  # a Redis that went back in time explains it too
            await self._handle_gap(str(gap))
            return False
        if polled:
            await self._apply(polled)
        return polled is not None

    async def _apply(self, polled: Polled) -> None:
        """In one piece, unless it reaches past a replay or holds a record that may be bad."""
        messages = polled.messages
        while self.position < polled.read_to and not self.halted:
            bad = self._suspects.guilty
            if bad and messages and bad.offset == self.position == messages[0][0]:
                await self._meet(bad, messages[0])
                continue
            is_replay = self.position < self.published
            stop = min(polled.read_to, self.published) if is_replay else polled.read_to
            stop = self._suspects.limit(self.position, stop)
            count = bisect_left(messages, stop, key=itemgetter(0))
            self.applying, piece = range(self.position, stop), messages[:count]
            try:
                await (self._replay if is_replay else self._advance)(piece, stop)
                messages = messages[count:]
            except NewerFormat as error:
                offset = first_newer(self._skips.replaced(piece))
                self._suspects.guilty = BadRecord(offset, f"{error}. Upgrade this worker")
            self.applying = range(0)

    async def _meet(self, bad: BadRecord, message: Message) -> None:
        if self._context.accept_loss:
            await self._skip(message)
            return
        way_out = f"`tickwise state skip {self.number} {bad.offset}` goes on without it"
        self._halt("record", f"record {bad.offset} cannot be honoured: {bad.why}. {way_out}")
        self._halted_at = message

    async def _skip(self, message: Message) -> None:
        await self._skips.add(message)
        _logger.warning(f"record {message[0]} is skipped", extra={"partition": self.number})
        self.halted = self._halted_at = self._suspects.guilty = None
        self._cursor.doubt()

    async def _replay(self, messages: list[Message], read_to: int) -> None:
        """Learn again what was published before a restart."""
        self._replayed_ends.update((await self._learn(messages)).restarted)
        self.position = read_to
        if self.position < self.published:
            return
        self._publisher.resume()
        # The release that published them may have read some of these ticks otherwise.
        may_differ = self._was_format_1 or not self._status.has_totals_of(self._engine)
        if may_differ and self._engine.disown(await self._published_statuses()):
            await self._start_from(self.position)
        await self._list_symbols()

    async def _advance(self, messages: list[Message], read_to: int) -> None:
        outcome = await self._learn(messages)
        # 1. Copies go first. If the worker dies now they are sent again, and repeats are ignored.
        if outcome.reconfigured:
            await with_retries(self._directory.add_drivers, list(self._engine.drivers))
        if outcome.to_copy:
            await self._copies.send([(self._copy_base + at, tick) for at, tick in outcome.to_copy])
        # 2. New symbols are listed before they are published, so that none is ever unfindable.
        await self._homes.register(self._engine.state.table.symbols[outcome.touched].tolist())
        # 3. The forecasts and the position that they reflect are one write.
        self.position = self.published = read_to
        if messages:
            self._cursor.last = fingerprint(messages[-1])
        self._status.count_latencies(messages)
        await with_retries(self._writer.commit, self._publication(outcome))
        # 4. A symbol that was reset is unlisted only once its forecast is gone.
        await self._homes.release(outcome.restarted.keys() - self._engine.streams.keys())

    async def _learn(self, messages: list[Message]) -> Outcome:
        engine, messages = self._engine, self._skips.replaced(messages)
        if len(messages) > _INLINE_RECORDS:
            await asyncio.wrap_future(self._thread.submit(engine.apply, messages))
        elif engine.may_wait(batch := decode_batch(messages)):
            await asyncio.wrap_future(
                self._thread.submit(engine.apply_decoded, batch, len(messages))
            )
        else:
            engine.apply_decoded(batch, len(messages))
        return engine.flush()

    def _publication(self, outcome: Outcome) -> Write:
        write = Write(self._writer.keys)
        self._publisher.add(write, outcome, time.time_ns())
        self._copies.add_to(write)
        offset, crc, appended = self._cursor.last or ("", "", "")
        write.set_head(
            published=self.published,
            status=self._packed_status(),
            fingerprint=crc,
            fingerprint_of=offset,
            fingerprint_time=appended,
        )
        if outcome.reconfigured:
            write.set_head(config=self._engine.shared.config)
        return write

    def begin_checkpoint(self) -> None:
        is_due = self._loaded and self.checkpointed < self.position == self.published
        if is_due and not self.is_checkpointing:
            self._checkpoints.begin(self._engine.begin_checkpoint(), self.position)

    async def advance_checkpoint(self) -> float:
        """Do one slice of the checkpoint that is under way, and return what it cost."""
        seconds = await self._checkpoints.advance()
        if not self.is_checkpointing:
            self._status.note_checkpoint(self._context.pace.costs[self.number] + seconds)
        return seconds

    async def checkpoint(self) -> None:
        """Save all that is published, before returning."""
        await self._checkpoints.finish()
        self.begin_checkpoint()
        await self._checkpoints.finish()

    async def report(self) -> None:
        """Tell readers that the partition is looked after, and find out if it is still ours."""
        await self._homes.ask_again()
        engine, write = self._engine, Write(self._writer.keys)
        found = self._copies.problems() + engine.problems() + self._homes.problems()
        halted_at = self._halted_at[0] if self._halted_at else None
        self._status.list_problems(self.halted, halted_at, found + engine.losses())
        if self._loaded and self.checkpointed == self.position:
            self._status.note_checkpoint()
        self._copies.add_to(write)
        self._skips.forget_before(self.checkpointed, write)
        write.set_head(status=self._packed_status())
        await with_retries(self._writer.commit, write)

    async def pulse(self, obstacle: str) -> None:
        """It alone may be called while another method is waiting."""
        await self._writer.set_aside("pulse", self._status.pulse(obstacle))

    def _packed_status(self) -> bytes:
        if self._loaded and self.position == self.published:  # a replay must not rewind the totals
            self._status.take_totals(self._engine)
        return self._status.packed(self.position, self.published)

    def heartbeat_due(self, *, is_idle: bool) -> int | None:
        """When, by the wall clock, to write one, unless a tick has done its work by then."""
        is_behind = not is_idle and self.position < (self._context.consumer.end(self.number) or 0)
        return None if self.halted or is_behind else self._heartbeats.due(self._engine)

    async def write_heartbeat(self) -> None:
        await with_retries(self._context.sender.control, Heartbeat(), self.number)
        self._heartbeats.note_written()
