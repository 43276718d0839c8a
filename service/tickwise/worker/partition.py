"""One partition in a worker's hands: where it stands, and how it is published and saved.

Two positions make it exactly-once. All before `published` has been shown to readers, and all
before `checkpointed` is in the saved state. A restart learns the records between the two again,
but shows nothing until it is past `published`.
"""

import logging
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..core.environment import Environment
from ..core.retries import with_retries
from ..engine import Engine, Outcome
from ..formats.batches import Message
from ..formats.published import Problem
from ..formats.records import Control, Expire, Heartbeat
from ..formats.revisions import Revision
from ..store.connection import Store
from ..store.directory import Directory
from ..store.writer import FORMAT, Write, Writer
from ..ticklog.base import Consumer, Log
from ..ticklog.sender import Sender
from .checkpoints import Checkpoints
from .configuring import ConfigKeeper
from .copies import Copies
from .cursor import Cursor
from .heartbeats import Heartbeats
from .homes import SymbolHomes
from .memory import release_memory
from .pace import CheckpointPace
from .publication import Publisher
from .schedules import ScheduleKeeper
from .skipping import Skips, Suspects
from .status import StatusKeeper

if TYPE_CHECKING:
    from .outbox import Outbox

_UNKNOWN_END = 2**63

_logger = logging.getLogger("tickwise")


@dataclass(frozen=True)
class WorkerContext:
    """What the partitions of a worker share."""

    environment: Environment
    store: Store
    log: Log
    consumer: Consumer
    sender: Sender
    pace: CheckpointPace
    configs: ConfigKeeper
    accept_loss: bool


class Partition:
    """After any exception it must be closed, and not used again."""

    def __init__(self, number: int, context: WorkerContext, suspects: Suspects) -> None:
        self.number, self.context, self.suspects = number, context, suspects
        self.writer = Writer(context.store, number)
        self.directory = Directory(context.store)
        self.homes = SymbolHomes(self.directory, number)
        self.checkpoints = Checkpoints(self.writer)
        self.cursor = Cursor(context.consumer, number, context.accept_loss)
        self.copies = Copies(context.log, self.writer, number)
        self.skips = Skips(self.writer)
        self.thread = ThreadPoolExecutor(1, f"partition-{number}")
        self.engine = Engine(context.configs.current.config, context.configs.current.schedules)
        self.schedules = ScheduleKeeper()
        self.publisher = Publisher(self.engine)
        self.status = StatusKeeper(context.consumer, number)
        self.outbox: Outbox | None = None  # once it is open, if there is a forecast topic
        self.halted: Problem | None = None
        self.halted_at: Message | None = None  # a record that cannot be honoured
        self.position = self.published = 0
        self.applying = range(0)  # the offsets in hand
        self.copy_base = 0  # added to the offsets that name drivers' copies
        self.loaded = self.was_format_1 = False
        self._heartbeats = Heartbeats()
        self._most_streams = 0  # since memory was last given back
        self._sent_revision: Revision | None = None
        self._settings_end = self._expire_end = 0  # the offsets after the last that it wrote
        self.replayed_ends: set[str] = set()  # symbols whose generations ended in the replay

    @property
    def checkpointed(self) -> int:
        return self.checkpoints.position

    @property
    def is_checkpointing(self) -> bool:
        return self.checkpoints.is_under_way

    def close(self) -> None:
        self.context.consumer.release(self.number)
        self.copies.close()
        if self.outbox:
            self.outbox.close()
        self.thread.shutdown(wait=False)

    def halt(self, kind: str, detail: str) -> None:
        self.halted = Problem(kind, f"partition {self.number} is halted: {detail}")
        self.context.consumer.release(self.number)
        _logger.error(self.halted.detail, extra={"partition": self.number})

    async def open_outbox(self) -> None:
        """Call it once the engine is loaded, and before it learns anything."""
        if self.context.environment.forecast_topic:
            from .outbox import Outbox  # it imports aiokafka

            given = self.number, self.writer, self.cursor, self.status.note_loss
            self.outbox = Outbox(self.context.environment, *given)
            self.engine.state.keeps_records, self.checkpoints.hold_for = True, self.outbox.reach
            await self.outbox.open(self.position, self.checkpointed, self.published, self.copy_base)

    @property
    def is_held_up(self) -> bool:
        """Whether it must learn nothing more until the forecast topic has taken some steps."""
        return self.outbox is not None and self.outbox.is_full

    @property
    def may_save(self) -> bool:
        """Whether the checkpoint that is under way can go on without waiting for that topic."""
        is_ahead = self.outbox is not None and self.outbox.position < self.checkpoints.target
        return self.is_checkpointing and not is_ahead

    async def start_from(self, offset: int, *, is_new_log: bool = False) -> None:
        await self.checkpoints.finish()
        if self.outbox:
            await self.outbox.reach(self.position)
        self.position = self.published = offset
        write = self.publication(self.engine.flush())
        if self.outbox and is_new_log:
            self.outbox.start_anew(offset, self.copy_base, write)
        self.publisher.add_hours(write)
        write.set_head(copy_base=self.copy_base, config=self.engine.shared.config)
        write.set_head(format=FORMAT, log=self.context.log.kind)
        write.command("HDEL", write.keys.head, "staged")  # a damaged head may have kept it
        await self.checkpoints.save_with(write, self.engine.begin_checkpoint(), offset)
        self.status.note_checkpoint()

    def publication(self, outcome: Outcome) -> Write:
        write = Write(self.writer.keys)
        self.publisher.add(write, outcome, time.time_ns())
        self.copies.add_to(write)
        if outcome.reconfigured or outcome.restarted:  # whoever waits for it looks at them next
            self._list_problems()
        offset, crc, appended = self.cursor.last or ("", "", "")
        write.set_head(
            published=self.published,
            status=self._packed_status(),
            fingerprint=crc,
            fingerprint_of=offset,
            fingerprint_time=appended,
        )
        if outcome.reconfigured:
            write.set_head(config=self.engine.shared.config)
        return write

    def begin_checkpoint(self) -> None:
        is_due = self.loaded and self.checkpointed < self.position == self.published
        if is_due and not self.is_checkpointing:
            self.checkpoints.begin(self.engine.begin_checkpoint(), self.position)

    async def advance_checkpoint(self) -> None:
        """Do one slice of the checkpoint that is under way."""
        pace = self.context.pace
        pace.note_slice(self.number, *await self.checkpoints.advance())
        if not self.is_checkpointing:
            self.status.note_checkpoint(pace.costs[self.number])

    async def checkpoint(self) -> None:
        """Save all that is published, before returning. No checkpoint may be under way."""
        self.begin_checkpoint()
        await self.checkpoints.finish()

    async def report(self) -> None:
        """Tell readers that the partition is looked after, and find out if it is still ours."""
        await self.homes.ask_again()
        write = Write(self.writer.keys)
        self._list_problems()
        if self.loaded and self.checkpointed == self.position:
            self.status.note_checkpoint()
        self.copies.add_to(write)
        if self.outbox:
            self.outbox.add_to(write)
        self.skips.forget_before(self.checkpointed, write)
        write.set_head(status=self._packed_status())
        await with_retries(self.writer.commit, write)

    def _list_problems(self) -> None:
        engine, found = self.engine, self.outbox.problems() if self.outbox else []
        found += self.copies.problems() + self.schedules.problems(engine)
        found += self.context.configs.problems() + engine.problems() + self.homes.problems()
        halted_at = self.halted_at[0] if self.halted_at else None
        self.status.list_problems(self.halted, halted_at, found + engine.losses())

    async def pulse(self, obstacle: str) -> None:
        """It alone may be called while another method is waiting."""
        await self.writer.set_aside("pulse", self.status.pulse(obstacle))

    def _packed_status(self) -> bytes:
        if self.loaded and self.position == self.published:  # a replay must not rewind the totals
            self.status.take_totals(self.engine)
        held_by = "the forecast topic cannot be written" if self.is_held_up else None
        return self.status.packed(self.position, self.published, held_by)

    def heartbeat_due(self, *, is_idle: bool) -> int | None:
        """When, by the wall clock, to write one, unless a tick has done its work by then."""
        is_behind = not is_idle and self.position < (self.context.consumer.end(self.number) or 0)
        if self.halted or is_behind or self.is_held_up:
            return None
        return self._heartbeats.due(self.engine)

    def give_back_memory(self) -> None:
        """Once a tenth of the streams have ended."""
        count = len(self.engine.streams)
        self._most_streams = max(self._most_streams, count)
        if count < 0.9 * self._most_streams:
            self._most_streams = count
            self.engine.state.give_back_memory()
            release_memory()

    async def write_schedules(self) -> None:
        """Those that are later than the engine's. They take effect where they land in the log."""
        if self.loaded and not self.halted and self.position == self.published:
            for record in self.schedules.due(self.engine):
                await self._write(record)

    async def write_settings(self) -> None:
        """The configuration, if this partition lacks its latest revision."""
        if self.halted or not self.loaded:
            return
        configs, shared = self.context.configs, self.engine.shared
        if self.position >= (self.context.consumer.end(self.number) or _UNKNOWN_END):
            configs.offer(shared.config, shared.revision)
        current = configs.current
        is_coming = current.revision == self._sent_revision and self.position < self._settings_end
        if self.position < self.published:  # the replay may bring it
            is_coming |= self.status.revision == current.revision.number
        if current.revision.follows(shared.revision) and not is_coming:
            self._sent_revision = current.revision
            self._settings_end = await self._write(current.record())

    async def write_expiry(self) -> None:
        """Ticks that are still in the log come before it, and keep their streams alive."""
        is_free = not self.halted and self.position >= max(self.published, self._expire_end)
        if self.loaded and is_free and self.engine.has_expired(time.time_ns()):
            self._expire_end = await self._write(Expire())

    async def _write(self, record: Control) -> int:
        return (await with_retries(self.context.sender.control, record, self.number))[self.number]

    async def write_heartbeat(self) -> None:
        await self._write(Heartbeat())
        self._heartbeats.note_written()
